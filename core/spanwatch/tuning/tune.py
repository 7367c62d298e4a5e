"""The steps of tuning, in order. Each works on the site as the earlier ones have left it."""

from collections.abc import Callable, Sequence

import numpy as np

from spanwatch.errors import InputError
from spanwatch.estimators.plan import uses_strain_map
from spanwatch.pipeline.agreement.verdict import unverified_warning
from spanwatch.pipeline.conditioning.resample import passband
from spanwatch.pipeline.vehicles.choice import why_no_section
from spanwatch.records.trucks import KnownTruck
from spanwatch.results.events import final_reports
from spanwatch.results.quality import Quality
from spanwatch.sensors import ACCELEROMETER
from spanwatch.settings.channels import LONGEST_DELAY
from spanwatch.settings.editing import short
from spanwatch.settings.site import Site
from spanwatch.tuning.filters import choose_filter
from spanwatch.tuning.first_model import find_modes, strongest_vibration
from spanwatch.tuning.levels import choose_levels
from spanwatch.tuning.map_steps import can_write, forget_maps, write_map
from spanwatch.tuning.mapping.learning import MapLearner
from spanwatch.tuning.mistakes.delays import find_delays
from spanwatch.tuning.mistakes.drawings import check_against_drawings
from spanwatch.tuning.mistakes.levels import level_mistakes
from spanwatch.tuning.model_or_map import model_misses
from spanwatch.tuning.model_steps import MOST_FITTED, ModelSteps
from spanwatch.tuning.records import Records, Source
from spanwatch.tuning.tuning import Tuning
from spanwatch.tuning.wander import measure_wander
from spanwatch.tuning.weighing.steps import tune_weighing

_MOST_FILTER_MODES = 60  # in the band; with more, the trials of the accelerometers' filter take many minutes
_MOST_BRIDGED = 0.005  # of an accelerometer's samples; lost packets of twice that have cost several percent

Progress = Callable[[str], None]


def tune(site: Site, sources: Sequence[Source], progress: Progress, trucks: Sequence[KnownTruck] = ()) -> Tuning:
    """Tune the site on records of ordinary traffic, among which are any known `trucks`.

    `progress` is called with a line of text as each step begins.
    """
    reason = why_no_section(site, [name for source in sources for name in source.channels])
    if trucks and reason:
        raise InputError(f"no trucks are weighed, as {reason}")
    progress("reading the record" if len(sources) == 1 else "reading the records")
    levels = [level_mistakes(site, source.blocks) for source in sources]
    for found in levels:
        found.refuse()
    records = Records(site, sources)
    band = passband(records.input_rate, records.rate, site.cutoff, site.first_frequency or 0)
    tuning = Tuning(site, site, records.held, records.input_rate, band, records.dead)
    tuning.warnings += [f"{name} is passed over, as {reason}" for name, reason in records.dead.items()]
    tuning.warnings += _lossy_accelerometers(site, records)
    tuning.warnings += dict.fromkeys(warning for found in levels for warning in found.warnings)
    for source in sources:
        lacking = [name for name in site.inputs if name in records.held.channels and name not in source.channels]
        if lacking:
            tuning.warnings.append(f"{source.name} is of little use, as it lacks {', '.join(lacking)}")
    if _set_delays(tuning):
        records = Records(tuning.site, sources)
        tuning.recording = records.held
    tuning = _relate_strain(tuning, records, progress)
    progress("choosing the filter's settings")
    _choose_filter(tuning)
    if tuning.site.estimator.method == "joint-input-state":
        ModelSteps(tuning).fit_ambient()
    progress("comparing with any reference, and setting event levels")
    if not tuning.is_compared and not uses_strain_map(tuning.site):
        ModelSteps(tuning).calibrate()
    _choose_levels(tuning)
    if not reason:
        progress("learning the influence lines")
    tune_weighing(tuning, records, trucks)
    _warn_of_unverified(tuning)
    return tuning


