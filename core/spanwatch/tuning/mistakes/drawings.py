"""Name the mistakes that show when a record is held against the site's drawings."""

import numpy as np

from spanwatch.model.build import build_model
from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.zeroing.load_sum import load_sum_of
from spanwatch.sensors import GRAVITY
from spanwatch.settings.editing import changed
from spanwatch.tuning.mapping.learning import MapLearner
from spanwatch.tuning.mistakes.direction import rises
from spanwatch.tuning.mistakes.findings import Findings
from spanwatch.tuning.mistakes.gains import check_gains
from spanwatch.tuning.mistakes.wiring import Wiring, find_wiring
from spanwatch.tuning.tuning import Tuning

_UPRIGHT = 0.5  # g; an accelerometer whose mean is above this cannot be upside down


def check_against_drawings(tuning: Tuning, learner: MapLearner) -> Findings:
    """Look for reversed and swapped channels, spans in the wrong order, and wrong scales."""
    found = Findings()
    site = tuning.site
    if not learner.has_traffic:
        return found
    can_learn = bool(learner.anchors) and site.estimator.method in (None, "strain-map")
    # A map that is learnt against accelerometers takes up a gauge's sign, so its result is right all the same.
    of_signs = found.warnings if can_learn else found.refusals
    upright = _upright(tuning)
    wiring = Wiring()
    if site.beam:
        names, covariance = learner.slow_covariance()
        wiring = find_wiring(site.beam, {name: site.channels[name] for name in names}, covariance, upright)
    if wiring.spans:
        found.refusals.append(f"beam.spans: the sensors show the spans in another order; set spans = {wiring.spans}")
    for one, other in wiring.swapped:
        found.refusals.append(
            f"{one} and {other} are swapped, as each reads what the other's place should; "
            "exchange their wires or columns"
        )
    for group in wiring.unclear:
        found.refusals.append(f"{', '.join(group)} contradict each other; one is reversed, or two are swapped")
    turned = wiring.reversed
    if not found.refusals and _gauges_show_lifting(tuning, learner, turned):
        # The wiring knows only which gauges go against the rest, and it is the rest that is wrong.
        turned = [name for name in (*learner.gauges, *turned) if (name in learner.gauges) != (name in turned)]
    mended = list(turned)
    if set(turned) >= set(learner.gauges):
        turned = [name for name in turned if name not in learner.gauges]
        of_signs.append(
            "all gauges are reversed, as trucks seem to lift the deck; "
            "tension must be positive, so turn the sign of each one's scale, and tune again"
        )
    for name in turned:
        listed = of_signs if name in learner.gauges else found.refusals
        listed.append(
            f"{name} is reversed, as it moves against the other sensors; "
            f"set its scale = {-site.channels[name].scale:g}, and tune again"
        )
    found.has_reversed_gauge = bool(found.warnings)
    strain = tuning.recording.only(learner.gauges).complete_runs()[0]
    lifted = [
        name
        for name, anchor in learner.anchors.items()
        if name not in upright and rises(strain @ anchor.weights, tuning.recording.rate)
    ]
    if lifted and not found.refusals:
        found.refusals.append(
            f"{', '.join(lifted)}: trucks seem to lift the deck; up must be positive, so turn the sign of the scale"
        )
    if not found.refusals:
        check_gains(site, learner, mended, found)
    return found


def _upright(tuning: Tuning) -> set[str]:
    """Give the accelerometers that read gravity, whose sign is therefore right."""
    recording = tuning.recording
    first: Floats = recording.blocks[0].values
    means = np.nansum(first, axis=0) / np.maximum(np.isfinite(first).sum(axis=0), 1)
    return {
        name
        for name, mean in zip(recording.channels, means.tolist(), strict=True)
        if tuning.site.channels[name].sensor.feels_gravity and mean > _UPRIGHT * GRAVITY
    }


def _gauges_show_lifting(tuning: Tuning, learner: MapLearner, turned: list[str]) -> bool:
    """Tell whether the gauges of known depth, weighed together as the model has it, show loads that pull upwards.

    The `turned` ones are taken with the other sign.
    """
    site = tuning.site
    if not site.beam:
        return False
    model = build_model(changed(site, {("beam", "modes"): min(site.beam.mode_count, 3 * len(site.beam.spans))}))
    gauges = [name for name in learner.gauges if name in model.shapes]
    if not gauges:
        return False
    weights = load_sum_of(model.influence(gauges), np.ones(len(gauges), bool)).weights * np.where(
        np.isin(gauges, turned), -1, 1
    )
    return rises(-tuning.recording.only(gauges).complete_runs()[0] @ weights, tuning.recording.rate)
