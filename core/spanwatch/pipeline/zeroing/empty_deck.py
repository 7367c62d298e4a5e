"""Take the thermal baseline off strain gauges, and leave slow and standing loads in.

Each gauge's baseline is a Kalman filter (`gauge_filter`), which is updated while the deck is empty. Strain is averaged
over windows of whole periods, and the deck counts as empty when the last few windows are steady and lie where the
baselines expect them.

It never locks up:

- The longer a filter coasts, the wider it looks, until any steady level is accepted.
- A steady level that is lighter than the baseline shows that the baseline was taken under load.
- A step of one gauge that no load could cause without moving the others is that gauge's new baseline.
- Where nothing is ever steady, it leans on the lightest moment of the last minute.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spanwatch.numerics.arrays import Flags, Floats, Mask
from spanwatch.numerics.compiled import inlined, kernel
from spanwatch.numerics.structs import Structs, zeroed_structs
from spanwatch.pipeline.zeroing.gauge_filter import (
    DRIFT_TIME,
    TRAFFIC_MEMORY,
    TREND_MEMORY,
    WANDER,
    WINDOWS,
    Gauge,
    close_window,
    coast,
    gate,
    is_calm,
    reset,
    update,
)
from spanwatch.pipeline.zeroing.load_sum import load_sum_of
from spanwatch.results.quality import Quality

_SHORTEST_WINDOW = 0.5  # s, rounded up to whole periods so that the first mode averages out
_FEWEST_SAMPLES = 5  # in a window, so that it has a variance at any rate
_STEADY = 3.0  # largest variance among the windows, over what noise explains
_MOSTLY = 0.5  # of the windows; where more are steady, what shakes the deck is wind and not traffic
_CONFIRMING = 3.0  # s that a lighter level or a gauge's step must last
_STANDING = 15.0  # s after which a steady level is a standing load, and no longer one that creeps away
_GAIN_ERROR = 0.03  # share by which gauges may differ, when their readings are weighed against each other
_BEYOND_DOUBT = 2  # times its gate: a gauge that a load moved this far would not have stayed within it
_LIGHTEST_OF = 60.0  # s over which the lightest moment is sought
_EARLY_SEARCH_SHARE = 0.5  # of the time since the start, if that is shorter, so that a first baseline comes soon
_BUSY_RATIO = 4  # times the noise variance: windows that vary more than this show traffic
_LEAN_SHARE = 0.5  # of the way to the lightest moment, which may itself have had a load
_LONGEST_WARMING = 120.0  # s to wait for a first empty deck
_UNKNOWN_LEVEL = 50e-6  # strain: the sigma of a baseline that has not been seen yet
_UNKNOWN_TREND = 3  # times the drift per `DRIFT_TIME`: the sigma of a trend that has not been seen yet
_MARGIN_SIGMAS = 3  # a gauge's margin is a bound on its error, and so counts as this many sigmas
_WARMING = int(Quality.WARMING)


class _Deck:
    """What the gauges together have shown of the deck. Loads are in the units of the weighted sum of strain."""

    phase: int  # samples into the current window
    age: float  # s since the search for an empty deck began
    found: bool  # a gauge that is delivering has seen an empty deck
    search_time: float  # s over which `lightest` was sought
    lightest: float  # the least load in that time
    heaviest: float  # the greatest load, fading
    steady_share: float  # of the recent windows, fading
    rejected_time: float  # s for which the level has been steady, but not where the baselines expect it
    doubt_time: float  # s for which a steady level has spoken against the baselines


class _Setup(NamedTuple):
    """What stays the same while the same gauges are present."""

    size: int  # samples in a window
    seconds: float  # and its length
    drift: float  # strain
    weights: Floats  # these three are the fields of a `LoadSum`
    uplift: float
    coupling: Floats


@inlined
def _is_own_step(gauges: Structs[Gauge], ready: Mask, suspect: int, coupling: float) -> bool:
    """Tell whether a load that moved the `suspect` gauge this far would have moved another one beyond doubt."""
    least_effect = coupling * abs(gauges[suspect].residual)
    for i in range(len(gauges)):
        if ready[i] and i != suspect and least_effect < _BEYOND_DOUBT * gate(gauges[i]):
            return False
    return coupling > 0


@inlined
def _lean_on_lightest(gauges: Structs[Gauge], deck: _Deck, ready: Mask, load: float, seconds: float) -> None:
    """Under unbroken traffic, move a baseline that is less certain than the lightest moment towards it."""
    if deck.search_time == 0 or load < deck.lightest:
        deck.lightest = load
        for i in range(len(gauges)):
            gauges[i].lightest_residual = gauges[i].residual if ready[i] else 0.0
    deck.search_time += seconds
    if deck.search_time < min(_LIGHTEST_OF, deck.age * _EARLY_SEARCH_SHARE):
        return
    deck.search_time = 0.0
    for i in range(len(gauges)):
        gauge = gauges[i]
        if not ready[i]:
            continue
        if not gauge.found:
            gauge.level += gauge.lightest_residual
        elif gauge.covariance[0] > gauge.traffic_variance > _BUSY_RATIO * gauge.noise_variance:
            reset(gauge, gauge.lightest_residual * _LEAN_SHARE, gauge.traffic_variance)


@inlined
def _update_baselines(gauges: Structs[Gauge], deck: _Deck, setup: _Setup, ready: Mask, steady: bool) -> None:
    """Decide from the measured window whether the deck is empty, and correct the `ready` gauges' baselines."""
    weights = setup.weights
    seconds = setup.seconds
    load = 0.0
    load_variance = 0.0
    unsigned_load = 0.0
    outliers = 0  # gauges outside their gates
    suspect = 0  # the last of those
    for i in range(len(gauges)):
        if ready[i]:
            gauge = gauges[i]
            load += weights[i] * gauge.residual
            load_variance += (weights[i] * gate(gauge)) ** 2
            unsigned_load += abs(weights[i] * gauge.residual)
            if abs(gauge.residual) > gate(gauge):
                outliers += 1
                suspect = i
    deck.heaviest = max(deck.heaviest * (1 - seconds / TREND_MEMORY), load)
    if not steady:
        deck.rejected_time = 0.0
        _lean_on_lightest(gauges, deck, ready, load, seconds)
        return
    load_gate = math.sqrt(load_variance)
    lighter = -load > load_gate + _GAIN_ERROR * unsigned_load + setup.uplift * deck.heaviest
    empty = not outliers and load <= load_gate  # all gauges together show a fainter load than any one
    stepped = outliers == 1 and _is_own_step(gauges, ready, suspect, setup.coupling[suspect])
    in_doubt = outliers > 0 and (lighter or stepped)
    deck.doubt_time = deck.doubt_time + seconds if in_doubt else 0.0
    deck.search_time = 0.0
    for i in range(len(gauges)):
        gauge = gauges[i]
        if ready[i] and empty:
            update(gauge, seconds, deck.rejected_time > _STANDING)
        elif ready[i] and deck.doubt_time >= _CONFIRMING and (i == suspect or not stepped):
            reset(gauge, gauge.residual, gauge.noise_variance)
    deck.rejected_time = 0.0 if empty else deck.rejected_time + seconds