def _set_delays(tuning: Tuning) -> bool:
    """Add to the channels' delays what the record still shows of them, and tell whether any has changed."""
    site = tuning.site
    recorded = site.with_channels(tuning.recording.channels)
    channels = {name: each for name, each in recorded.items() if each.sensor.is_gauge or each.sensor is ACCELEROMETER}
    is_gauge = np.array([channel.sensor.is_gauge for channel in channels.values()], bool)
    runs = tuning.recording.only(list(channels)).complete_runs() if is_gauge.any() and not is_gauge.all() else []
    if not runs or site.estimator.excitation == "base":
        return False
    frequency = site.first_frequency or strongest_vibration(tuning)
    found = find_delays(runs[0], is_gauge, tuning.recording.rate, frequency, tuning.flat)
    if not found.any():
        return False
    found += [channel.delay for channel in channels.values()]
    delays = dict(zip(channels, np.minimum(found - found.min(), LONGEST_DELAY).round(3).tolist(), strict=True))
    tuning.set({("channels", name, "delay"): delay or None for name, delay in delays.items()})
    if any(delays.values()):
        tuning.notes.append(
            f"some channels lag by up to {1e3 * max(delays.values()):.0f} ms, which is taken off as their delay"
        )
    return True


def _warn_of_unverified(tuning: Tuning) -> None:
    planned = tuning.plan()
    warning = unverified_warning(tuning.site, planned)
    if warning:
        tuning.warnings.append(warning)


def _relate_strain(tuning: Tuning, records: Records, progress: Progress) -> Tuning:
    """Settle how strain gives deflection: by the site's modes where the records bear them out, and else by a map."""
    site = tuning.site
    forgotten = forget_maps(tuning)
    had_map = bool(forgotten)
    has_model = site.structure.first_frequency is not None
    if not has_model:
        progress("identifying the modes")
        find_modes(tuning)
    channels = site.with_channels(tuning.recording.channels).values()
    has_gauges = any(channel.sensor.is_gauge for channel in channels)
    may_map = has_gauges and site.estimator.method in (None, "strain-map")
    if not may_map and tuning.site.structure.first_frequency is None:
        raise InputError("the record shows no mode that can be trusted; record for longer, or add [beam] or [[modes]]")
    frequency = tuning.site.structure.first_frequency or strongest_vibration(tuning)
    _set_wander(tuning, frequency)
    if not has_gauges or site.estimator.method not in (None, "strain-map", "strain-observer"):
        return _fit_model(tuning, progress)

    progress("learning how strain maps to deflection")
    learner = _learn(tuning, records, frequency)
    channels = site.with_channels(tuning.recording.channels).values()
    mistakes = check_against_drawings(tuning, learner)
    mistakes.refuse()
    tuning.warnings += mistakes.warnings
    if not may_map:
        return _fit_model(tuning, progress)
    if not can_write(tuning, learner):
        return _without_map(tuning, learner, has_model, had_map, progress)
    may_keep_model = has_model and not uses_strain_map(tuning.site) and not (had_map and site.modes)
    may_keep_model &= not mistakes.has_reversed_gauge
    if may_keep_model and len(channels) > MOST_FITTED:
        tuning.notes.append(f"with over {MOST_FITTED} channels, the strain map is used without a trial of the model")
    elif may_keep_model:
        modelled = _fit_model(tuning.trial(), progress)
        ModelSteps(modelled).calibrate()
        if not model_misses(modelled, learner):
            return modelled
        tuning.notes = modelled.notes
    if site.beam:
        progress("fitting the deck")
    write_map(tuning, learner, forgotten)
    return tuning


def _learn(tuning: Tuning, records: Records, frequency: float) -> MapLearner:
    """Learn the strain map, without any gauge that proves to show no traffic."""
    learner = MapLearner(tuning.site, records, frequency, tuning.flat)
    idle = learner.idle_gauges()
    if not idle:
        return learner
    reason = "it shows none of the traffic that other gauges see; check its bond and its wires"
    tuning.warnings += [f"{name} is passed over, as {reason}" for name in idle]
    records.drop(dict.fromkeys(idle, reason))
    tuning.recording = records.held
    return MapLearner(tuning.site, records, frequency, tuning.flat)


