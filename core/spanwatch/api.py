"""The Python API: run a site on numpy arrays. Import these names from `spanwatch` itself."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from os import PathLike
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spanwatch.api_trucks import GirderShare, NeutralAxis, Vehicle, known_trucks, offered_fields
from spanwatch.errors import InputError, naming, suggest
from spanwatch.fatigue.histogram import CycleTotals
from spanwatch.fatigue.public import Cycles, DetailAssessment, public_cycles, public_details
from spanwatch.grid import SECOND
from spanwatch.identification import site_modes
from spanwatch.identification.modes import Options
from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.pipeline import Pipeline
from spanwatch.records.reader import open_record
from spanwatch.records.record import DateOrder, ReadOptions
from spanwatch.records.zone_option import parse_zone
from spanwatch.results import events, vehicles
from spanwatch.results.declaration import DerivedResult
from spanwatch.results.events import final_reports
from spanwatch.results.quality import QUALITY_TEXTS, quality_text
from spanwatch.results.series import Estimates, joined
from spanwatch.samples import Samples
from spanwatch.settings.editing import changed, site_text
from spanwatch.settings.loading import load, loads
from spanwatch.settings.processing import LONGEST_LAG
from spanwatch.settings.site import Site
from spanwatch.system.text import replacing
from spanwatch.tuning import tune as tuning
from spanwatch.tuning.records import Source

_BLOCK = 50_000  # rows that go into the pipeline at once, which bounds its working memory


@dataclass(frozen=True, eq=False)
class Trace:
    """A trace is one series in SI, with an entry for each of `Result.time`. A missing value is NaN."""

    value: Floats
    sigma: Floats
    quality: NDArray[np.object_]  # "ok", or flags joined by "+"
    unit: str


@dataclass(frozen=True)
class Event:
    """An event is an interval in which a point moved above its trigger level. Times are in s, and sizes in m."""

    point: str
    start: float
    end: float
    peak: float
    rms: float
    peak_rms: float
    quality: str


@dataclass(frozen=True)
class Exceedance:
    """An exceedance is an interval in which a point was beyond its limit. Times are in s, and sizes in SI."""

    point: str
    quantity: str  # "displacement" or "moment"
    start: float
    end: float
    peak: float
    sigma: float
    quality: str


@dataclass(frozen=True)
class Mode:
    """A mode was found in a record. Its `frequency` is in Hz, and its `damping` is a share of the critical one."""

    frequency: float
    damping: float
    shape: dict[str, float]  # by accelerometer
    cmi: float  # the consistent-mode indicator, from 0 to 1


@dataclass(frozen=True)
class Identification:
    """`identify` gives the `modes` that can be trusted, and the `site` with them in it. With none, it is unchanged."""

    modes: list[Mode]
    site: Site


def _in_seconds(event: events.Event) -> dict[str, Any]:
    """Give an ended event's fields as the API offers them."""
    times = {"start": event.start / SECOND, "end": (event.end or 0) / SECOND}
    return {"point": event.point, **times, **event.measures, "quality": quality_text(event.quality)}


class Result:
    """`estimate` gives a result: the `time` of each sample in seconds, the `events`, the `exceedances` and traces.

    The `vehicles` are the trucks that were weighed, and `shares` and `axes` are what the lone ones show of the girders.
    """

    def __init__(
        self, block: Estimates, reports: Sequence[events.Event], results: Sequence[DerivedResult] = ()
    ) -> None:
        self._block = block
        self.cycles: dict[str, Cycles] = {}  # by gauge
        self.details: dict[str, DetailAssessment] = {}
        self.time: Floats = block.times / SECOND
        ordered = sorted(reports, key=lambda event: (event.start, event.point))
        self.events = [Event(**_in_seconds(event)) for event in ordered if event.is_movement]
        self.exceedances = [
            Exceedance(quantity=event.quantity, **_in_seconds(event)) for event in ordered if event.is_exceedance
        ]
        self.vehicles = [Vehicle(**row) for row in offered_fields(results, vehicles.Vehicle)]
        self.shares = [GirderShare(**row) for row in offered_fields(results, vehicles.GirderShare)]
        self.axes = [NeutralAxis(**row) for row in offered_fields(results, vehicles.NeutralAxis)]

    def trace(self, name: str, quantity: str = "displacement") -> Trace:
        """Give one series, or raise InputError if the site has no such series.

        `quantity` is "displacement", "dynamic", "velocity" or "moment" for a point, and "force" for a force.
        """
        block = self._block
        known = [(series.name, series.quantity) for series in self._block.series]
        if (name, quantity) not in known:
            fix = suggest(f"{name} {quantity}", map(" ".join, known))
            raise InputError(f"there is no {quantity} of {name!r}; {fix}")
        column = known.index((name, quantity))
        values = block.values[:, column].astype(float)
        sigmas = block.sigmas[:, column].astype(float)
        return Trace(values, sigmas, QUALITY_TEXTS[block.quality[:, column]], block.series[column].unit)