@inlined
def _end_window(gauges: Structs[Gauge], deck: _Deck, setup: _Setup, ready: Mask) -> None:
    """Step every filter by one window, and set `ready` for the gauges that were present in all the last windows."""
    deck.phase = 0
    deck.age += setup.seconds
    deck.found = False
    spread = 0.0
    ready_count = 0
    calm = True
    for i in range(len(gauges)):
        gauge = gauges[i]
        coast(gauge, setup.seconds, setup.drift)
        if gauge.age >= setup.size:
            spread += close_window(gauge, setup.size, setup.seconds)
        gauge.total = 0.0
        gauge.squares = 0.0
        ready[i] = gauge.age >= WINDOWS * setup.size
        ready_count += ready[i]
        calm &= is_calm(gauge) or not ready[i]
        deck.found |= gauge.found and gauge.age > 0
    if ready_count:
        steady = spread < _STEADY * ready_count
        deck.steady_share += (steady - deck.steady_share) * min(setup.seconds / TRAFFIC_MEMORY, 1.0)
        # Dense traffic shakes the deck so hard that a load which changes little would pass as steady.
        _update_baselines(gauges, deck, setup, ready, steady and (calm or deck.steady_share > _MOSTLY))


@kernel
def _subtract(
    strain: Floats,
    gauges: Structs[Gauge],
    deck_array: Structs[_Deck],
    setup: _Setup,
    ready: Mask,
    out: Floats,
    sigmas: Floats,
    flags: Flags,
) -> None:
    """Fill `out`, `sigmas` and `flags` with what `process` gives. `ready` is scratch space, shape (gauges,)."""
    deck = deck_array[0]
    for row in range(len(strain)):
        for i in range(len(gauges)):
            gauge = gauges[i]
            value = strain[row, i]
            out[row, i] = math.nan
            sigmas[row, i] = 0.0
            if math.isnan(value):
                gauge.age = 0
                continue
            if gauge.age == 0 and not gauge.found:
                gauge.level = value
            gauge.age += 1
            zeroed = value - gauge.level - gauge.trend * deck.phase / setup.size
            gauge.total += zeroed
            gauge.squares += zeroed**2
            if deck.found and not gauge.found:  # the others go on without it, until the deck is next empty
                continue
            # A baseline in doubt may be wrong by as much as the level that speaks against it.
            doubt = abs(gauge.residual) if deck.doubt_time else max(gauge.margin - WANDER, 0.0) / _MARGIN_SIGMAS
            out[row, i] = zeroed
            sigmas[row, i] = math.sqrt(gauge.covariance[0] + doubt**2)
            if deck.doubt_time or (not gauge.found and deck.age < _LONGEST_WARMING):
                flags[row] = _WARMING
        deck.phase += 1
        if deck.phase == setup.size:
            _end_window(gauges, deck, setup, ready)


