"""Say what `spanwatch tune` has found."""

from collections.abc import Iterator

from spanwatch.tuning.mapping.learning import MapLearner
from spanwatch.tuning.tuning import Tuning, WeighingFindings


def findings(tuning: Tuning) -> Iterator[str]:
    """Say line by line what the tuning found."""
    site = tuning.site
    recording = tuning.recording
    part = "the first " if recording.cut_short else ""
    yield f"record: {part}{recording.duration:.0f} s, with {tuning.events} events"
    if tuning.modes:
        yield f"modes: {', '.join(f'{mode.frequency:.4g}' for mode in tuning.modes)} Hz"
    elif site.structure.first_frequency is None:
        yield f"modes: none can be trusted, so there is no dynamic part; {site.first_frequency:.3g} Hz shakes most"
    yield from _channels(tuning)
    if tuning.fit:
        load = site.estimator.load
        yield f"loads: {load.slow:.2g} mm RMS slow and {load.fast:.2g} mm fast, in the first mode"
        yield f"  the fitted spectra miss the measured ones by {100 * (tuning.fit.misfit - 1):.0f} % (median)"
    if tuning.learner:
        yield from _strain_map(tuning, tuning.learner)
    choice = tuning.filter
    if choice:
        against = "as predicted" if choice.traces is None else "against double integration"
        yield f"dynamic part: error {100 * choice.error:.1f} % {against} ({100 * choice.untuned_error:.1f} % untuned)"
    reference = tuning.calibration
    if reference:
        yield f"reference: error {100 * reference.before:.1f} % before calibration, {100 * reference.after:.1f} % after"
    if tuning.levels:
        events = site.events
        yield (
            f"events: from {events.trigger_ratio:g} times the background, "
            f"which was {1e3 * tuning.levels.background:.2g} mm, and at least {events.minimum:g} mm"
        )
    if tuning.weighing:
        yield from _weighing(tuning.weighing)
    yield from (f"note: {note}" for note in tuning.notes)
    yield from (f"warning: {warning}" for warning in tuning.warnings)


def _weighing(found: WeighingFindings) -> Iterator[str]:
    """Say what the influence lines rest on, and how the weights are calibrated."""
    section = found.section
    lanes = f", in lanes at y = {', '.join(f'{y:.1f}' for y in section.lane_lines)} m" if section.lane_lines else ""
    yield f"weighing: {found.trucks} trucks{lanes} explain the strain to {100 * section.misfit:.1f} %"
    if not section.truck:
        yield "  weights are relative to the median truck; give --trucks for kN"
        return
    doubt = max(lane.doubt for lane in section.lanes)
    yield (
        f"  by {found.known} known trucks, which scatter by {100 * found.scatter:.1f} %, the median truck weighs "
        f"{section.truck:.0f} kN; the calibration is sure to {100 * doubt:.1f} %"
    )


def _channels(tuning: Tuning) -> Iterator[str]:
    """Say what was found of each channel."""
    width = max(map(len, tuning.recording.channels))
    for name, channel in tuning.site.with_channels(tuning.recording.channels).items():
        found = []
        if channel.noise:
            found.append(f"noise {channel.noise:.2g} {channel.unit}/√Hz")
        if channel.wander:
            found.append(f"wander {channel.wander:.2g} {channel.unit}")
        if channel.delay:
            found.append(f"delay {1e3 * channel.delay:.0f} ms")
        if name in tuning.depths:
            depth, sigma = tuning.depths[name]
            found.append(f"depth {depth:.3f} ± {sigma:.3f} m")
        if channel.calibration != 1:
            found.append(f"calibration {channel.calibration:.3f}")
        otherwise = "reference" if channel.sensor.role == "reference" else "not used"
        yield f"  {name:{width}}  {', '.join(found) or otherwise}"


def _strain_map(tuning: Tuning, learner: MapLearner) -> Iterator[str]:
    """Say how well the records support the map, and how far it lies from the drawings."""
    yield f"strain map: learnt from {learner.seconds:.0f} s of the {learner.recorded_seconds:.0f} s recorded"
    width = max(map(len, learner.anchors), default=0)
    for name, anchor in learner.anchors.items():
        missed = f"{100 * anchor.misfit:.1f} %" if anchor.misfit else "less than the noise"
        line = f"  {name:{width}}  sure to {100 * anchor.table.doubt:.1f} %, misses {missed} up to {anchor.band:.2g} Hz"
        if anchor.drawn_gain is not None and anchor.drawn_distance is not None:
            line += f"; {anchor.drawn_gain:.2f} times the drawings, which are {100 * anchor.drawn_distance:.0f} % off"
        yield line
    deck = tuning.site.strain_maps[-1].deck
    if deck:
        across = f", transverse {deck.transverse:.2g}" if len(deck.lanes) > 1 else ""
        yield (
            f"  the deck acts as with fixity {deck.fixity:.2f}{across} and depths of {min(deck.depths):.2f} to "
            f"{max(deck.depths):.2f} m, and explains the gauges to {100 * deck.gauge_error:.0f} %"
        )
