"""Check a settings file, and make the lines that `spanwatch check` prints about it."""

from collections.abc import Collection, Iterator
from difflib import get_close_matches
from pathlib import Path

from spanwatch.errors import InputError, naming
from spanwatch.estimators.observability import observability
from spanwatch.estimators.plan import Plan
from spanwatch.model.placement import suggest_sensors
from spanwatch.model.targets import anchor_of
from spanwatch.pipeline.agreement.verdict import unverified_warning
from spanwatch.pipeline.pipeline import Pipeline
from spanwatch.pipeline.vehicles.choice import choose_section, unjudged_limit_warning, why_not_weighed
from spanwatch.results.events import LIMIT_KINDS
from spanwatch.results.units import FOOT, Units, for_people
from spanwatch.sensors import ACCELEROMETER, GAUGE
from spanwatch.settings.loading import Document, load, parse_toml, read_text
from spanwatch.settings.places import Place
from spanwatch.settings.site import DEFAULT_RATE, Site
from spanwatch_edge.settings import NodeSettings
from spanwatch_edge.setup import load_setup
from spanwatch_gateway.settings import GatewaySettings, load_gateway
from spanwatch_workbench.fatigue_output import checked_lines
from spanwatch_workbench.files import node_channels

_POORLY_SEEN = 0.25  # sigma as a share of the RMS, beyond which a point gets a warning
_OVERSAMPLING = 10  # times the output rate, which is the input rate assumed for a site file
_MODES_SHOWN = 6
_UNSEEN_SHOWN = 8
_NEAR_MATCH = 0.5  # of a key's weight, if it is only close to a known key


def check_file(path: Path, node_file: Path | None, units: Units = "metric") -> Iterator[str]:
    """Say line by line what the file sets up, or raise `InputError`. `node_file` limits a site to its channels."""
    kind = _kind(path)
    if node_file and kind is not Site:
        raise InputError(f"{path}: --node goes with a site file")
    if kind is Site:
        site = load(Site, path)
        channels = node_channels(site, node_file) if node_file else site.channels
        with naming(path):
            pipeline = Pipeline(site, channels, _OVERSAMPLING * (site.rate or DEFAULT_RATE))
        yield from _describe(site, channels, pipeline, units)
    elif kind is NodeSettings:
        setup = load_setup(path)
        pipeline = setup.pipeline()
        _ = setup.keys()
        yield f"node {setup.settings.node}: gateway at {setup.settings.gateway.endpoint}, state in {setup.state}"
        yield from _describe(setup.site, setup.channels, pipeline, units)
    else:
        gateway = load_gateway(path)
        settings = gateway.settings
        _ = gateway.secret_key()
        _ = gateway.token()
        _ = gateway.read_token()
        yield f"gateway: nodes at {settings.listen.endpoint}, subscribers at {settings.publish.endpoint}"
        yield f"HTTP: http://{settings.http}"
        yield f"store: {gateway.store}"
        yield f"expected nodes: {', '.join(settings.nodes) or 'none listed'}"
    yield f"{path}: ok"


def _kind(path: Path) -> type[Document]:
    """Give the kind of file whose keys this one's are most like, so that a misspelt key gets the right fix."""
    keys = parse_toml(read_text(path), path)
    if not keys:
        raise InputError(
            f"{path}: is empty; a site file begins with `name`, a node's with `node`, a gateway's with `listen`"
        )

    def likeness(kind: type[Document]) -> float:
        score = 0.0
        for key in keys:
            if key in kind.model_fields:
                score += 1
            elif get_close_matches(key, kind.model_fields, 1):
                score += _NEAR_MATCH
        return score

    kinds: list[type[Document]] = [Site, GatewaySettings, NodeSettings]
    return max(kinds, key=likeness)


def _describe(site: Site, channels: Collection[str], pipeline: Pipeline, units: Units) -> Iterator[str]:
    plan = pipeline.plan
    model = plan.main.model
    lowest = ", ".join(f"{frequency:.4g}" for frequency in model.frequencies[:_MODES_SHOWN])
    if model.has_modes:
        yield f"site {site.name}: {len(model.omega)} modes in use, the lowest at {lowest} Hz"
    else:
        yield f"site {site.name}: a strain map and no modes, so there is no dynamic part"
    yield f"method: {plan.method} at {pipeline.rate:g} Hz, on {', '.join(plan.main.channels)}"
    if plan.left_out_warning:
        yield f"warning: {plan.left_out_warning}"
    unverified = unverified_warning(site, plan)
    if unverified:
        yield f"warning: {unverified}"
    yield from _levels(site, units)
    yield from _weighing(site, plan.main.channels, units)
    yield from checked_lines(site, pipeline.counter.gauges if pipeline.counter else [], units)
    yield from _observability(site, plan, units)
    yield from _one_more_sensor(site, plan, channels, units)
    yield from _split_spans(site, channels)