def _set_wander(tuning: Tuning, frequency: float) -> None:
    """Set how far each gauge strays on an empty deck, for a first mode of that `frequency` in Hz."""
    channels = tuning.site.with_channels(tuning.recording.channels)
    gauges = {name: channel for name, channel in channels.items() if channel.sensor.zeroing == "empty-deck"}
    runs = tuning.recording.only(list(gauges)).complete_runs() if gauges else []
    if not runs:
        return
    wanders = measure_wander(runs, tuning.recording.rate, 1 / frequency)
    for (name, channel), wander in zip(gauges.items(), wanders.tolist(), strict=True):
        if wander or channel.wander:
            tuning.set({("channels", name, "wander"): short(wander / channel.unit_in_si, 2) or None})


def _fit_model(tuning: Tuning, progress: Progress) -> Tuning:
    progress("fitting loads, noise and gauge depths")
    ModelSteps(tuning).fit_spectra()
    return tuning


def _without_map(tuning: Tuning, learner: MapLearner, has_model: bool, had_map: bool, progress: Progress) -> Tuning:
    """Go on with the model alone, and say why. Raise InputError if there is no model, or a learnt map would be lost."""
    channels = tuning.site.with_channels(tuning.recording.channels).values()
    if not any(channel.sensor.is_anchor for channel in channels) and learner.has_traffic:
        reason = "the record has no accelerometer or displacement sensor to measure it against; add one"
    elif learner.has_traffic:
        reason = "no accelerometer or reference shows the bending that the gauges see; check them, or record for longer"
    else:
        reason = "the gauges show too little traffic; record some minutes with trucks"
    if not has_model or had_map:
        raise InputError("\n".join([f"no strain map can be learnt, as {reason}", *learner.warnings]))
    tuning.warnings += learner.warnings
    tuning.warnings.append(f"the model is not checked and no strain map is learnt, as {reason}")
    return _fit_model(tuning, progress)


def _choose_filter(tuning: Tuning) -> None:
    """Set the accelerometer-only filter, if there is one."""
    planned = tuning.plan()
    alone = not planned.main.sees_static_load.any()
    problem = planned.main if alone else planned.dynamic
    if problem is None:
        return
    if len(problem.model.omega) > _MOST_FILTER_MODES and not alone:
        tuning.notes.append(f"the dynamic part's filter keeps its settings, as it has over {_MOST_FILTER_MODES} modes")
        return
    acceleration = tuning.recording.only(list(problem.channels)).complete_runs()[0]
    method = planned.method if alone else "dual-kalman"
    tuning.filter = choose_filter(method, problem, acceleration, alone)
    tuning.set({("estimator", key): short(value, 3) or None for key, value in tuning.filter.settings.items()})
    factor = tuning.filter.noise_factor
    if factor < 1:
        noises = {name: factor * (channel.noise or 0) for name, channel in problem.channels.items()}
        tuning.set({("channels", name, "noise"): short(noise, 3) or None for name, noise in noises.items()})


def _choose_levels(tuning: Tuning) -> None:
    """Set the event levels, unless the site has a fixed trigger, and count the record's events."""
    if not tuning.site.events.trigger:
        block = tuning.longest_estimates()
        usable = (block.quality[:, 0] & (Quality.WARMING | Quality.MISSING)) == 0
        displacements = block.values[usable, : len(tuning.site.points)].astype(float)
        levels = choose_levels(displacements, tuning.site.events, block.rate, tuning.plan().model.period)
        tuning.levels = levels
        if levels:
            chosen = {
                "trigger_ratio": levels.trigger_ratio,
                "release_ratio": levels.release_ratio,
                "minimum": 1e3 * levels.minimum,
            }
            tuning.set({("events", key): short(value, 2) for key, value in chosen.items()})
        else:
            tuning.warnings.append("the event levels are not set, as the record is too short or nothing moves in it")
    tuning.events = len(final_reports(event for output in tuning.outputs() for event in output.events))


def _lossy_accelerometers(site: Site, records: Records) -> list[str]:
    """Warn of accelerometers with many bridged samples. The error of each gap reads as slow motion."""
    held = records.held
    most = _MOST_BRIDGED * held.duration * records.input_rate
    lossy = [name for name in held.channels if site.channels[name].sensor.feels_gravity and held.bridged[name] > most]
    if not lossy:
        return []
    return [
        f"{', '.join(lossy)} lost over {100 * _MOST_BRIDGED:g} % of their samples, which can make the tuning "
        "several percent worse; tune on a record with fewer losses if there is one"
    ]
