"""The stages that take whole rows on the grid.

delays                                        `Delays`
strain against acceleration                   `AgreementMonitor`, whose verdict the next stages heed
zeroing -> estimators -> events and limits    `Estimation`, under a `Rewinder` that undoes a fault's first moments
trucks                                        `VehicleStage`
derived results                               each `ResultStage`
rainflow counting                             `CycleCounter`, on the gauges as they are before zeroing
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np

from spanwatch.estimators.plan import Plan
from spanwatch.grid import SECOND, Grid
from spanwatch.pipeline.agreement.monitor import AgreementMonitor
from spanwatch.pipeline.conditioning.delays import delays_of
from spanwatch.pipeline.conditioning.feeds import Conditioned
from spanwatch.pipeline.conditioning.health import Fault
from spanwatch.pipeline.derived.stage import ResultStage
from spanwatch.pipeline.estimation import Estimation
from spanwatch.pipeline.fatigue.counting import CycleCounter
from spanwatch.pipeline.input_errors import InputErrors
from spanwatch.pipeline.rewind import Rewinder, Step
from spanwatch.pipeline.vehicles.choice import choose_section
from spanwatch.pipeline.vehicles.stage import VehicleStage
from spanwatch.results.declaration import DerivedResult
from spanwatch.results.derived import Doubt
from spanwatch.results.output import Output, merged
from spanwatch.samples import GridSamples, Samples
from spanwatch.sensors import GAUGE
from spanwatch.settings.site import Site

_LONGEST_STEP = 20.0  # s, which bounds what a fault makes run again
_SMEAR = SECOND // 8  # by which the resampler spreads a fault back in time


class GridStages:
    """This holds all the state that depends on which samples came in time. Its rows have a column for each channel."""

    def __init__(self, site: Site, plan: Plan, channels: Sequence[str], result_stages: list[ResultStage]) -> None:
        self._site = site
        self._rate = plan.main.rate
        self._grid = Grid(self._rate)
        self._inputs = list(plan.main.channels)
        self._input_columns = [channels.index(name) for name in self._inputs]
        self._delays = delays_of(site, channels, self._rate)
        self.monitor = AgreementMonitor(site, plan.main) if plan.is_checked else None
        self._disagreeing: list[int] = []  # the inputs that were left out of the last step
        self._rewinder = Rewinder(Estimation(site, plan), self._rate)
        self._result_stages = result_stages
        choice = choose_section(site, self._inputs)
        self._vehicles = VehicleStage(site, plan, choice) if choice else None
        self._faults: list[Fault] = []  # seen at the input, and not yet reached on the grid
        self._input_errors = InputErrors(plan.main.channels, self._rate)
        has_gauges = not set(channels).isdisjoint(site.channels_of(GAUGE))
        self.counter = CycleCounter(site, channels, self._rate) if has_gauges and site.fatigue.enabled else None

    @property
    def estimation(self) -> Estimation:
        return self._rewinder.estimation

    @property
    def disagreeing(self) -> list[str]:
        """The channels that are left out now because they disagree with the others."""
        return [self._inputs[column] for column in self._disagreeing]

    def copy(self) -> "GridStages":
        """Give stages that go on by themselves from the present state, and whose results replace these ones'."""
        stages = deepcopy(self, {id(self._site): self._site})
        if stages.counter:
            stages.counter.revision += 1
        return stages

    def adopt(self, redesigned: Estimation) -> None:
        """Go on with those filters, from the present state."""
        self.estimation.adopt(redesigned)
        self._rewinder = Rewinder(self.estimation, self._rate)

    def take_samples(self, samples: Samples) -> tuple[DerivedResult, ...]:
        """Take a source's samples as the logger gave them, and give the results that are made of those alone."""
        return tuple(row for stage in self._result_stages for row in stage.take_samples(samples))

    def expect(self, conditioned: Conditioned) -> None:
        """Take note of the faults and bridged gaps in rows that are to come."""
        self._faults += [fault for fault in conditioned.faults if fault.channel in self._inputs]
        self._input_errors.add(conditioned.bridged)
        if self.counter:
            for _, block in conditioned.blocks:
                self.counter.expect_start(block.first)
            for fault in conditioned.faults:
                self.counter.expect_fault(fault.channel, self._spoilt_from(fault), self._grid.index_from(fault.seen))

    def _spoilt_from(self, fault: Fault) -> int:
        """Give the grid index of the first row that a fault has reached."""
        return self._grid.index_from(fault.began - _SMEAR)

    def process(self, blocks: list[GridSamples], flags: int) -> Output:
        """Take the next rows, and give all that they make final. `flags` are added to their quality."""
        output = merged([each for block in blocks for each in self._estimate(block, flags)])
        if self._vehicles:
            output += self._vehicles.process(output)
        output = self._with_results(replace(output, channels=tuple(blocks)))
        cycles = self.counter.process(blocks) if self.counter else []
        return output + Output(results=tuple(cycles)) if cycles else output

    def finish(self) -> Output:
        """Give what is still held back when the rows end: those that wait, and the end of any open event."""
        output = self.estimation.flush()
        if self._vehicles:
            output += self._vehicles.process(output) + self._vehicles.finish()
        output = self._with_results(output)
        results = [row for stage in self._result_stages for row in stage.finish()]
        cycles = self.counter.finish() if self.counter else []
        return output + Output(results=(*results, *cycles))

    def _with_results(self, output: Output) -> Output:
        results = [row for stage in self._result_stages for row in stage.take_output(output)]
        return replace(output, results=(*output.results, *results)) if results else output

    def _estimate(self, block: GridSamples, flags: int) -> list[Output]:
        """Run the estimation on a block, in steps that end wherever a fault was seen or the agreement is checked."""
        block = self._delays.process(block)
        values = block.values.take(self._input_columns, axis=1)
        outputs = []
        first = block.first
        while first < block.end:
            due = [fault for fault in self._faults if self._grid.index_from(fault.seen) <= first]
            self._faults = [fault for fault in self._faults if fault not in due]
            for fault in due:
                since = self._spoilt_from(fault)
                outputs.append(self._rewinder.leave_out(self._inputs.index(fault.channel), since))
                outputs.append(Output(results=self._doubts(fault, since, first)))
            ends = [self._grid.index_from(fault.seen) for fault in self._faults]
            ends += [self.monitor.next_check(first)] if self.monitor else []
            end = min([block.end, first + round(_LONGEST_STEP * self._rate), *ends])
            forget = tuple(self._inputs.index(fault.channel) for fault in due if fault.moves_baseline)
            rows = values[first - block.first : end - block.first]
            outputs += self._run(Step(first, rows, flags, forget, errors=self._input_errors.take(first, end)))
            first = end
        return outputs

    def _run(self, step: Step) -> list[Output]:
        """Run a step under the present verdict, and let the monitor see all of its channels."""
        monitor = self.monitor
        if monitor is None:
            return self._rewinder.process(step)
        left_out = monitor.left_out
        returned = [column for column in self._disagreeing if column not in left_out]  # and may have been rewired
        self._disagreeing = left_out
        step = replace(step, forget=(*step.forget, *returned), verdict=monitor.verdict)
        results = monitor.process(step.first, step.values, step.errors)
        step.values[:, left_out] = np.nan
        if left_out and self.counter:
            for name in self.disagreeing:
                self.counter.leave_out(name, step.first, step.first + len(step.values))
        outputs = self._rewinder.process(step)
        return [*outputs, Output(results=tuple(results))] if results else outputs

    def _doubts(self, fault: Fault, since: int, seen: int) -> tuple[Doubt, ...]:
        """Doubt what was given out between these grid indices, if a fault took a while to be seen."""
        if fault.seen - fault.began <= _SMEAR:
            return ()
        start, end = self._grid.time(since), self._grid.time(seen)
        reason = f"{fault.channel} was left out as {fault.reason}"
        return tuple(Doubt(point=point, time=start, end=end, reason=reason) for point in self._site.points)
