"""One vehicle's way over the deck, as it is fitted to a window of strain."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spanwatch.numerics.arrays import Floats
from spanwatch.numerics.compiled import kernel

_EMPTY = 0.1  # of the largest load at a node; less is no axle
_END_SHARE = 0.06  # of the weight, which lies beyond each of its ends; a steering axle carries over twice that


@kernel
def _quantile(loads: Floats, share: float) -> float:
    """Give the place, counted in nodes, before which `share` of the load lies."""
    left = share * loads.sum()
    for node in range(len(loads)):
        if loads[node] > left:
            return float(node - 0.5 + left / loads[node])
        left -= loads[node]
    return (len(loads) - 1) / 2  # there is no load


@dataclass(frozen=True, eq=False)
class Crossing:
    """A crossing has the load of a vehicle at evenly spaced nodes. See `moving_loads` for rows, paces and nodes.

    The nodes are no axles: smoothing spreads each axle over several of them.
    """

    pace: float  # m in a row
    y: float  # m
    row: int  # of the first node
    stride: int  # rows from one node to the next
    loads: Floats  # in the unit of the influence surface
    is_joined: bool = False  # it was found as several that are coupled, and may be longer than a truck

    @cached_property
    def gross(self) -> float:
        return float(self.loads.sum())

    @property
    def last_row(self) -> int:
        return self.row + self.stride * (len(self.loads) - 1)

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The rows in which its front and its rear are at the middle of the instrumented spans."""
        front = _quantile(self.loads, _END_SHARE)
        rear = _quantile(self.loads, 1 - _END_SHARE)
        return self.row + self.stride * front, self.row + self.stride * rear

    @property
    def middle(self) -> float:
        """The row in which its middle is there."""
        return sum(self.ends) / 2

    @property
    def length(self) -> float:
        """The metres from its front to its rear, with what smoothing adds."""
        front, rear = self.ends
        return (rear - front) * abs(self.pace)

    @cached_property
    def widest_gap(self) -> tuple[float, float]:
        """The metres of its longest stretch without load, and the row in the middle of that."""
        loaded = np.flatnonzero(self.loads > _EMPTY * self.loads.max())
        if len(loaded) < 2:
            return 0.0, self.middle
        before = int(np.diff(loaded).argmax())
        first, last = (self.row + self.stride * loaded[before : before + 2]).tolist()
        return (last - first) * abs(self.pace), (first + last) / 2

    def parts(self) -> list["Crossing"]:
        """Give what lies ahead of its widest gap and what lies behind it, as two vehicles."""
        _, row = self.widest_gap
        is_front = self.row + self.stride * np.arange(len(self.loads)) < row
        return [replace(self, loads=self.loads * own) for own in (is_front, ~is_front)]

    def gap_to(self, other: "Crossing") -> float:
        """Give the rows from the rear of the one ahead to the front of the one behind."""
        return max(self.ends[0] - other.ends[1], other.ends[0] - self.ends[1])

    def joined_with(self, other: "Crossing") -> "Crossing":
        """Give one vehicle with the loads of both, and the pace and y of the heavier."""
        row = min(self.row, other.row)
        loads = np.zeros(max(self.last_row, other.last_row) - row + 1)
        for each in (self, other):
            loads[each.row - row : each.last_row - row + 1 : each.stride] += each.loads
        heavier = max(self, other, key=lambda each: each.gross)
        return replace(heavier, row=row, stride=1, loads=loads, is_joined=True)

    def rows_between(self, first_x: float, last_x: float) -> tuple[float, float]:
        """Give the rows in which it enters and leaves a stretch, whose ends are counted from that middle."""
        entry, way_out = sorted((first_x / self.pace, last_x / self.pace))
        front, rear = self.ends
        return front + entry, rear + way_out

    def relaid(self, reach: float, spacing: float) -> "Crossing":
        """Give the same load on nodes up to `spacing` metres apart, and `reach` to each side of its middle."""
        stride = max(int(spacing / abs(self.pace)), 1)
        to_each_side = math.ceil(reach / abs(stride * self.pace))
        row = round(self.middle) - stride * to_each_side
        count = 2 * to_each_side + 1
        if (row, stride, count) == (self.row, self.stride, len(self.loads)):
            return self
        nearest = np.rint((self.row - row + self.stride * np.arange(len(self.loads))) / stride).astype(int)
        loads = np.bincount(np.minimum(np.maximum(nearest, 0), count - 1), self.loads, count).astype(float, copy=False)
        return replace(self, row=row, stride=stride, loads=loads)
