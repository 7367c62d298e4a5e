"""The strain of loads that move over an influence surface at a steady speed, as kernels.

Time is counted in rows of smoothed strain. A vehicle's `pace` is the metres that it moves in one row, and is negative
against x. Its weight is spread over nodes, each of which is at the middle of the instrumented spans in a given row.
"""

import math
from typing import NamedTuple

from spanwatch.model.influence import Influence
from spanwatch.numerics.arrays import Floats
from spanwatch.numerics.compiled import inlined, kernel

# What is read from the table: the strain, or its derivative by the logarithm of the pace, or by y.
STRAIN, BY_PACE, BY_Y = range(3)


class Table(NamedTuple):
    """An `Influence` as the kernels take it, with x counted from the middle of the instrumented spans."""

    values: Floats  # [y, x, gauge]
    first_x: float
    step_x: float
    first_y: float
    step_y: float

    @classmethod
    def of(cls, influence: Influence, middle: float) -> "Table":
        step_y = float(influence.y[1] - influence.y[0]) if len(influence.y) > 1 else 1.0
        return cls(influence.values, float(influence.x[0] - middle), influence.step, float(influence.y[0]), step_y)

    @property
    def last_x(self) -> float:
        return self.first_x + self.step_x * (len(self.values[0]) - 1)

    @property
    def last_y(self) -> float:
        return self.first_y + self.step_y * (len(self.values) - 1)


@inlined
def _rows_on_deck(table: Table, pace: float) -> tuple[int, int]:
    """Give the first row and the one after the last in which a node is on the table, counted from its own row."""
    one_end = table.first_x / pace
    other_end = (table.first_x + table.step_x * (table.values.shape[1] - 1)) / pace
    return math.ceil(min(one_end, other_end)), math.floor(max(one_end, other_end)) + 1


@inlined
def _read_line(table: Table, pace: float, y: float, what: int, first: int, stop: int, line: Floats) -> None:
    """Fill `line` with what each gauge shows of a unit node, from row `first` up to `stop`, row after row."""
    values = table.values
    lines, places, gauges = values.shape
    across = (y - table.first_y) / table.step_y
    near = min(max(int(across), 0), max(lines - 2, 0))
    far = min(near + 1, lines - 1)
    far_share = across - near if far > near else 0.0
    near_share = 1 - far_share
    if what == BY_Y:
        far_share = 1 / table.step_y
        near_share = -far_share
    for row in range(first, stop):
        along = (row * pace - table.first_x) / table.step_x
        left = min(max(int(along), 0), places - 2)
        right_share = along - left
        left_share = 1 - right_share
        if what == BY_PACE:
            right_share = row * pace / table.step_x
            left_share = -right_share
        out = line[(row - first) * gauges :]
        for gauge in range(gauges):
            at_near = left_share * values[near, left, gauge] + right_share * values[near, left + 1, gauge]
            at_far = left_share * values[far, left, gauge] + right_share * values[far, left + 1, gauge]
            out[gauge] = near_share * at_near + far_share * at_far


@inlined
def _add_shifted(line: Floats, shift: int, factor: float, out: Floats) -> None:
    """Add `factor` times `line` to `out`, from entry `shift` on, as far as the two overlap."""
    source = line[max(-shift, 0) :]
    target = out[max(shift, 0) :]
    for i in range(min(len(source), len(target))):
        target[i] += factor * source[i]


@kernel
def add_strain(
    table: Table, pace: float, y: float, what: int, row: int, stride: int, loads: Floats, scratch: Floats, out: Floats
) -> None:
    """Add a vehicle's strain, or a derivative of it, to `out`, which is [row, gauge] flattened.

    Its first node belongs to `row`, and the others follow every `stride` rows. `scratch` holds one node's strain.
    """
    gauges = table.values.shape[2]
    first, stop = _rows_on_deck(table, pace)
    line = scratch[: (stop - first) * gauges]
    _read_line(table, pace, y, what, first, stop, line)
    for node in range(len(loads)):
        if loads[node]:
            _add_shifted(line, (row + node * stride + first) * gauges, loads[node], out)


@kernel
def add_derivatives(
    table: Table, pace: float, y: float, row: int, stride: int, loads: Floats, scratch: Floats, out: Floats
) -> None:
    """Add to the rows of `out` the derivatives of `add_strain`: by each load, then `BY_PACE`, and then `BY_Y`."""
    gauges = table.values.shape[2]
    first, stop = _rows_on_deck(table, pace)
    line = scratch[: (stop - first) * gauges]
    _read_line(table, pace, y, STRAIN, first, stop, line)
    for node in range(len(loads)):
        _add_shifted(line, (row + node * stride + first) * gauges, 1.0, out[node])
    for what in (BY_PACE, BY_Y):
        add_strain(table, pace, y, what, row, stride, loads, scratch, out[len(loads) + what - 1])


@kernel
def match(table: Table, strain: Floats, trials: Floats, scratch: Floats, out: Floats) -> None:
    """Compare `strain`, which is [row, gauge] flattened, with that of a unit node for each of the `trials`.

    A trial is a pace, a y and the node's row. Its row of `out` gets the product of the two, and the node's square.
    """
    gauges = table.values.shape[2]
    first = 0
    stop = 0
    for trial in range(len(trials)):
        pace = trials[trial, 0]
        y = trials[trial, 1]
        if trial == 0 or pace != trials[trial - 1, 0] or y != trials[trial - 1, 1]:
            first, stop = _rows_on_deck(table, pace)
            _read_line(table, pace, y, STRAIN, first, stop, scratch)
        shift = (int(trials[trial, 2]) + first) * gauges
        line = scratch[max(-shift, 0) : (stop - first) * gauges]
        measured = strain[max(shift, 0) :]
        product = 0.0
        square = 0.0
        for i in range(min(len(line), len(measured))):
            product += line[i] * measured[i]
            square += line[i] * line[i]
        out[trial, 0] = product
        out[trial, 1] = square
