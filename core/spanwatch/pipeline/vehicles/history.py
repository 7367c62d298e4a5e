"""Keep the recent rows of a stream."""

import numpy as np

from spanwatch.numerics.arrays import Floats


class History:
    """A history holds unbroken rows with so many `columns`, from the index `first` up to `end`."""

    def __init__(self, columns: int) -> None:
        self.first = 0
        self.end = 0
        self._blocks = [np.empty((0, columns))]

    def add(self, first: int, rows: Floats) -> None:
        """Add rows from this index on. If they do not follow the last ones, all before them is forgotten."""
        if first != self.end:
            self.first = first
            self._blocks = []
        self._blocks.append(rows)
        self.end = first + len(rows)

    def between(self, start: int, stop: int) -> Floats:
        """Give those of these rows that it has."""
        if len(self._blocks) > 1:
            self._blocks = [np.concatenate(self._blocks)]
        return self._blocks[0][max(start - self.first, 0) : max(stop - self.first, 0)]

    def forget_before(self, index: int) -> None:
        index = min(max(index, self.first), self.end)
        self._blocks = [self.between(index, self.end)]
        self.first = index
