"""Leave out a channel that has gone bad, and take it back when it is well again.

It works on the samples as they come from the logger. Every test but the range compares a channel with its own recent
past, and asks for something that no structure does: a step or a spike within one sample, a value that does not
change, an acceleration that keeps one sign. So a heavy truck or an earthquake is no fault.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spanwatch.arrays import Floats, Integers
from spanwatch.compiled import kernel
from spanwatch.grid import SECOND
from spanwatch.results import CHANNEL_STATES
from spanwatch.settings.site import Channel
from spanwatch.settings.units import GRAVITY

_FLAT, _CLIPPED, _RANGE, _SPIKING, _GRAVITY, _JUMP = range(1, 7)

HELD = 4  # samples are held back this long, so that a step or a spike is known before it goes on
_RANGES = {"acceleration": 50 * GRAVITY, "strain": 0.05, "displacement": 100.0}  # unless the channel gives its own
_LEAST_STRAIN_STEP = 10e-6
# Well above a structure's band, nothing real happens within one sample. Nearer to it, a blow can.
_LEAST_ACCELERATION_STEP, _LEAST_IN_BAND, _OVERSAMPLED = 0.1 * GRAVITY, 0.5 * GRAVITY, 250.0
_SUDDEN = 10.0  # times the RMS change from sample to sample
_LEAST_SHIFT = 0.01 * GRAVITY  # of an accelerometer's level
_GROSS = 0.4 * GRAVITY
_SWELL = 0.06  # s in which real shaking may grow e-fold
_LEARNING, _FLAT_AFTER, _SHIFTED_AFTER, _RETURN, _LONGEST_RETURN = 0.5, 1.0, 1.0, 1.0, 30.0  # s

_STATE = np.dtype(
    [
        ("limit", "f8"),
        ("least_step", "f8"),  # infinite for a kind that is only checked for its range
        ("vibrates", "?"),  # an accelerometer
        ("count", "i8"),  # samples that it has learnt from
        ("last", "f8"),
        ("quick", "f8"),  # mean square change from sample to sample, lately
        ("calm", "f8"),  # and over a longer time, with peaks cut off
        ("wild", "f8"),  # share of the last samples that changed by far more than that
        ("quantum", "f8"),  # the least change seen
        ("same", "i8"),  # samples for which the value has not changed
        ("usual_same", "f8"),
        ("entry", "f8"),  # the change that led to this value
        ("extremes", "f8", 2),
        ("rail", "f8"),  # an extreme at which it has stuck before
        ("sudden", "f8"),  # a sudden change that is being watched
        ("sudden_age", "i8"),
        ("returned", "?"),  # it has been undone
        ("level", "f8"),
        ("first_level", "f8"),
        ("smooth", "f8"),  # departure from the level, over a tenth of a second
        ("usual_smooth", "f8"),  # its mean square
        ("peak", "f8"),  # of the recent departures, which follows an earthquake but not a step
        ("shifted", "i8"),  # samples for which `smooth` has been far out, signed
        ("gross", "i8"),  # likewise the value itself
        ("reason", "i8"),
        ("well", "i8"),  # samples since the last sign of the fault, or since the return
        ("probation", "f8"),  # s of being well that it needs to return
    ],
    align=True,
)


class _Counts(NamedTuple):
    """In samples."""

    second: float
    shifted_after: int
    gross_after: int


@kernel
def _watch_sudden(state: Any, change: float, learnt: bool) -> int:
    """A change far beyond the usual is a step if nothing follows it, a spike if it is undone, and real if it rings."""
    if state.sudden_age:
        state.sudden_age += 1
        if not state.returned and abs(change + state.sudden) < 0.3 * abs(state.sudden):
            state.returned = True
        elif abs(change) > 0.3 * abs(state.sudden):
            state.sudden_age = 0
        if state.sudden_age > HELD:
            state.sudden_age = 0
            return _SPIKING if state.returned else _JUMP
    elif learnt and abs(change) > state.least_step and change**2 > _SUDDEN**2 * max(state.quick, state.calm):
        state.sudden, state.sudden_age, state.returned = change, 1, False
    return 0


@kernel
def _watch_sameness(state: Any, value: float, change: float, second: float) -> int:
    if change:
        state.usual_same += 0.01 * (min(state.same, 3 * state.usual_same + 3) - state.usual_same)
        state.same, state.entry, state.quantum = 0, abs(change), min(state.quantum, abs(change))
        return 0
    state.same += 1
    # A smooth peak is approached in small changes; a rail is run into.
    at_rail = value <= state.extremes[0] or value >= state.extremes[1]
    if at_rail and state.entry > 8 * state.quantum and state.usual_same < 0.3 and state.count > second:
        if state.same >= 6 or (state.same == 2 and value == state.rail):  # three alike may be chance, once
            return _CLIPPED
        state.rail = value if state.same == 2 else state.rail
    return _FLAT if state.same > max(_FLAT_AFTER * second, 30 * state.usual_same, 20) else 0


@kernel
def _run_length(length: int, value: float, threshold: float) -> int:
    """Signed: for how many samples `value` has been beyond the threshold on one side."""
    if abs(value) <= threshold:
        return 0
    return max(length, 0) + 1 if value > 0 else min(length, 0) - 1


@kernel
def _has_fallen(state: Any, value: float) -> bool:
    """Whether an accelerometer that began at 1 g, up or down, now reads about none."""
    upright = state.vibrates and abs(abs(state.first_level) / GRAVITY - 1) < 0.3
    return bool(upright and abs(value / state.first_level) < 0.6)


@kernel
def _watch_level(state: Any, value: float, counts: _Counts, alone: bool) -> int:
    """An accelerometer's level. `alone` says that no other one has been moved with it."""
    departure = value - state.level
    state.smooth += (departure - state.smooth) * min(10 / counts.second, 1.0)
    usual = 5 * math.sqrt(state.usual_smooth)
    state.shifted = _run_length(state.shifted, state.smooth, max(_LEAST_SHIFT, usual))
    state.gross = _run_length(state.gross, departure, max(_GROSS, 4 * state.peak))
    quickest = max(state.peak, _GROSS / 8) * (1 + 1 / (_SWELL * counts.second))
    state.peak = min(max(abs(departure), state.peak * (1 - 0.5 / counts.second)), quickest)
    fallen = _has_fallen(state, value)
    if abs(state.gross) >= counts.gross_after and (fallen or alone):
        return _GRAVITY if fallen else _JUMP
    if abs(state.shifted) >= counts.shifted_after and (fallen or alone):
        return _GRAVITY if fallen else _JUMP
    return 0


