"""Serve each gauge's summed cycles and each detail's assessment, as a route and as metrics."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict

from prometheus_client.core import GaugeMetricFamily, Metric

from spanwatch.errors import InputError, suggest
from spanwatch.fatigue import wording
from spanwatch.fatigue.damage import stress_per_strain
from spanwatch.fatigue.histogram import Histogram
from spanwatch.grid import SECOND
from spanwatch.results.units import Units
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.cycles import stored_histograms
from spanwatch_gateway.store.details import JudgedDetail, judged_details, period_damage
from spanwatch_gateway.store.opening import reading
from spanwatch_gateway.store.reader import site_names
from spanwatch_gateway.views import View, numbers
from spanwatch_gateway.web.parameters import Parameters

_METRICS = {
    "observed_seconds": "Time for which the detail's gauge has been counted.",
    "counted_timestamp_seconds": "Time up to which the detail's gauge has been counted.",
    "cycles": "Cycles above the detail's cut-off in that time.",
    "damage_ratio": "Miner's sum of those cycles.",
    "effective_range_pascals": "The effective stress range of those cycles.",
    "life_left_years": "Years left, once a week is observed. With past=unknown it is an upper bound.",
}


def fatigue_view(setup: GatewaySetup, given: Mapping[str, str]) -> View:
    """Give the gauges' cycles in a period, and the details as judged by all cycles up to its end."""
    query = Parameters(given, "site", "start", "end", "units")
    site = query.text("site")
    start, end = query.period
    if query.given.get("units", "metric") not in ("metric", "us"):
        raise InputError("units must be metric or us")
    units: Units = "us" if query.given.get("units") == "us" else "metric"
    with reading(setup.store) as db:
        known = {*site_names(db), *setup.sites, *setup.expected.values()}
        if site not in known:
            raise InputError(f"there is no site {site[:100]!r}; {suggest(site, sorted(known))}")
        gauges = stored_histograms(db, site, start, end)
        details = [
            _detail_view(judged, units) | {"period_damage": period_damage(db, site, judged.detail, start, end)}
            for judged in judged_details(db, setup, site, end)
        ]
    views = [{"channel": name, **_histogram_view(counted)} for name, counted in gauges.items()]
    return {"gauges": views, "details": details}


def _histogram_view(counted: Histogram) -> View:
    return {**vars(counted), "ranges": numbers(counted.ranges), "counts": counted.counts.tolist()}


def _detail_view(judged: JudgedDetail, units: Units) -> View:
    detail = judged.detail
    return {
        "name": judged.name,
        "gauge": detail.gauge,
        "category": wording.category_text(detail),
        "stress_per_strain": stress_per_strain(detail),
        **asdict(judged.found),
        "histogram": _histogram_view(judged.counted) if judged.counted else None,
        "life": wording.life_text(judged.found),
        "cautions": wording.cautions(detail, judged.found, units),
        "assumptions": wording.assumptions(detail, units),
    }


def fatigue_metrics(setup: GatewaySetup) -> Iterator[Metric]:
    """Give the metrics of every site's details."""
    families = {name: GaugeMetricFamily(f"spanwatch_detail_{name}", meaning) for name, meaning in _METRICS.items()}
    with reading(setup.store) as db:
        details = [(site, judged) for site in site_names(db) for judged in judged_details(db, setup, site)]
    for site, judged in details:
        for name, value in _figures(judged).items():
            labels = {"site": site, "detail": judged.name}
            if name == "life_left_years":
                labels["past"] = "unknown" if judged.found.past_damage is None else "known"
            if value is not None:
                families[name].add_sample(families[name].name, labels, value)
    yield from families.values()


def _figures(judged: JudgedDetail) -> dict[str, float | None]:
    found = judged.found
    years = float("inf") if found.is_unlimited else found.years_left
    return {
        "observed_seconds": found.observed,
        "counted_timestamp_seconds": judged.counted.end / SECOND if judged.counted else None,
        "cycles": found.cycles,
        "damage_ratio": found.damage,
        "effective_range_pascals": found.effective_range,
        "life_left_years": None if found.is_short else years,
    }
