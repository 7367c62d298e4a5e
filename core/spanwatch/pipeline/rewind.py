"""Undo what a faulty channel did before its fault was seen."""

from collections import deque
from copy import deepcopy
from dataclasses import dataclass, field, replace

import numpy as np

from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.agreement.verdict import Verdict
from spanwatch.pipeline.estimation import Estimation
from spanwatch.results.events import Event
from spanwatch.results.output import Output

_REACH = 5.0  # s that can be undone
# These two bound the work of running again.
_MOST_STEPS = 100  # between snapshots
_LONGEST_STRETCH = 60.0  # s between snapshots


@dataclass(frozen=True, eq=False)
class Step:
    """Rows for the estimation, with all that it takes to run them again."""

    first: int  # grid index of row 0
    values: Floats  # SI, shape (rows, inputs)
    flags: int = 0  # added to the quality of every row
    forget: tuple[int, ...] = ()  # columns whose baseline is to be found anew, before these rows
    verdict: Verdict | None = None  # on the sensors' agreement, where that is checked
    errors: Floats | None = None  # RMS, of the values that were bridged; None if all were measured


@dataclass
class _Stretch:
    """What has gone in and come out since a snapshot."""

    snapshot: Estimation
    steps: list[Step] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)


class Rewinder:
    """Runs an estimation, and can run its last seconds again without one channel.

    Running again from any earlier snapshot leads to the same state, so it does not matter where they are taken.
    """

    def __init__(self, estimation: Estimation, rate: float) -> None:
        self.estimation = estimation
        self._reach = round(_REACH * rate)
        self._longest = round(_LONGEST_STRETCH * rate)
        self._stretches: deque[_Stretch] = deque()

    def process(self, step: Step) -> list[Output]:
        """Run the estimation on `step` and give its output. The step is kept for as long as it can be undone."""
        outputs = []
        stretches = self._stretches
        if step.first != self.estimation.next or not self.estimation.has_run:  # a jump in time is not undone
            outputs.append(self.estimation.jump_to(step.first))
            stretches.clear()
        if self._needs_snapshot(step):
            stretches.append(_Stretch(deepcopy(self.estimation)))
        stretches[-1].steps.append(step)
        while len(stretches) > 1 and stretches[1].steps[0].first <= step.first - self._reach:
            stretches.popleft()
        for column in step.forget:
            self.estimation.forget_baseline(column)
        if step.verdict:
            self.estimation.heed(step.verdict)
        made = self.estimation.process(step.values, step.flags, step.errors)
        stretches[-1].events += [event for output in made for event in output.events]
        return outputs + made

    def _needs_snapshot(self, step: Step) -> bool:
        """Tell whether `step` has to begin a new stretch."""
        if not self._stretches:
            return True
        steps = self._stretches[-1].steps
        return len(steps) >= _MOST_STEPS or step.first - steps[0].first >= self._longest

    def leave_out(self, column: int, since: int) -> Output:
        """Go on as if `column` had been missing from grid index `since`, and give the events that this changes.

        Estimates that have been given out stay as they were.
        """
        stretches = self._stretches
        self._stretches = deque()
        if not stretches or self.estimation.next is None:
            return Output()
        since = max(since, self.estimation.next - self._reach)
        self.estimation = stretches[0].snapshot
        after: list[Event] = []
        for stretch in stretches:
            for step in stretch.steps:
                first_bad = max(since - step.first, 0)
                step.values[first_bad:, column] = np.nan
                after += [event for output in self.process(step) for event in output.events]
        before = [event for stretch in stretches for event in stretch.events]
        return Output(events=self._corrections(before, after))

    def _corrections(self, before: list[Event], after: list[Event]) -> tuple[Event, ...]:
        """Give the reports that put right those given `before`, now that running again has given those `after`."""
        going_on = {event.key: replace(event, end=None) for event in self.estimation.open_events()}
        real = going_on.keys() | {event.key for event in after}
        wrong = {event.key: event for event in before if event.end is None and event not in after}
        withdrawn = [replace(event, withdrawn=True) for key, event in wrong.items() if key not in real]
        changed = [event for event in after if event not in before]
        restated = [going_on[key] for key in wrong if key in going_on]  # the fault may have raised their peaks
        return (*withdrawn, *changed, *restated)