@kernel
def _learn(state: Any, value: float, change: float, second: float) -> None:
    state.count += 1
    start, slowly = 1 / state.count, 1 / (20 * second)
    if not state.sudden_age:
        state.quick += (change**2 - state.quick) * max(start, min(10 / second, 0.2))
    ceiling = math.inf if state.count < second else max(9 * state.calm, (state.least_step / _SUDDEN) ** 2)
    state.calm += (min(change**2, ceiling) - state.calm) * max(start, slowly)
    state.extremes[0], state.extremes[1] = min(state.extremes[0], value), max(state.extremes[1], value)
    if not state.shifted or state.count < 2 * second:
        state.level += (value - state.level) * max(start, 4 * slowly)
    if state.count < 2 * second:
        state.first_level = state.level
    ceiling = math.inf if state.count < 2 * second else max(9 * state.usual_smooth, (_LEAST_SHIFT / 5) ** 2)
    state.usual_smooth += (min(state.smooth**2, ceiling) - state.usual_smooth) * max(start, 4 * slowly)


@kernel
def _examine(state: Any, value: float, counts: _Counts, alone: bool, at_rest: bool) -> tuple[int, int]:
    """The sign of a fault in this sample, if any, and for how many samples it has been going on."""
    if abs(value) >= state.limit:
        return (_CLIPPED if math.isinf(value) else _RANGE), 0
    if math.isinf(state.least_step):
        return 0, 0
    change = 0.0 if math.isnan(state.last) else value - state.last
    state.last, learnt = value, state.count > _LEARNING * counts.second
    far = learnt and abs(change) > state.least_step and change**2 > _SUDDEN**2 * state.calm
    state.wild += (far - state.wild) * min(2 / counts.second, 0.1)
    sudden = _watch_sudden(state, change, learnt)
    same = 0 if at_rest else _watch_sameness(state, value, change, counts.second)
    level = _watch_level(state, value, counts, alone) if state.vibrates and state.count else 0
    if same:
        return same, state.same
    if level and state.count > 2 * counts.second:
        return level, max(abs(state.shifted), abs(state.gross)) + round(0.3 * counts.second)
    if sudden:
        return (_GRAVITY if sudden == _JUMP and _has_fallen(state, value) else sudden), HELD
    if state.wild > 0.3 and alone:
        return _SPIKING, round(counts.second)
    if not state.reason:
        _learn(state, value, change, counts.second)
    return 0, 0


@kernel
def _recover(state: Any, value: float, second: float) -> None:
    """One more sample without a sign of the fault."""
    state.well += 1
    if state.reason == _JUMP or (state.reason == _FLAT and not state.count > 2 * second):
        state.level += (value - state.level) / state.well  # the new level is taken as it is
    elif state.reason and state.vibrates and abs(state.smooth) > _GROSS / 2:
        state.well = 0 if state.reason == _GRAVITY else state.well
    if state.reason and state.well >= state.probation * second:
        state.reason, state.well, state.shifted, state.smooth = 0, 0, 0, 0.0


