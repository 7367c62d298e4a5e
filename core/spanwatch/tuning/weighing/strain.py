"""Read the smoothed strain that a section is learnt from, as a node would make it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spanwatch.estimators.plan import Plan
from spanwatch.grid import SECOND
from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.vehicles.smoothing import Smoother, samples_per_row
from spanwatch.pipeline.zeroing.zeroing import Zeroing
from spanwatch.samples import GridSamples
from spanwatch.tuning.records import HELD, Records
from spanwatch.tuning.tuning import Tuning

AROUND = 300.0  # s to each side of a known truck that are kept, which is more than any window
_QUIET_SHARE = 0.1  # of the rows, in which the deck is taken to be empty
_QUIET_QUANTILE = 0.1257  # sigmas, within which that share of normal noise lies
_LEAST_NOISE = 1e-9  # strain

Rows = tuple[int, Floats]  # the number of the first row, and rows with a column for each gauge


@dataclass(frozen=True, eq=False)
class SmoothedStrain:
    """This is the strain of some gauges, without baselines, in rows that are `seconds` apart from 1970 on."""

    gauges: list[str]
    seconds: float
    first_part: list[Rows]  # of the records
    near_known: list[list[Rows]]  # for each record, what lies about the known trucks

    def covers(self, time: int) -> bool:
        """Tell whether a record has the time of a known truck, in ns."""
        row = time / SECOND / self.seconds
        return any(first <= row < first + len(rows) for record in self.near_known for first, rows in record)

    @property
    def noise(self) -> float:
        """The RMS noise of the median gauge, from the quietest differences between rows that smoothing keeps apart."""
        rows = np.concatenate([rows for _, rows in self.first_part])[::4]
        rows = rows[np.isfinite(rows).all(axis=1)]
        if len(rows) < 2:
            return _LEAST_NOISE
        quiet = np.quantile(np.abs(np.diff(rows, axis=0)), _QUIET_SHARE, axis=0)
        return max(float(np.median(quiet)) / _QUIET_QUANTILE / np.sqrt(2), _LEAST_NOISE)


def read_strain(
    tuning: Tuning, plan: Plan, records: Records, gauges: list[str], known: Sequence[int]
) -> SmoothedStrain:
    """Read the records' first part, and what lies about the times of the `known` trucks, which are in ns."""
    assert tuning.site.beam is not None
    step = samples_per_row(records.rate, 1 / tuning.site.beam.frequency)
    seconds = step / records.rate
    known_rows = np.array(known) / SECOND / seconds
    around = AROUND / seconds
    room = HELD / seconds
    first_part = []
    near_known: list[list[Rows]] = []
    for blocks in records.each_in_its_own_time():
        near_known.append([])
        if room <= 0 and not known:
            break
        for first, rows in _smoothed(tuning, plan, blocks, gauges, step):
            if room > 0:
                first_part.append((first, rows))
                room -= len(rows)
            if ((known_rows > first - around) & (known_rows < first + len(rows) + around)).any():
                near_known[-1].append((first, rows))
            if room <= 0 and (known_rows < first - around).all():
                break
    return SmoothedStrain(gauges, seconds, first_part, near_known)


def _smoothed(
    tuning: Tuning, plan: Plan, blocks: Iterator[GridSamples], gauges: list[str], step: int
) -> Iterator[Rows]:
    zeroing = Zeroing(tuning.site, plan.main, plan.model)
    smoother = Smoother(len(gauges), step)
    inputs = list(plan.main.channels)
    columns = [inputs.index(name) for name in gauges]
    end = None
    for block in blocks:
        if end is not None and block.first > end:
            zeroing.skip((block.first - end) / plan.main.rate)
        end = block.end
        for run in zeroing.process(tuning.as_inputs(plan, block.values)):
            yield smoother.process(block.first + run.rows.start, run.values.take(columns, axis=1))
