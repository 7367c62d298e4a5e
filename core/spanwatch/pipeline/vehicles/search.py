"""Find the vehicles in a window of strain, one after another, each where most is left unexplained."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.vehicles.crossing import Crossing
from spanwatch.pipeline.vehicles.fitting import Fitted, Fitter
from spanwatch.pipeline.vehicles.moving_loads import Table, match
from spanwatch.pipeline.vehicles.scale import Scale

_TRIAL_REACH = 7.0  # m to each side, of the load that is tried: between a car's and a long truck's
# These speeds are tried, in m/s; a fit finds its way from the nearest. The slow ones cost most, and so are tried only
# where the slowest of the fast ones does best.
_FAST = 42 / 1.3 ** np.arange(6)
_SLOW = 42 / 1.3 ** np.arange(5, 11)
_TRIAL_OFFSETS = np.arange(-9.0, 9.1, 3.0)  # m, of the load from the gauge that shows most
_LANE_WIDTH = 2.5  # m: vehicles that are closer across the deck than this cannot pass each other
_OTHER_WAY = 0.8  # of the best trial's gain; if a trial in the other direction reaches that, both are fitted
_FAINTEST = 0.2  # of the least truck's strain: a lighter vehicle is not looked for
_NOISE_PEAK = 6.0  # times the noise's RMS, which noise alone does not reach
_NEAR = 1.0  # s to each side of a peak, in which a vehicle has to explain something
_EXPLAINED = 0.1  # of what is left there
_POOR = 1.5  # times the usual misfit; a vehicle that fits worse is looked for once more
_STRAYING = 0.5  # m from its lane's middle, beyond which a truck is tried as two side by side
_EXPLAINED_BY_TWO = 0.5  # of what is left while it crosses, which two have to explain
_MOST_DIVISIONS = 4  # after each new vehicle
_AXLE_SPACING = 10.0  # m, from a tractor's last axle to its trailer's first, which no car keeps at speed
_MOST_MET = 4  # vehicles that are fitted again with a new one, which bounds the work in dense traffic
_PASSING = 0.1  # of their speeds; where no lanes are told apart, vehicles that differ by more may pass each other
_MOST_TRIES_PER_SECOND = 1.5  # which bounds the work on strain that no traffic explains


class Search:
    """This searches strain of the shape [row, gauge], with the gauges of `scale`."""

    def __init__(self, scale: Scale) -> None:
        self.fitter = Fitter(scale)
        self._scale = scale
        self._trial_table = Table.of(scale.axle_influence.spread(max(_TRIAL_REACH, scale.node_reach)), scale.middle)
        self._scratch = self.fitter.scratch_for(self._trial_table)
        self._fast_trials = _trials(scale, _FAST)
        self._slow_trials = _trials(scale, _SLOW)
        self._near = scale.rows_in(_NEAR)

    def vehicles(self, strain: Floats) -> Fitted:
        """Give the trucks, and the cars that were on the deck with one."""
        scale = self._scale
        least = scale.least * scale.strength
        size = np.abs(strain).max(axis=1)
        faintest = np.maximum(max(_FAINTEST * least, _NOISE_PEAK * scale.noise), scale.section.misfit * size)
        nearby = np.ones(4 * self._near + 1)
        is_open = np.convolve(size > least / 2, nearby)[2 * self._near : -2 * self._near] > 0
        found = Fitted([], strain)
        for _ in range(round(_MOST_TRIES_PER_SECOND * len(strain) * scale.seconds) + 1):
            left = np.abs(found.residual).max(axis=1)
            left *= is_open & (left > faintest)
            row = int(left.argmax())
            if not left[row]:
                break
            near = slice(max(row - self._near, 0), row + self._near + 1)
            # A vehicle that explains less than the model's own error may be just that.
            needed = _EXPLAINED * _energy(found.residual[near]) + scale.section.misfit**2 * _energy(strain[near])
            better = self._with_another(found, row, found.cost - needed)
            if better:
                found = self._divided(better, strain)
            else:
                is_open[near] = False
        for middle in [each.middle for each in found.crossings]:
            found = self._reconsidered(found, middle, strain)
        return self._joined(found, strain)

    def rehearse(self) -> None:
        """Find one made-up truck. That compiles the kernels, so that a node need not do it under the first real one."""
        scale = self._scale
        row = math.ceil(scale.half_length / scale.usual_pace)
        truck = Crossing(scale.usual_pace, float(scale.influence.y[0]), row, 1, np.array([2 * scale.least]))
        self.vehicles(self.fitter.strain_of([truck], slice(0, 2 * row)))

    def _joined(self, found: Fitted, strain: Floats) -> Fitted:
        """Join the parts of each long vehicle from its front to its rear, unless that fits clearly worse."""
        refused: set[tuple[Crossing, Crossing]] = set()
        while True:
            pairs = combinations(sorted(found.crossings, key=lambda each: each.middle), 2)
            pair = next((each for each in pairs if each not in refused and self._scale.can_join(*each)), None)
            if pair is None:
                return found
            without = self._without(self._without(found, pair[0]), pair[1])
            whole = pair[0].joined_with(pair[1])
            joined = self._refitted(without, [whole], found.cost + self._model_error(whole, strain), may_touch=True)
            if joined is None:
                refused.add(pair)
            found = joined or found

    def _model_error(self, vehicle: Crossing, strain: Floats) -> float:
        """Give the cost that the model's own error has while this vehicle crosses."""
        rows = self.fitter.rows_of([vehicle], len(strain))
        return self._scale.section.misfit**2 * _energy(strain[rows])

    def _divided(self, found: Fitted, strain: Floats) -> Fitted:
        """Divide each vehicle that is too long at its widest gap, unless that fits clearly worse."""
        for _ in range(_MOST_DIVISIONS):
            vehicle = next(filter(self._scale.is_too_long, found.crossings), None)
            if vehicle is None:
                break
            allowed = found.cost + self._model_error(vehicle, strain)
            divided = self._refitted(self._without(found, vehicle), vehicle.parts(), allowed)
            if divided is None or self._has_loose_axle(divided.crossings):
                break
            found = divided
        return found

    def _has_loose_axle(self, crossings: Sequence[Crossing]) -> bool:
        """Tell whether a light vehicle is so close to a truck that it is rather one of that truck's axles."""
        for pair in combinations(crossings, 2):
            light, heavy = sorted(pair, key=lambda each: each.gross)
            is_close = light.gap_to(heavy) * abs(heavy.pace) < _AXLE_SPACING
            if light.gross < self._scale.least <= heavy.gross and is_close and self._scale.are_coupled(light, heavy):
                return True
        return False

    def _without(self, found: Fitted, vehicle: Crossing) -> Fitted:
        own = self.fitter.strain_of([vehicle], slice(0, len(found.residual)))
        return Fitted([each for each in found.crossings if each is not vehicle], found.residual + own)

    def _reconsidered(self, found: Fitted, middle: float, strain: Floats) -> Fitted:
        """Try the vehicle that is nearest to this row as two side by side if it strays, and anew if it fits poorly."""
        scale = self._scale
        vehicle = min(found.crossings, key=lambda each: abs(each.middle - middle))
        rows = self.fitter.rows_of([vehicle], len(strain))
        left = _energy(found.residual[rows])
        is_poor = left > (_POOR * scale.section.misfit) ** 2 * _energy(strain[rows]) and len(found.crossings) > 1
        side_by_side = self._in_two_lanes(vehicle)
        if not (is_poor or side_by_side):
            return found
        without = self._without(found, vehicle)
        better = None
        if side_by_side:
            better = self._refitted(without, side_by_side, found.cost - _EXPLAINED_BY_TWO * left)
        if is_poor and not better:
            own = without.residual - found.residual
            better = self._with_another(without, int((without.residual * own).sum(axis=1).argmax()), found.cost)
        return better or found

    def _in_two_lanes(self, vehicle: Crossing) -> list[Crossing]:
        """Give the two vehicles side by side that would have this one's weight and y, if it strays between lanes."""
        for one, other in pairwise(self._scale.section.lane_lines):
            if one + _STRAYING < vehicle.y < other - _STRAYING and vehicle.gross > self._scale.least:
                share = (vehicle.y - one) / (other - one)
                return [
                    replace(vehicle, y=one, loads=(1 - share) * vehicle.loads),
                    replace(vehicle, y=other, loads=share * vehicle.loads),
                ]
        return []

    def _with_another(self, found: Fitted, row: int, cost: float) -> Fitted | None:
        """Add the vehicle that best explains what is left in this row, if that brings the cost below `cost`."""
        best = None
        for guess in self._guesses(found.residual, row):
            best = self._refitted(found, [guess], best.cost if best else cost) or best
        return best

    def _guesses(self, residual: Floats, row: int) -> list[Crossing]:
        """Try loads of many speeds and lanes near the gauge that shows most in this row, and give the best."""
        guesses = self._best_of(self._fast_trials.copy(), residual, row)
        slowest = float(np.abs(self._fast_trials[-1, 0]))
        if any(abs(each.pace) == slowest for each in guesses):
            return self._best_of(self._slow_trials.copy(), residual, row)
        return guesses

    def _best_of(self, trials: Floats, residual: Floats, row: int) -> list[Crossing]:
        gauge_x = self._scale.gauge_x[np.abs(residual[row]).argmax()]
        trials[:, 2] = np.rint(row - (gauge_x + trials[:, 2]) / trials[:, 0])
        sums = np.empty((len(trials), 2))
        match(self._trial_table, residual.ravel(), trials, self._scratch, sums)
        products = np.maximum(sums[:, 0], 0)
        loads = np.divide(products, sums[:, 1], out=np.zeros(len(trials)), where=sums[:, 1] > 0)
        gains = loads * products
        half = len(trials) // 2
        each_way = [int(gains[:half].argmax()), half + int(gains[half:].argmax())]
        best = [i for i in each_way if gains[i] > _OTHER_WAY * gains.max()]
        return [
            Crossing(float(trials[i, 0]), float(trials[i, 1]), int(trials[i, 2]), 1, loads[i : i + 1]) for i in best
        ]

    def _refitted(self, found: Fitted, added: list[Crossing], cost: float, may_touch: bool = False) -> Fitted | None:
        """Fit more vehicles together with those that they meet. Give all, if their cost is then below `cost`."""
        fitter = self.fitter
        met = [each for each in found.crossings if any(fitter.meet(each, new) for new in added)]
        met = sorted(met, key=lambda each: abs(each.middle - added[0].middle))[:_MOST_MET]
        rows = fitter.rows_of([*map(self._scale.laid_out, [*met, *added]), *met], len(found.residual))
        fitted = fitter.fit([*met, *added], found.residual[rows] + fitter.strain_of(met, rows), rows)
        residual = found.residual.copy()
        residual[rows] = fitted.residual
        tried = Fitted([each for each in found.crossings if each not in met] + fitted.crossings, residual)
        is_better = fitted.crossings and tried.cost < cost and (may_touch or not self._any_collide(fitted.crossings))
        return tried if is_better else None

    def _any_collide(self, crossings: Sequence[Crossing]) -> bool:
        """Tell whether two vehicles go one way in one lane with no room between them, so that they are really one."""
        for one, other in combinations(crossings, 2):
            is_same_way = one.pace * other.pace > 0 or not self._scale.tells_speed
            room = self._scale.node_reach / min(abs(one.pace), abs(other.pace))
            touch = one.ends[0] < other.ends[1] + room and other.ends[0] < one.ends[1] + room
            if self._scale.tells_y:
                can_pass = abs(one.y - other.y) >= _LANE_WIDTH
            else:
                can_pass = self._scale.tells_speed and abs(one.pace / other.pace - 1) > _PASSING
            if is_same_way and touch and not can_pass:
                return True
        return False


def _energy(strain: Floats) -> float:
    return float(np.vdot(strain, strain))


def _trials(scale: Scale, speeds: Floats) -> Floats:
    """Give a row of pace, y and offset for each trial, first towards greater x. A lane is tried wherever one fits."""
    lines = list(scale.section.lane_lines)
    for y in scale.influence.y.tolist():
        if all(abs(y - line) > _LANE_WIDTH for line in lines):
            lines.append(y)
    paces = scale.seconds * np.concatenate([speeds, -speeds])
    return np.stack(np.meshgrid(paces, lines, _TRIAL_OFFSETS, indexing="ij"), axis=-1).reshape(-1, 3)