@kernel
def _check(values: Floats, start: int, states: Any, counts: _Counts, found: Integers) -> int:
    """Blank the bad samples from row `start` on. Each new fault gives a row of `found`: row, channel, reason, age."""
    faults = 0
    for row in range(start, len(values)):
        disturbed, at_rest = 0, True
        for i in range(len(states)):
            disturbed += not states[i].reason and (states[i].shifted != 0 or states[i].wild > 0.05)
            at_rest = at_rest and values[row, i] == 0 and not states[i].calm
        for i in range(len(states)):
            state, value = states[i], values[row, i]
            if math.isnan(value):
                state.last, state.sudden_age = math.nan, 0
                continue
            own = not state.reason and (state.shifted != 0 or state.wild > 0.05)
            reason, age = _examine(state, value, counts, disturbed == own, at_rest)
            if not reason:
                _recover(state, value, counts.second)
            else:
                if not state.reason:  # one that keeps failing has to stay well for longer each time
                    again = state.well < _LONGEST_RETURN * counts.second and state.probation > 0
                    state.probation = min(2 * state.probation, _LONGEST_RETURN) if again else _RETURN
                    values[max(row - min(age, HELD), 0) : row, i] = math.nan
                if (not state.reason or reason > max(state.reason, _SPIKING)) and faults < len(found):
                    found[faults, 0], found[faults, 1], found[faults, 2], found[faults, 3] = row, i, reason, age
                    state.reason, faults = reason, faults + 1
                state.well = 0
                if reason == _JUMP:
                    state.level, state.smooth, state.shifted, state.gross = value, 0.0, 0, 0
            if state.reason:
                values[row, i] = math.nan
    return faults


@dataclass(frozen=True)
class Fault:
    channel: str
    reason: str
    began: int  # ns
    seen: int  # ns; the channel is left out from here on

    @property
    def moves_the_zero(self) -> bool:
        return self.reason == CHANNEL_STATES[_JUMP]


class Health:
    """For channels that are sampled together, in SI. `period` is that of the structure's first mode."""

    def __init__(self, channels: Mapping[str, Channel], rate: float, period: float) -> None:
        self._names = list(channels)
        self._rate = rate
        self._counts = _Counts(
            float(rate), round(max(_SHIFTED_AFTER, 0.8 * period) * rate) + 1, max(round(0.02 * rate), HELD)
        )
        steps = {
            "acceleration": _LEAST_ACCELERATION_STEP if rate >= _OVERSAMPLED else _LEAST_IN_BAND,
            "strain": _LEAST_STRAIN_STEP,
        }
        self._states = states = np.zeros(len(channels), _STATE)
        states["limit"] = [c.range * c.unit_in_si if c.range else _RANGES[c.kind] for c in channels.values()]
        states["least_step"] = [steps.get(c.kind, math.inf) if c.checked else math.inf for c in channels.values()]
        states["vibrates"] = [channel.kind == "acceleration" for channel in channels.values()]
        states["last"], states["quantum"], states["extremes"] = math.nan, math.inf, (math.inf, -math.inf)
        self._times: Integers = np.empty(0, np.int64)
        self._values = np.empty((0, len(channels)))

    @property
    def reasons(self) -> dict[str, str]:
        """Why each channel is left out now, or "ok"."""
        return {
            name: CHANNEL_STATES[reason]
            for name, reason in zip(self._names, self._states["reason"].tolist(), strict=True)
        }

    def process(self, times: Integers, values: Floats) -> tuple[Integers, Floats, list[Fault]]:
        """The rows that are no longer held back, with NaN for bad samples, and the faults that have begun."""
        held = len(self._times)
        times, values = np.concatenate([self._times, times]), np.concatenate([self._values, values])
        found = np.empty((values.shape[1] * (4 + round(len(values) / self._rate) * 4), 4), np.int64)
        breaks = np.flatnonzero(np.abs(np.diff(times[max(held - 1, 0) :]) * self._rate / SECOND - 1) > 0.75) + max(
            held, 1
        )
        faults = []
        for start, stop in zip([held, *breaks], [*breaks, len(times)], strict=True):
            for row, channel, reason, age in found[
                : _check(values[:stop], start, self._states, self._counts, found)
            ].tolist():
                seen = int(times[row])
                faults.append(
                    Fault(self._names[channel], CHANNEL_STATES[reason], seen - round(age * SECOND / self._rate), seen)
                )
            if stop < len(times):  # across a gap, any change is possible
                self._states["last"], self._states["sudden_age"] = math.nan, 0
        self._times, self._values = times[-HELD:].copy(), values[-HELD:].copy()
        return times[:-HELD], values[:-HELD], faults

    def finish(self) -> tuple[Integers, Floats]:
        rows = self._times, self._values
        self._times, self._values = self._times[:0], self._values[:0]
        return rows