def load_site(path: str | PathLike[str]) -> Site:
    """Read a site file. The result is for the other functions; of its attributes only `name` is public."""
    return load(Site, Path(path))


def parse_site(text: str) -> Site:
    """Read a site from the text of a site file, as `load_site` does from the file."""
    return loads(Site, text, Path("site"))


def save_site(site: Site, path: str | PathLike[str]) -> None:
    """Write a site file, which replaces any at `path` only once it is whole. It has the settings, and no comments."""
    with replacing(Path(path)) as file:
        file.write(site_text(site))


def read_record(
    path: str | PathLike[str] | Iterable[str | PathLike[str]],
    *,
    rate: float | None = None,
    dates: DateOrder | None = None,
    zone: str | tzinfo | None = None,
) -> tuple[Floats, dict[str, Floats]]:
    """Read any record that the commands read, and give its times in seconds and its columns by name.

    `path` is a file, a folder or a list of either, which are joined in order of time.
    `zone` is that of local times: an IANA name, an offset such as "-05:00", or a `tzinfo`.
    `rate`, in Hz, is for a record that has no times. `dates` is the order in dates such as 01/02/2030: "dmy" or "mdy".
    A name that repeats an earlier one gets its column's number added.
    """
    if rate is not None:
        _check_rate(rate)
    if dates not in (None, *get_args(DateOrder)):
        raise InputError(f"dates: must be 'dmy' or 'mdy', not {dates!r}")
    if zone is not None and not isinstance(zone, tzinfo):
        with naming("zone"):
            zone = parse_zone(str(zone))
    paths = [path] if isinstance(path, str | PathLike) else path
    record = open_record([Path(each) for each in paths], ReadOptions(rate, dates, zone))
    names = [column.name for column in record.columns]
    time_blocks, value_blocks = zip(*(record.read_as_stamped or record.read)(range(len(names))), strict=True)
    times = np.concatenate(time_blocks)
    values = np.concatenate(value_blocks)
    unique = []
    for i, name in enumerate(names):
        is_first = names.index(name) == i
        unique.append(name if is_first else f"{name} {i + 1}")
    return times / SECOND, dict(zip(unique, values.T, strict=True))


def estimate(site: Site, channels: Mapping[str, ArrayLike], rate: float, *, lag: float | None = None) -> Result:
    """Run the pipeline on evenly spaced samples.

    `channels` maps some or all of the site's channel names to arrays as the logger gives them, with NaN for a missing
    sample. `rate` is theirs, in Hz; the first sample is at time 0. `lag`, in seconds, overrides the site's.
    """
    if lag is not None:
        if not 0 <= lag <= LONGEST_LAG:
            raise InputError(f"lag: must be from 0 to {LONGEST_LAG:g} s, not {lag!r}")
        site = site.with_estimator(lag=float(lag))
    blocks = _Blocks(site, channels, rate)
    pipeline = Pipeline(site, list(channels), rate)
    if pipeline.plan.left_out_warning:
        warnings.warn(pipeline.plan.left_out_warning, stacklevel=2)
    outputs = list(pipeline.run(blocks))
    estimates = joined([block for output in outputs for block in output.estimates])
    if not estimates:
        raise InputError("channels: too short to give a single estimate")
    reports = final_reports(event for output in outputs for event in output.events)
    rows = [row for output in outputs for row in output.results]
    result = Result(estimates[0], reports, rows)
    totals = CycleTotals()
    totals.add(rows)
    histograms = totals.histograms()
    result.cycles = public_cycles(histograms)
    result.details = public_details(site, histograms)
    return result


