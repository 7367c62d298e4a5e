"""Say how far the weight of a fitted vehicle can be trusted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spanwatch.numerics.arrays import Floats
from spanwatch.pipeline.vehicles.crossing import Crossing
from spanwatch.pipeline.vehicles.fitting import Fitted, Fitter
from spanwatch.pipeline.vehicles.scale import IN_LANE, Scale
from spanwatch.results.quality import VehicleQuality
from spanwatch.settings.weighing import Lane

_LEAST_SIGMA = 0.015  # of a weight, from the bounce of its wheels and the error of the influence lines
_NO_SPEED_SIGMA = 0.18  # of a weight, between short trucks and long ones on a span of 30 m
_WEAK_LAYOUT_SIGMA = 0.12  # of a weight, as simulated with two gauges, and with a sample for each quarter span
_OFF_LANE_SIGMA = 0.05  # of a weight, where no lane's calibration holds
_TWO_TRUCKS = 2.0  # median trucks; where no lanes are told apart, this much may be two side by side
_POOR_FIT = 3.0  # times the usual misfit
_MISFITS = (0.08, 0.35)  # a misfit below the first is never poor, and one above the second always is
_NOT_A_VEHICLE = 0.9  # a misfit beyond this leaves about as much strain as it explains
_DOUBTED = VehicleQuality.SHARED | VehicleQuality.POOR_FIT
_GOOD_PART = 0.15  # of a weight
_SURE = 0.05  # of a weight: a truck that shares the deck is flagged unless the fit's sigma is below this
_UNCERTAIN = 0.075  # of a weight: with a larger sigma, it may well be 15 % off


@dataclass(frozen=True, eq=False)
class Truck:
    """A truck is a crossing that is heavy enough to be reported."""

    crossing: Crossing
    lane: int  # from 1; 0 is in none
    weight: float  # in the section's unit, with its lane's factor
    sigma: float  # as a share of that
    misfit: float  # what is left unexplained while it crosses, as a share of its own strain
    flags: VehicleQuality
    is_alone: bool  # no other truck was on the instrumented spans with it
    is_coupled: bool  # another is so close ahead or behind that the two may be one long vehicle
    strain: Floats  # [row, gauge]: what was measured while it crossed, less that of other vehicles


def trucks_in(fitter: Fitter, found: Fitted) -> list[Truck]:
    """Rate those of a window's vehicles that are trucks, and give them in order of time."""
    heavy = sorted((each for each in found.crossings if each.gross >= fitter.scale.least), key=lambda each: each.middle)
    trucks = [_rated(fitter, found, each) for each in heavy]
    doubted = [truck.crossing for truck in trucks if truck.flags & _DOUBTED and not truck.is_coupled]
    real = [
        each for each in trucks if each.misfit < _NOT_A_VEHICLE and abs(each.crossing.pace) < fitter.scale.most_pace
    ]
    return [_beside(fitter, truck, doubted) for truck in real]


def _beside(fitter: Fitter, truck: Truck, doubted: list[Crossing]) -> Truck:
    """Flag a truck if it met one of the `doubted`, which may have taken a good part of its weight."""
    own = truck.crossing
    others = [each for each in doubted if each is not own and each.gross > _GOOD_PART * own.gross]
    if any(fitter.meet(own, each, fitter.scale.half_length) for each in others):
        return replace(truck, flags=truck.flags & ~VehicleQuality.UNCERTAIN | VehicleQuality.SHARED)
    return truck


