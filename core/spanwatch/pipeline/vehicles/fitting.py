"""Fit vehicles that share the deck to its strain, by least squares.

This is Moses' method without axle detectors. The strain is linear in the loads, which may not be negative. Each
vehicle's pace and y are found beside them, by Gauss-Newton steps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from spanwatch.numerics.arrays import Floats, Mask
from spanwatch.pipeline.vehicles.crossing import Crossing
from spanwatch.pipeline.vehicles.moving_loads import STRAIN, Table, add_derivatives, add_strain
from spanwatch.pipeline.vehicles.scale import Scale

_RIDGE = 1e-4  # of a node's own square: it shares a load out among nodes that the strain cannot tell apart
_PACE_SPREAD = 0.5  # of the logarithm of a vehicle's pace, about the usual one
_LARGEST_PACE_STEP = 0.2  # of its logarithm
_LARGEST_Y_STEP = 1.0  # m
_MOST_STEPS = 16  # two or three do for a lone truck
_SETTLED = 0.01  # of the heaviest vehicle's weight: a step that moves less of any weight than this is the last
_Y_AS_SHARE = 0.05  # a step of 1 m across counts as such a share of the weight
_ROUNDING = 1e-9  # of a weight; a node that the strain says nothing of has that load or none, by chance
_SLOWER = 1.2  # times its present time on the deck, which a vehicle may take after the fit


@dataclass(frozen=True, eq=False)
class Fitted:
    """These vehicles explain some rows of the strain, and leave the `residual`."""

    crossings: list[Crossing]
    residual: Floats  # [row, gauge]

    @property
    def cost(self) -> float:
        return float(np.vdot(self.residual, self.residual))


class Linearised(NamedTuple):
    """The unknowns of each vehicle in turn are its loads, a step of the logarithm of its pace, and a step of its y."""

    jacobian: Floats  # [unknown, row and gauge]
    normal: Floats  # [unknown, unknown], with the priors
    pull: Floats  # of the priors, on each unknown
    pace_columns: list[int]  # of each vehicle; its loads stand before, and its y after


class Fitter:
    """Fits vehicles on one `scale`. Strain has the shape [row, gauge]."""

    def __init__(self, scale: Scale) -> None:
        self.scale = scale
        self.table = Table.of(scale.influence, scale.middle)
        self.scratch = self.scratch_for(self.table)
        self._ridge = _RIDGE * float((scale.influence.values**2).sum(axis=(1, 2)).max()) * scale.influence.step

    def scratch_for(self, table: Table) -> Floats:
        """Give room for the strain of a node at the least pace."""
        rows = math.ceil((table.last_x - table.first_x) / self.scale.least_pace) + 2
        return np.empty(rows * table.values.shape[2])

    def rows_of(self, crossings: Sequence[Crossing], count: int) -> slice:
        """Give those of `count` rows in which any of the vehicles strains the gauges, or would if it were slower."""
        starts = []
        stops = []
        for each in crossings:
            entry, way_out = sorted((self.table.first_x / each.pace, self.table.last_x / each.pace))
            starts.append(each.row + entry * _SLOWER)
            stops.append(each.last_row + way_out * _SLOWER + 1)
        return slice(min(max(int(min(starts)), 0), count), min(max(int(max(stops)), 0), count))

    def meet(self, one: Crossing, other: Crossing, reach: float | None = None) -> bool:
        """Tell whether two vehicles strain the gauges at once, or are both within `reach` metres of the middle."""
        stretch = (-reach, reach) if reach else (self.table.first_x, self.table.last_x)
        enters, leaves = one.rows_between(*stretch)
        other_enters, other_leaves = other.rows_between(*stretch)
        return enters < other_leaves and other_enters < leaves

    @staticmethod
    def free_unknowns(crossings: Sequence[Crossing]) -> Mask:
        """Mark the unknowns of `linearised` that are not held at zero."""
        return np.concatenate(
            [part for each in crossings for part in (each.loads > _ROUNDING * each.gross, [True, True])]
        )

    def strain_of(self, crossings: Sequence[Crossing], rows: slice, table: Table | None = None) -> Floats:
        """Give the strain that the vehicles cause in these rows, by the scale's table or by another."""
        scratch = self.scratch_for(table) if table else self.scratch
        table = table or self.table
        strain = np.zeros((rows.stop - rows.start, table.values.shape[2]))
        for each in crossings:
            nodes = each.row - rows.start, each.stride, each.loads
            add_strain(table, each.pace, each.y, STRAIN, *nodes, scratch, strain.ravel())
        return strain

    def linearised(self, crossings: Sequence[Crossing], rows: slice, variance: float) -> Linearised:
        """Give the least-squares problem about these vehicles. `variance` weighs the priors against the strain."""
        scale = self.scale
        count = sum(len(each.loads) + 2 for each in crossings)
        jacobian = np.zeros((count, (rows.stop - rows.start) * scale.gauge_count))
        stiffness = np.empty(count)
        pull = np.zeros(count)
        pace_columns = []
        column = 0
        for each in crossings:
            nodes = each.row - rows.start, each.stride, each.loads
            add_derivatives(self.table, each.pace, each.y, *nodes, self.scratch, jacobian[column:])
            stiffness[column : column + len(each.loads)] = self._ridge / abs(each.pace)
            column += len(each.loads)
            pace_columns.append(column)
            stiffness[column] = variance / _PACE_SPREAD**2
            pull[column] = stiffness[column] * math.log(scale.usual_pace / abs(each.pace))
            lane, spread = scale.expected_y(each.y)
            stiffness[column + 1] = variance / spread**2
            pull[column + 1] = stiffness[column + 1] * (lane - each.y)
            column += 2
        normal = jacobian @ jacobian.T
        normal.ravel()[:: count + 1] += stiffness
        return Linearised(jacobian, normal, pull, pace_columns)

    def fit(self, crossings: Sequence[Crossing], strain: Floats, rows: slice) -> Fitted:
        """Improve the vehicles so that they explain `strain`, which has just these rows."""
        variance = self.scale.variance_of(self.scale.section.misfit * strain)
        crossings = list(crossings)
        for _ in range(_MOST_STEPS):
            before = [self.scale.laid_out(each) for each in crossings]
            after = self._step(before, strain, rows, variance)
            crossings = [each for each in after if each.gross > 0]
            if not crossings or _is_settled(before, after):
                break
        return Fitted(crossings, strain - self.strain_of(crossings, rows))

    def _step(self, crossings: list[Crossing], strain: Floats, rows: slice, variance: float) -> list[Crossing]:
        problem = self.linearised(crossings, rows, variance)
        lowest = np.zeros(len(problem.pull))
        for column in problem.pace_columns:
            lowest[column] = -_LARGEST_PACE_STEP
            lowest[column + 1] = -_LARGEST_Y_STEP
        right_side = problem.jacobian @ strain.ravel() + problem.pull - problem.normal @ lowest
        found = lowest + _not_negative(problem.normal, right_side)
        stepped = []
        for each, column in zip(crossings, problem.pace_columns, strict=True):
            pace = abs(each.pace) * math.exp(min(found[column], _LARGEST_PACE_STEP))
            pace = min(max(pace, self.scale.least_pace), self.scale.most_pace)
            y = each.y + min(float(found[column + 1]), _LARGEST_Y_STEP)
            y = min(max(y, self.table.first_y), self.table.last_y)
            loads = found[column - len(each.loads) : column]
            stepped.append(Crossing(math.copysign(pace, each.pace), y, each.row, each.stride, loads, each.is_joined))
        return stepped


def _not_negative(normal: Floats, right_side: Floats) -> Floats:
    """Solve the normal equations for unknowns that are 0 or more."""
    factor, _ = lapack.dpotrf(normal)
    reduced, _ = lapack.dtrtrs(factor, right_side, trans=1)
    return np.asarray(nnls(factor, reduced)[0])


def _is_settled(before: Sequence[Crossing], after: Sequence[Crossing]) -> bool:
    """Tell whether a step has changed next to nothing. A light vehicle beside a heavy one need not be as still."""
    heaviest = max(each.gross for each in after)
    for old, new in zip(before, after, strict=True):
        change = abs(new.pace / old.pace - 1) + _Y_AS_SHARE * abs(new.y - old.y)
        if max(change * new.gross, abs(new.gross - old.gross) / 3) > _SETTLED * heaviest:
            return False
    return True