def tune(
    site: Site,
    channels: Mapping[str, ArrayLike] | Sequence[Mapping[str, ArrayLike]],
    rate: float,
    *,
    trucks: Iterable[tuple[float, float]] = (),
) -> Site:
    """Give the site with what `spanwatch tune` would find in these samples. Its doubts are raised as warnings.

    `channels` and `rate` are as for `estimate`. For several records, `channels` is a list with one mapping for each.
    `trucks` calibrate the weights: each is a time in seconds at which it was on the bridge, and its gross weight in N.
    """
    found = tuning.tune(site, _sources(site, channels, rate), lambda _: None, known_trucks(trucks))
    for doubt in found.warnings:
        warnings.warn(doubt, stacklevel=2)
    return found.site


def identify(
    site: Site,
    channels: Mapping[str, ArrayLike] | Sequence[Mapping[str, ArrayLike]],
    rate: float,
    *,
    band: tuple[float, float] | None = None,
) -> Identification:
    """Find the structure's modes in its ambient vibration, as `spanwatch identify` does. Doubts are raised as warnings.

    `channels` and `rate` are as for `tune`. `band` gives the lowest and the highest frequency to look at, in Hz.
    """
    if band is not None and not 0 <= band[0] < band[1] < math.inf:
        raise InputError(f"band: must be a lower and a higher frequency in Hz, not {band!r}")
    sources = _sources(site, channels, rate)
    working = site_modes.working_rate(site, rate, band[1] if band else None)
    recordings = [site_modes.select_segments(site, each.channels, each.blocks, working, rate) for each in sources]
    found = site_modes.identify_site(site, recordings, Options(band or (0, working / 3)), (), site_modes.MOST_LISTED)
    for doubt in found.warnings:
        warnings.warn(doubt, stacklevel=2)
    modes = [
        Mode(mode.frequency, mode.damping, dict(zip(found.accelerometers, mode.shape.tolist(), strict=True)), mode.cmi)
        for mode in found.modes
    ]
    return Identification(modes, changed(site, found.changes))


def _sources(
    site: Site, channels: Mapping[str, ArrayLike] | Sequence[Mapping[str, ArrayLike]], rate: float
) -> list[Source]:
    records = channels if isinstance(channels, Sequence) else [channels]
    if not records:
        raise InputError("channels: give one record or more")
    return [Source(f"record {i}", list(each), rate, _Blocks(site, each, rate)) for i, each in enumerate(records, 1)]


def _check_rate(rate: float) -> None:
    if not (math.isfinite(rate) and rate > 0):
        raise InputError(f"rate: must be a positive number of Hz, not {rate!r}")


class _Blocks:
    """This checks the caller's arrays at once, and gives them as blocks of samples that start at time 0."""

    def __init__(self, site: Site, channels: Mapping[str, ArrayLike], rate: float) -> None:
        _check_rate(rate)
        self._rate = float(rate)
        self._names = tuple(channels)
        self._columns: list[Floats] = []
        for name in self._names:
            site.channel(name)
            try:
                self._columns.append(np.ma.filled(np.ma.asarray(channels[name], float), np.nan))
            except (TypeError, ValueError) as error:
                raise InputError(f"channels: {name!r} is no array of numbers: {error}") from None
        shapes = sorted({column.shape for column in self._columns})
        if len(shapes) != 1 or self._columns[0].ndim != 1:
            raise InputError(f"channels: give one or more flat arrays of one length, not of the shapes {shapes}")

    def __iter__(self) -> Iterator[Samples]:
        for start in range(0, len(self._columns[0]), _BLOCK):
            values = np.column_stack([column[start : start + _BLOCK] for column in self._columns])
            rows = start + np.arange(len(values))
            times = np.rint(rows * (SECOND / self._rate)).astype(np.int64)
            yield Samples(self._names, self._rate, times, values)