def _rated(fitter: Fitter, found: Fitted, crossing: Crossing) -> Truck:
    scale = fitter.scale
    count = len(found.residual)
    enters, leaves = crossing.rows_between(-scale.half_length, scale.half_length)
    rows = slice(min(max(math.floor(enters), 0), count), min(max(math.ceil(leaves) + 1, 0), count))
    own = fitter.strain_of([crossing], rows)
    residual = found.residual[rows]
    misfit = float(np.linalg.norm(residual) / np.linalg.norm(own)) if own.any() else math.inf
    met = [each for each in found.crossings if each is not crossing and fitter.meet(each, crossing)]
    is_alone = not any(each.gross >= scale.least and fitter.meet(each, crossing, scale.half_length) for each in met)
    number, lane = _lane_of(scale, crossing)

    fit_sigma = _fit_sigma(fitter, found, crossing, met, residual)
    lane_sigma = lane.doubt if number else math.hypot(lane.doubt, _OFF_LANE_SIGMA)
    sigma = math.hypot(fit_sigma, lane_sigma, _LEAST_SIGMA, _layout_sigma(scale))

    flags = VehicleQuality(0)
    is_poor = misfit > np.clip(_POOR_FIT * scale.section.misfit, *_MISFITS)
    if not is_alone and (is_poor or fit_sigma > _SURE or not scale.tells_speed):
        flags |= VehicleQuality.SHARED
    elif is_poor:
        flags |= VehicleQuality.POOR_FIT
    is_cut_off = enters < -1 or leaves > count
    if is_cut_off or not scale.least_pace < abs(crossing.pace) < scale.most_pace:
        flags |= VehicleQuality.POOR_FIT
    is_coupled = any(each.gross >= scale.least and scale.are_coupled(crossing, each) for each in met)
    if is_coupled or _may_be_two(scale, crossing, number):
        flags |= VehicleQuality.SHARED
    if not scale.tells_speed:
        flags |= VehicleQuality.NO_SPEED
    if sigma > _UNCERTAIN and not flags:
        flags |= VehicleQuality.UNCERTAIN
    return Truck(
        crossing, number, lane.factor * crossing.gross, sigma, misfit, flags, is_alone, is_coupled, own + residual
    )


def _layout_sigma(scale: Scale) -> float:
    """Give the error that the fit cannot see, because the gauges or their rate are too few."""
    if not scale.tells_speed:
        return _NO_SPEED_SIGMA
    return _WEAK_LAYOUT_SIGMA if scale.has_few_gauges or scale.has_low_rate else 0.0


def _may_be_two(scale: Scale, crossing: Crossing, lane: int) -> bool:
    """Tell whether it could be one truck close behind another, or two side by side, which look like one between."""
    lines = scale.section.lane_lines
    is_between_lanes = not lane and lines[0] < crossing.y < lines[-1]
    is_as_heavy_as_two = not scale.tells_y and crossing.gross >= _TWO_TRUCKS
    return is_between_lanes or is_as_heavy_as_two or scale.is_too_long(crossing)


def _lane_of(scale: Scale, crossing: Crossing) -> tuple[int, Lane]:
    """Give the number of the vehicle's lane, or 0 if it is in none, and the nearest lane."""
    lanes = scale.section.lanes
    if scale.section.lane_lines:
        distances = [abs((lane.y or 0.0) - crossing.y) for lane in lanes]
        nearest = int(np.argmin(distances))
        return nearest + 1 if distances[nearest] <= IN_LANE else 0, lanes[nearest]
    same_way = (i for i, lane in enumerate(lanes) if (lane.direction or 0) * crossing.pace > 0)
    index = next(same_way, 0)
    return index + 1, lanes[index]


def _fit_sigma(fitter: Fitter, found: Fitted, crossing: Crossing, met: list[Crossing], residual: Floats) -> float:
    """Give the error of the weight as a share of it, from what is left unexplained and from the vehicles it `met`."""
    group = [crossing, *met]
    rows = fitter.rows_of(group, len(found.residual))
    variance = fitter.scale.variance_of(residual)
    problem = fitter.linearised(group, rows, variance)
    free = fitter.free_unknowns(group)
    adds_up = (np.arange(len(free)) < len(crossing.loads))[free].astype(float)
    spread = adds_up @ np.linalg.solve(problem.normal[np.ix_(free, free)], adds_up)
    return math.sqrt(max(variance * spread, 0.0)) / crossing.gross
