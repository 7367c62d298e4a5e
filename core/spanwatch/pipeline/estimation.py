"""The stages that work on the output grid: zeroing -> estimators -> events and limits."""

from typing import NamedTuple

import numpy as np

from spanwatch.estimators.methods import designer
from spanwatch.estimators.plan import Plan
from spanwatch.estimators.running import EstimateRows, Estimator
from spanwatch.grid import Grid
from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.agreement.verdict import Verdict
from spanwatch.pipeline.derived.events import EventDetector
from spanwatch.pipeline.derived.limits import LimitWatch
from spanwatch.pipeline.zeroing.zeroing import Zeroing
from spanwatch.results.events import LIMIT_KINDS, WARNING_KINDS, Event
from spanwatch.results.output import Output
from spanwatch.results.quality import Quality
from spanwatch.results.series import Estimates, Series, rounded
from spanwatch.samples import GridSamples
from spanwatch.settings.site import Site


class Levels(NamedTuple):
    """What has been learnt of the quiet deck, which is worth keeping over a restart."""

    baselines: dict[str, list[float]]  # by gauge
    backgrounds: dict[str, list[float]]  # by point


class _Part(NamedTuple):
    """Columns of the output, which are the first `width` series of one estimator."""

    columns: slice
    estimator: int
    width: int