def window_size(rate: float, period: float) -> int:
    """Give the samples in a window at `rate` Hz, for a first mode of that `period` in s."""
    periods = math.ceil(_SHORTEST_WINDOW / period)
    return max(round(periods * period * rate), _FEWEST_SAMPLES)


class EmptyDeckBaselines:
    """Finds the baselines of gauges that are sampled at `rate` Hz, and subtracts them.

    `influence` is each gauge's strain under a downward load at each place, shape (gauges, places), to any scale.
    `period` is the first mode's in s, and `drift` how far a baseline leaves its trend in ten minutes, as a strain.
    `wanders` has, for each gauge, the strain by which it strays from one window to the next.
    """

    def __init__(
        self, influence: Floats, rate: float, period: float, drift: float, wanders: Sequence[float] = ()
    ) -> None:
        self._size = window_size(rate, period)
        self._seconds = self._size / rate
        self._drift = drift
        # The mask of present gauges comes as bytes, since an array cannot be a key.
        self._load_sum = lru_cache(64)(lambda present: load_sum_of(influence, np.frombuffer(present, bool)))
        self._gauges = zeroed_structs(Gauge, len(influence))
        trend_sigma = _UNKNOWN_TREND * drift * self._seconds / DRIFT_TIME
        for gauge in self._gauges:
            gauge.covariance[0] = _UNKNOWN_LEVEL**2
            gauge.covariance[2] = trend_sigma**2
        for gauge, wander in zip(self._gauges, wanders, strict=False):
            gauge.wander = wander
        self._deck = zeroed_structs(_Deck, 1)

    def process(self, strain: Floats, present: Mask) -> tuple[Floats, Floats, Flags]:
        """Take `strain`, shape (rows, gauges), in which every row has just the `present` gauges.

        Give the strain from loads and the sigma of its baseline, both of that shape, and each row's quality flags.
        """
        strain = np.ascontiguousarray(strain)
        out = np.empty(strain.shape)
        sigmas = np.empty(strain.shape)
        flags = np.zeros(len(strain), np.uint8)
        ready = np.zeros(len(present), bool)
        load_sum = self._load_sum(present.tobytes())
        setup = _Setup(self._size, self._seconds, self._drift, *load_sum)
        _subtract(strain, self._gauges, self._deck, setup, ready, out, sigmas, flags)
        return out, sigmas, flags

    def saved(self) -> list[list[float]]:
        """Give each gauge's level, trend per second and three covariances, or nothing if it has no baseline yet."""
        scales = self._window_scales()
        rows = []
        for gauge in self._gauges:
            values = np.array([gauge.level, gauge.trend, *gauge.covariance]) / scales
            rows.append(values.tolist() if gauge.found else [])
        return rows

    def restore(self, saved: list[list[float]]) -> None:
        """Take back what `saved` gave. A gauge whose values are missing or not finite is left as it is."""
        for gauge, row in zip(self._gauges, saved, strict=True):
            if not row:
                continue
            values = self._window_scales() * row
            if np.isfinite(values).all():
                gauge.level = values[0]
                gauge.trend = values[1]
                gauge.covariance[:] = values[2:]
                gauge.found = True

    def _window_scales(self) -> Floats:
        """Give the factors that turn the five saved values from per second into per window."""
        return np.asarray(self._seconds ** np.array([0, 1, 0, 1, 2]))

    def forget(self, gauge: int) -> None:
        """Have the baseline of the gauge with this index found anew. Its trend is kept."""
        forgotten = self._gauges[gauge]
        forgotten.found = False
        forgotten.age = 0
        forgotten.covariance[0] = _UNKNOWN_LEVEL**2
        forgotten.covariance[1] = 0.0
        if not any(each.found for each in self._gauges):
            self._deck[0].age = 0.0
            self._deck[0].found = False

    def skip(self, seconds: float) -> None:
        """Allow for a pause of `seconds`, in which the baselines have drifted unseen."""
        self._deck[0].phase = 0
        windows = round(min(seconds, TREND_MEMORY) / self._seconds)
        for index, gauge in enumerate(self._gauges):
            gauge.age = 0
            gauge.total = 0.0
            gauge.squares = 0.0
            for _ in range(windows):
                coast(gauge, self._seconds, self._drift)
            if seconds > TREND_MEMORY:
                self.forget(index)
