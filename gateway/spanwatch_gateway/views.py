"""Turn results into the views that subscribers and HTTP clients get. Their keys are a public format."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from spanwatch.grid import SECOND
from spanwatch.results.quality import CHANNEL_STATES, Quality, quality_text
from spanwatch.results.series import Estimates
from spanwatch.settings.places import Place
from spanwatch.settings.site import Site
from spanwatch.wire.messages import VERSION, Hello
from spanwatch_gateway.analysis.judging import Limit
from spanwatch_gateway.nodes.status import NodeStatus
from spanwatch_gateway.revision import Revision

View = dict[str, Any]

_FRESH_SHAPE = 1.5  # s after which a node's shape is too old to show
_INFERRED_SHAPE = 4.0  # times the error variance of the node that is best there
_NEGLIGIBLE_ERROR = 1e-3  # share of the variance that never counts as inferred, however good the best node is


class LiveShape(NamedTuple):
    """A live shape is the deflected shape that a node last sent."""

    hello: Hello  # names the stations
    values: bytes = b""  # float32: the deflection at each station, in m
    heard: float = -math.inf  # s, by the clock that is never set


def numbers(values: np.ndarray) -> list[float | None]:
    """Give a 1-D array as a list for JSON, to seven digits, with None in place of NaN."""
    return [None if math.isnan(value) else float(f"{value:.7g}") for value in values.tolist()]


def node_view(status: NodeStatus) -> View:
    """Give a node's status, with its channels' states, its backlog and its results' flags in place of its metrics."""
    metrics = {(name, label): value for name, label, value in status.metrics if status.state != "offline"}
    states = dict(enumerate(CHANNEL_STATES))
    channels = {}
    for name in status.channels:
        code = int(metrics.get(("channel_fault", name), -1))
        channels[name] = states.get(code, "unknown")
    backlog = metrics.get(("spool_batches", ""))
    view = {key: value for key, value in vars(status).items() if key != "metrics"}
    return view | {
        "channels": channels,
        "backlog": None if backlog is None else int(backlog),
        "inconsistent": [point for (name, point), value in metrics.items() if name == "point_inconsistent" and value],
        "unverified": bool(metrics.get(("results_unverified", ""))),
    }


def site_view(name: str, descriptions: Sequence[Site]) -> View:
    """Give a site's geometry and channels of motion by its first description, and the points that any of them has."""
    if not descriptions:
        geometry: View = {"spans": None, "girders": [], "skew": 0.0, "continuous": None}
        return {"site": name, **geometry, "channels": [], "points": []}
    site = descriptions[0]
    points = dict.fromkeys(point for each in descriptions for point in each.points)
    return {
        "site": name,
        "spans": site.structure.span_lengths,
        "girders": site.structure.girder_lines,
        "skew": site.structure.skew_angle,
        "continuous": site.beam.continuous if site.beam else None,
        "channels": [
            {"name": key, "kind": channel.kind, **_place_view(channel.place)}
            for key, channel in site.channels.items()
            if channel.sensor.measures_motion
        ],
        "points": [_point_view(descriptions, point) for point in points],
    }


def _point_view(descriptions: Sequence[Site], point: str) -> View:
    """Give a point's place and limits, and its warning levels if it has any. The first description of each holds."""
    knowing = [site for site in descriptions if point in site.points]
    limits: dict[str, float] = {}
    warnings: dict[str, float] = {}
    for site in knowing:
        limits = site.limits_at(point) | limits
        warnings = site.warnings_at(point) | warnings
    view = {"name": point, **_place_view(knowing[0].place_of(point)), "limits": limits}
    return view | {"warnings": warnings} if warnings else view


def _place_view(place: Place) -> View:
    return {"x": place.x, "y": place.y}


def samples_view(site: str, node: str, block: Estimates, column: int, flags: int) -> View:
    """Give one column of a block, with its arrays as bytes and `flags` added to each sample's quality."""
    series = block.series[column]
    quality = block.quality[:, column]
    return {
        "v": VERSION,
        "site": site,
        "point": series.name,
        "quantity": series.quantity,
        "unit": series.unit,
        "node": node,
        "start": block.start,
        "rate": block.rate,
        "values": block.values[:, column].tobytes(),
        "sigmas": block.sigmas[:, column].tobytes(),
        "quality": (quality | flags if flags else quality).tobytes(),
    }


def json_samples(view: View) -> View:
    """Give a `samples_view` with lists in place of bytes."""
    arrays = {key: numbers(np.frombuffer(view[key], "<f4")) for key in ("values", "sigmas")}
    return view | arrays | {"quality": list(map(quality_text, view["quality"]))}


def shape_view(shapes: Sequence[LiveShape | None], now: float) -> list[View]:
    """Give the deflection at each station in m, by the best node that is delivering, in order of y and then of x."""
    least_error: dict[Place, float] = {}  # of any node, whether it is delivering or not
    shown_error: dict[Place, float] = {}
    shown_value: dict[Place, float] = {}
    for hello, data, heard in filter(None, shapes):
        stations = hello.shape_stations()
        fresh = now - heard < _FRESH_SHAPE and len(data) == 4 * len(stations)
        values = np.frombuffer(data, "<f4").tolist() if fresh else [math.nan] * len(stations)
        for (place, error), value in zip(stations, values, strict=True):
            least_error[place] = min(least_error.get(place, math.inf), error)
            if math.isfinite(value) and error < shown_error.get(place, math.inf):
                shown_error[place] = error
                shown_value[place] = value
    views = []
    for place in sorted(shown_value, key=_girder_by_girder):
        is_inferred = shown_error[place] > _INFERRED_SHAPE * least_error[place] + _NEGLIGIBLE_ERROR
        quality = quality_text(Quality.INFERRED if is_inferred else 0)
        views.append({**_place_view(place), "value": shown_value[place], "quality": quality})
    return views


def _girder_by_girder(place: Place) -> tuple[float, float | None]:
    """Give a key that sorts places by y and then by x. Those with no y come first."""
    return -math.inf if place.y is None else place.y, place.x


def event_view(revision: Revision) -> View:
    """Give a revision and its event as one flat view, with times in ns and measures in SI."""
    origin = {key: value for key, value in vars(revision).items() if key != "event"}
    event = revision.event
    return {
        **origin,
        "point": event.point,
        "start": event.start,
        "end": event.end,
        **event.measures,
        "quality": quality_text(event.quality),
        "kind": event.kind,
        "unit": event.unit,
        "quantity": event.quantity,
        "exceedance": event.is_exceedance,
    }


def ratio_view(peak: float, limit: float | None) -> View:
    """Give the keys that set a peak against its limit, if it has one."""
    return {"limit": limit, "ratio": peak / limit if limit else None}


def limit_view(limit: Limit, start: int, end: int, unjudged: Mapping[str, int]) -> View:
    """Give a limit with the share of a period in which it was judged. `unjudged` has the rest in ns, by reason."""
    return {
        "point": limit.point,
        "quantity": limit.quantity,
        "limit": limit.size,
        "unit": limit.series.unit,
        "dynamic": limit.is_dynamic,
        "start": start,
        "end": end,
        "judged": 1 - sum(unjudged.values()) / (end - start),
        "unjudged": {reason: time / SECOND for reason, time in unjudged.items()},
    }


def result_view(row: View) -> View:
    """Give a derived result's row with its flags as text."""
    return row | {"quality": quality_text(row["quality"])} if "quality" in row else row
