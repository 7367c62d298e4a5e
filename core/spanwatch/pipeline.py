"""The way of a sample from a source to estimates and events. A file and a live node run this same object.

gather (resample, align) -> zero -> estimators -> events
"""

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from spanwatch.estimators.methods import designer
from spanwatch.estimators.plan import plan
from spanwatch.estimators.running import Estimator, Rated
from spanwatch.model.modal import build_model
from spanwatch.results import Estimates, Output, Series, joined, rounded
from spanwatch.samples import GridSamples, Samples
from spanwatch.settings.site import Site
from spanwatch.stages.events import EventDetector
from spanwatch.stages.gather import WAIT, Gatherer
from spanwatch.stages.resample import passband
from spanwatch.stages.zeroing import Zeroing


class Pipeline:
    """Runs `site` on those of its `channels` that are at hand. `input_rate` is that of the fastest.

    `wait` is how long a late source is waited for, and `band` the pass band of input that was filtered before.
    The output does not depend on how the input is cut into blocks.
    """

    def __init__(
        self, site: Site, channels: Collection[str], input_rate: float, wait: float = WAIT, band: float | None = None
    ) -> None:
        self.rate = site.output_rate(input_rate)
        model = build_model(site)
        self.plan = plan(site, model, channels, self.rate, band or passband(input_rate, self.rate, site.cutoff))
        used = list(self.plan.main.channels)
        self.gatherer = Gatherer(site, used, self.rate, wait)
        self._zeroing = Zeroing(site, model, used, self.rate)
        self._estimators = [Estimator(self.plan.main, designer(self.plan.method, self.plan.main))]
        if self.plan.beside:
            self._estimators.append(Estimator(self.plan.beside, designer("dual-kalman", self.plan.beside)))
        self._inputs = [np.array([used.index(name) for name in each.problem.channels]) for each in self._estimators]
        self._detectors = [EventDetector(point, site.events, self.rate, model.period) for point in site.points]

        # (estimator, its output) for each series. A main estimator without strain is its own dynamic part.
        sources = {s: (i, k) for i, each in enumerate(self._estimators) for k, s in enumerate(each.problem.series)}
        if self.plan.main.is_accelerometer.all():
            sources |= {Series(point, "dynamic", "m"): (0, k) for k, point in enumerate(site.points)}
        self.series = tuple(sources)
        self._sources = list(sources.values())
        self._next_in: int | None = None  # grid index that the next input should have
        self._next_out = 0

    @property
    def design_variances(self) -> tuple[float, ...]:
        """Of each series, with all channels present and the loads that the site expects. Nodes are ranked by it."""
        return tuple(float(self._estimators[i].full_design.variance[k]) for i, k in self._sources)

    def process(self, samples: Samples) -> Output:
        return _merged(self._run(self.gatherer.process(samples)))

    def finish(self) -> Output:
        """What is still held back when the samples end: rows that wait, and the end of any open event."""
        return _merged([*self._run(self.gatherer.finish()), self._wind_up()])

    def run(self, blocks: Iterable[Samples]) -> Iterator[Output]:
        """Process a whole record, and finish."""
        yield from map(self.process, blocks)
        yield self.finish()

    def _run(self, blocks: list[GridSamples]) -> list[Output]:
        outputs = []
        for block in blocks:
            if block.first != self._next_in:
                if self._next_in is not None:
                    outputs.append(self._wind_up())
                    self._zeroing.skip(max(block.first - self._next_in, 0) / self.rate)
                self._next_out = block.first
            self._next_in = block.end
            for run in self._zeroing.process(block.values):
                rated = [
                    each.process(run.values.take(inputs, 1), run.present[inputs], run.sigmas.take(inputs, 1), run.flags)
                    for each, inputs in zip(self._estimators, self._inputs, strict=True)
                ]
                outputs.append(self._emit(rated))
        return outputs

    def _wind_up(self) -> Output:
        output = self._emit([estimator.finish() for estimator in self._estimators])
        return output + Output(events=tuple(event for detector in self._detectors for event in detector.finish()))

    def _emit(self, rated: list[Rated]) -> Output:
        main, first = rated[0], self._next_out
        if not len(main.values):
            return Output()
        self._next_out += len(main.values)
        values, sigmas = rounded(
            self.series,
            np.column_stack([rated[i].values[:, k] for i, k in self._sources]),
            np.column_stack([rated[i].sigmas[:, k] for i, k in self._sources]),
        )
        quality = np.column_stack([rated[i].quality for i, _ in self._sources])
        reports = [
            report
            for k, detector in enumerate(self._detectors)
            for report in detector.process(first, main.values[:, k], main.quality)
        ]
        events = tuple(event for _, event in sorted(reports, key=lambda report: report[0]))
        return Output((Estimates(self.series, self.rate, first, values, sigmas, quality),), events)


def _merged(outputs: Iterable[Output]) -> Output:
    outputs = list(outputs)
    estimates = joined([block for output in outputs for block in output.estimates])
    return Output(tuple(estimates), tuple(event for output in outputs for event in output.events))
