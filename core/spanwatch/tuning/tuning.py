"""What tuning has found so far, which each step adds to."""

from dataclasses import dataclass, field, replace

import numpy as np

from spanwatch.estimators.plan import Plan, plan
from spanwatch.identification.modes import Mode
from spanwatch.model.build import build_model
from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.estimation import Estimation
from spanwatch.pipeline.recording import Recording
from spanwatch.results.output import Output
from spanwatch.results.series import Estimates, joined
from spanwatch.settings.editing import Changes, changed
from spanwatch.settings.site import Site
from spanwatch.settings.weighing import WeighingSection
from spanwatch.tuning.filters import FilterChoice
from spanwatch.tuning.levels import EventLevels
from spanwatch.tuning.likelihood import Fit
from spanwatch.tuning.mapping.learning import MapLearner
from spanwatch.tuning.reference import Calibration

_ROWS = 5000  # that are estimated at once, which bounds the working memory
_FLAT = 0.7  # of the resampler's cutoff, up to which it leaves the spectrum untouched


@dataclass(frozen=True)
class WeighingFindings:
    """This is a section that has been learnt, and what it rests on."""

    section: WeighingSection
    trucks: int
    known: int = 0  # trucks that have calibrated it
    scatter: float = 0.0  # RMS, of their weights about what it gives, as a share


@dataclass
class Tuning:
    """This holds what tuning has found. `changes` takes the site that was `given` to `site`."""

    given: Site
    site: Site
    recording: Recording  # the part of the records that is held
    input_rate: float  # Hz, of the slowest record
    band: float  # Hz: the passband
    dead: dict[str, str]  # the channels that are passed over, each with the reason
    changes: Changes = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what was chosen or left undone, and why
    modes: list[Mode] = field(default_factory=list)  # that were identified, for a site that had no model
    fit: Fit | None = None
    depths: dict[str, tuple[float, float]] = field(default_factory=dict)  # m, and its standard error
    learner: MapLearner | None = None  # if a strain map was written
    filter: FilterChoice | None = None
    calibration: Calibration | None = None
    is_compared: bool = False  # with any reference
    levels: EventLevels | None = None
    events: int = 0
    weighing: WeighingFindings | None = None

    @property
    def flat(self) -> float:
        """The frequency in Hz up to which the recording's spectrum is that of the sensors."""
        return _FLAT * (self.recording.cutoff or self.band)

    def set(self, changes: Changes) -> None:
        """Make the changes in `site`, and add them to `changes`."""
        self.site = changed(self.site, changes)
        self.changes |= changes

    def trial(self) -> "Tuning":
        """Give a copy, in which a step can be tried without changing this one."""
        return replace(self, changes=dict(self.changes), warnings=list(self.warnings), notes=list(self.notes))

    def outputs(self) -> list[Output]:
        """Run the main estimator on the held samples, with the site as it is now."""
        planned = replace(self.plan(), dynamic=None)
        estimation = Estimation(self.site, planned)
        made = []
        for block in self.recording.blocks:
            made.append(estimation.jump_to(block.first))
            for start in range(0, len(block.values), _ROWS):
                made += estimation.process(self.as_inputs(planned, block.values[start : start + _ROWS]))
        return [*made, estimation.flush()]

    def as_inputs(self, planned: Plan, rows: Floats) -> Floats:
        """Give the main estimator's columns of these recorded `rows`, with the calibration that they now have."""
        inputs = planned.main.channels
        recalibrated = [channel.calibration / self.given.channels[name].calibration for name, channel in inputs.items()]
        return np.asarray(rows.take([self.recording.channels.index(name) for name in inputs], axis=1) * recalibrated)

    def longest_estimates(self) -> Estimates:
        """Give the longest unbroken stretch of estimates of the held samples."""
        return max(joined([block for output in self.outputs() for block in output.estimates]), key=len)

    def plan(self, site: Site | None = None) -> Plan:
        """Plan the estimators on the recorded channels, for the site as it is now or for another."""
        site = site or self.site
        return plan(site, build_model(site), self.recording.channels, self.recording.rate, self.band)
