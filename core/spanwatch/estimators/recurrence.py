"""The linear recurrence that every estimator is in steady state, and the kernel that runs it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spanwatch.arrays import Floats
from spanwatch.compiled import kernel


@kernel
def _run(columns: Floats, state: Floats, inputs: Floats, old: Floats, new: Floats, out: Floats) -> None:
    """[s; out] = M [s; y] for each row y of `inputs`. `columns` is Mᵀ; `old` and `new` are scratch space."""
    states, height = len(state), columns.shape[1]
    for i in range(states):
        old[i] = state[i]
    for row in range(inputs.shape[0]):
        for i in range(inputs.shape[1]):
            value = inputs[row, i]
            old[states + i] = value if math.isfinite(value) else 0.0
        new[:] = 0.0
        # Four columns a pass: the sums stay in registers, and the inner loop vectorises without reordering.
        for j in range(0, len(old), 4):
            a, b, c, d = old[j], old[j + 1], old[j + 2], old[j + 3]
            for i in range(height):
                new[i] = (
                    new[i] + a * columns[j, i] + b * columns[j + 1, i] + c * columns[j + 2, i] + d * columns[j + 3, i]
                )
        for i in range(states):
            old[i] = new[i]
        for i in range(out.shape[1]):
            out[row, i] = new[states + i]
    for i in range(states):
        state[i] = old[i]


@dataclass(frozen=True, eq=False)
class Recurrence:
    """out = H s + J y, and then s = F s + G y.

    `out` holds the estimates, followed by one innovation for each input. An input that the design leaves out has
    zero columns in G and J, so that all designs of one estimator share their state and their layout.
    """

    f: Floats
    g: Floats
    h: Floats
    j: Floats

    @classmethod
    def from_rows(cls, state: Floats, estimates: Floats, innovations: Floats) -> "Recurrence":
        """From the rows that give the next state, the estimates and the innovations in terms of [s; y]."""
        size, out = len(state), np.vstack([estimates, innovations])
        return cls(state[:, :size], state[:, size:], out[:, :size], out[:, size:])

    @property
    def estimates(self) -> int:
        return len(self.h) - len(self.g.T)

    @cached_property
    def spectral_radius(self) -> float:
        """Below 1, the filter forgets; otherwise the least bias drives it off without bound."""
        return float(np.abs(np.linalg.eigvals(self.f)).max()) if np.isfinite(self.f).all() else math.inf

    @cached_property
    def _columns(self) -> Floats:
        matrix = np.block([[self.f, self.g], [self.h, self.j]])
        return np.ascontiguousarray(np.pad(matrix, [(0, -len(matrix) % 4), (0, -matrix.shape[1] % 4)]).T)

    def run(self, state: Floats, inputs: Floats) -> Floats:
        """Advance `state`, in place, through `inputs`. An input that is not finite counts as 0."""
        out = np.empty((len(inputs), len(self.h)))
        width, height = self._columns.shape
        _run(self._columns, state, np.ascontiguousarray(inputs), np.zeros(width), np.zeros(height), out)
        return out