class Estimation:
    """Takes the channels of `plan.main`, in SI. A deep copy of it is a snapshot that can be run on from."""

    def __init__(self, site: Site, plan: Plan) -> None:
        main = plan.main
        self._rate = main.rate
        self._zeroing = Zeroing(site, main, plan.model)
        self._estimators = [Estimator(main, designer(plan.method, main))]
        if plan.dynamic:
            self._estimators.append(Estimator(plan.dynamic, designer("dual-kalman", plan.dynamic)))
        points = list(site.points)
        self._point_of = np.array([points.index(each.name) if each.name in points else 0 for each in main.series])
        self._verdict_flags = np.zeros(len(main.series), np.uint8)
        self._accelerometers = np.flatnonzero(main.is_accelerometer)  # which are all that the filter beside takes
        self._detectors = [EventDetector(point, site.events, main.rate, plan.model.period) for point in site.points]

        self.series = tuple(series for each in self._estimators for series in each.problem.series)
        count = len(main.series)
        self._parts = [_Part(slice(count), 0, count)]
        if plan.dynamic:
            self._parts.append(_Part(slice(count, None), 1, len(site.points)))
        elif not main.sees_static_load.any():  # such a main estimator is its own dynamic part
            self.series += tuple(Series(point, "dynamic", "m") for point in site.points)
            self._parts.append(_Part(slice(count, None), 0, len(site.points)))

        self._watches: list[tuple[int, LimitWatch]] = []  # each with its column
        for column, series in enumerate(main.series):
            for levels_at, kinds in ((site.warnings_at, WARNING_KINDS), (site.limits_at, LIMIT_KINDS)):
                level = levels_at(series.name).get(series.quantity) if series.name in site.points else None
                if level:
                    watch = LimitWatch(series.name, kinds[series.quantity].name, level, main.rate)
                    self._watches.append((column, watch))
        self.next: int | None = None  # grid index that the next input should have
        self._next_out = 0  # and that the next output will have
        self.has_run = False

    @property
    def design_variances(self) -> tuple[float, ...]:
        """The error variance of each series, as designed. Nodes are ranked by it."""
        variances = [self._estimators[part.estimator].full_design.variance[: part.width] for part in self._parts]
        return tuple(np.concatenate(variances).tolist())

    @property
    def residuals(self) -> dict[str, float]:
        return self._estimators[0].residuals

    def read_state(self, rows: Floats) -> Floats:
        """Give what `rows` make of the main estimator's present state."""
        return rows @ self._estimators[0].state

    @property
    def _reporters(self) -> list[EventDetector | LimitWatch]:
        return [*self._detectors, *(watch for _, watch in self._watches)]

    def adopt(self, other: "Estimation") -> None:
        """Take the filters of `other`, whose model differs a little, and keep the state."""
        for estimator, refreshed in zip(self._estimators, other._estimators, strict=True):
            estimator.adopt(refreshed)

    def open_events(self) -> list[Event]:
        return list(filter(None, (each.open_event for each in self._reporters)))

    def levels(self) -> Levels:
        return Levels(self._zeroing.baselines(), {detector.point: detector.saved() for detector in self._detectors})

    def restore(self, time: int, levels: Levels) -> None:
        self.next = Grid(self._rate).index_from(time)
        self._zeroing.restore(levels.baselines)
        for detector in self._detectors:
            if detector.point in levels.backgrounds:
                detector.restore(levels.backgrounds[detector.point])

    def forget_baseline(self, column: int) -> None:
        """Leave an input out until its baseline has been found anew."""
        self._zeroing.forget(column)

    def heed(self, verdict: Verdict) -> None:
        """Rate the rows from here on by this verdict on the sensors' agreement."""
        self._estimators[0].error_shares = verdict.error_shares[self._point_of]
        self._verdict_flags = verdict.flags[self._point_of]

    def jump_to(self, first: int) -> Output:
        """Have the next row be that of grid index `first`. The filters start afresh, and the baselines are kept."""
        output = self.flush()
        if self.next is not None:
            self._zeroing.skip(max(first - self.next, 0) / self._rate)
        self.next = self._next_out = first
        return output

    def process(self, values: Floats, flags: int = 0, errors: Floats | None = None) -> list[Output]:
        """Take the next rows, with a column for each input. `flags` are added to their quality.

        `errors` has the same shape, and gives the RMS error of values that were bridged.
        """
        self.has_run = True
        first = self.next or 0
        self.next = first + len(values)
        main, *others = self._estimators
        outputs = []
        for run in self._zeroing.process(values):
            quality = run.flags | np.uint8(flags)
            own_errors = None if errors is None else errors[run.rows]
            rated = [main.process(run.values, run.present, run.sigmas, quality, own_errors)]
            for beside in others:
                columns = self._accelerometers
                inputs = run.values.take(columns, axis=1)
                its_errors = None if own_errors is None else own_errors.take(columns, axis=1)
                rated.append(beside.process(inputs, run.present[columns], np.zeros(inputs.shape), quality, its_errors))
            outputs.append(self._emit(rated, (GridSamples(first + run.rows.start, run.values),)))
        return outputs

    def flush(self) -> Output:
        """Give the rows that wait for their lag, and the end of any open event."""
        output = self._emit([estimator.finish() for estimator in self._estimators])
        return output + Output(events=tuple(event for each in self._reporters for event in each.finish()))

    def _emit(self, rated: list[EstimateRows], inputs: tuple[GridSamples, ...] = ()) -> Output:
        """Put each estimator's rows side by side, and look for events in the main one's."""
        main = rated[0]
        if not len(main.values):
            return Output(inputs=inputs)
        first = self._next_out
        self._next_out += len(main.values)
        shape = len(main.values), len(self.series)
        values = np.empty(shape)
        sigmas = np.empty(shape)
        quality = np.empty(shape, np.uint8)
        for columns, estimator, width in self._parts:
            values[:, columns] = rated[estimator].values[:, :width]
            sigmas[:, columns] = rated[estimator].sigmas[:, :width]
            quality[:, columns] = rated[estimator].quality[:, None]
        if self._verdict_flags.any():
            quality[(main.quality & Quality.MISSING) == 0, : len(self._verdict_flags)] |= self._verdict_flags
        estimates = Estimates(self.series, self._rate, first, *rounded(self.series, values, sigmas), quality)
        reports = []
        for column, detector in enumerate(self._detectors):
            reports += detector.process(first, main.values[:, column], quality[:, column].copy())
        for column, watch in self._watches:
            reports += watch.process(first, main.values[:, column], main.sigmas[:, column], quality[:, column])
        events = tuple(event for _, event in sorted(reports, key=lambda report: report[0]))
        return Output((estimates,), events, inputs=inputs)