def _levels(site: Site, units: Units) -> Iterator[str]:
    """Say what each point's limits and warning levels come to, so that a wrong unit or ratio shows."""
    for point in site.points:
        parts = []
        for title, levels in (("limit", site.limits_at(point)), ("warning level", site.warnings_at(point))):
            for quantity, level in levels.items():
                unit, factor = for_people(LIMIT_KINDS[quantity].unit, units)
                parts.append(f"{title} {factor * level:.5g} {unit}")
        if parts:
            yield f"point {point}: {', '.join(parts)}"


def _weighing(site: Site, inputs: Collection[str], units: Units) -> Iterator[str]:
    """Say whether trucks are weighed, on which gauges, and against what limit."""
    choice = choose_section(site, inputs)
    unit, factor = for_people("N", units, "kN")
    if choice:
        weights = f"in {unit}" if choice.section.truck else "relative to the median truck"
        limit = f", limit {1e3 * factor * site.weighing.limit:.4g} {unit}" if site.weighing.limit else ""
        yield f"trucks: weighed {weights} on {', '.join(choice.gauges)}, at point {choice.point}{limit}"
    unjudged = unjudged_limit_warning(site, inputs)
    if unjudged:
        yield f"warning: {unjudged}"
    elif not choice and site.channels_of(GAUGE):
        yield f"trucks: not weighed, as {why_not_weighed(site, inputs)}"


def _place_text(place: Place, units: Units) -> str:
    """Write a place as it would stand in the site file."""
    given = {key: metres for key, metres in place._asdict().items() if metres is not None}
    if units == "us":
        return ", ".join(f'{key} = "{metres / FOOT:.4g} ft"' for key, metres in given.items())
    return ", ".join(f"{key} = {metres:.4g}" for key, metres in given.items())


def _observability(site: Site, plan: Plan, units: Units) -> Iterator[str]:
    """Say what sigma to expect at each point, and what the sensors cannot see."""
    if site.estimator.published:
        yield "warning: the published filter drifts without bound; it has no sigma, and no node runs it"
        return
    found = observability(plan)
    tuned = "load" in site.estimator.model_fields_set
    basis = "the tuned noise and loads" if tuned else "assumed noise and loads (run tune)"
    is_drawn = plan.method == "strain-map" and not site.maps_any_of(plan.main.channels)
    if plan.method == "strain-map":
        basis = "a strain map from the drawings alone (run tune)" if is_drawn else "the learnt strain map"
    yield f"sigma to expect, with {basis}:"
    for each in found.series:
        unit, factor = for_people(each.series.unit, units)
        line = (
            f"  {each.series.name} {each.series.quantity}: {factor * each.quiet:.2g} {unit} at rest, "
            f"{factor * each.loaded:.2g} {unit} under load"
        )
        yield line + (f" ({100 * each.share:.0f} % of its RMS)" if each.share is not None else "")
    poor = dict.fromkeys(each.series.name for each in found.series if (each.share or 0) > _POORLY_SEEN)
    if poor and not is_drawn:
        yield f"warning: the sensors say little about {', '.join(poor)}; add some nearer"
    if found.unobserved_modes:
        unseen = [f"mode {number} ({hertz:.3g} Hz)" for number, hertz in found.unobserved_modes[:_UNSEEN_SHOWN]]
        yield f"cannot observe: {', '.join(unseen)}"
    if not plan.main.sees_static_load.any() and site.estimator.excitation == "force":
        yield "cannot observe: slow and standing loads, which take a gauge; results are flagged dynamic-only"


def _one_more_sensor(site: Site, plan: Plan, channels: Collection[str], units: Units) -> Iterator[str]:
    """Say where one more sensor would help most, as far as the site's model can tell."""
    if site.forces or site.estimator.excitation == "base" or site.estimator.published:
        return
    if not site.beam:
        shares = {each.series.name: each.share or 0 for each in observability(plan).series}
        point = max(site.locations, key=shares.__getitem__)
        has_own = anchor_of(site, point, [name for name in channels if name in site.channels_of(ACCELEROMETER)])
        sensor = "a gauge on a member that the traffic strains near" if has_own else "an accelerometer at"
        yield f"one more sensor: {sensor} {point}, which is the least certain point"
        return
    for each in suggest_sensors(site, site.beam, channels):
        sensor = "accelerometer" if each.sensor is ACCELEROMETER else "gauge"
        place = _place_text(each.place, units)
        yield (
            f"one more {sensor} helps most at {place}: the slow error at {each.point} would fall "
            f"from about {100 * each.before:.1f} % to {100 * each.after:.1f} %"
        )


def _split_spans(site: Site, channels: Collection[str]) -> Iterator[str]:
    """Warn of each span that has a kind of sensor on other nodes only. Sensors are fused only within one node."""
    kinds: dict[tuple[int, bool], set[str]] = {}  # by span, and by whether they are among `channels`
    for name in site.inputs:
        span = site.structure.span_number(site.channels[name].place)
        if span is not None:
            kinds.setdefault((span, name in channels), set()).add(site.channels[name].kind)
    for (span, here), own in sorted(kinds.items()):
        if here and kinds.get((span, False), set()) - own:
            yield f"warning: the gauges and accelerometers of span {span + 1} are apart, and so are not fused"
