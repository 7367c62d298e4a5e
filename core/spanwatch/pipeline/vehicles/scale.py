"""A scale is the deck as a set of gauges weighs with it, and what is expected of its traffic."""

import math
from collections.abc import Sequence

import numpy as np

from spanwatch.model.influence import Influence
from spanwatch.model.sections import MICROSTRAIN, ends_of, instrumented_spans, tell_speed, tell_y
from spanwatch.numerics.arrays import Floats
from spanwatch.numerics.immutable import Immutable
from spanwatch.pipeline.vehicles.crossing import Crossing
from spanwatch.pipeline.vehicles.smoothing import row_seconds
from spanwatch.settings.places import Place
from spanwatch.settings.structures.beam import Beam
from spanwatch.settings.weighing import WeighingSection, WeighingSettings

_LONGEST_WAGON = 17.0  # m between the axles of a long trailer, or between the bogies of a coach
IN_LANE = 1.2  # m from a lane's middle, within which a truck is in it
_CLOSEST_FOLLOWING = 0.7  # s from one truck's last axle to the next one's first
_ALIKE = 0.5  # of its speed, by which the fit of a part of a long vehicle may be off
USUAL_TRUCK = 250.0  # kN: what the median truck is taken to weigh, only to tell trucks from cars on a relative scale
_ENOUGH_GAUGES = 3
_COARSE = 1.5  # times the row that the deck calls for; a longer sample blurs a truck's way over it
_USUAL_SPEED = 20.0  # m/s
_SPEEDS = (2.5, 50.0)  # m/s, the least and the greatest that are fitted
_LEAST_SPACING = 2.5  # m between nodes; the axles of a group lie closer, and are not told apart
_MOST_NODES = 60  # of a vehicle, which a train's spacing is widened for
_TRUCK_LENGTH = 22.0  # m from the first axle to the last; a longer vehicle is found in parts, which are then joined
_CAR_LENGTH = 5.0  # m from the first axle to the last, at most
# A train's nodes reach only somewhat beyond its load so far, as the strain says little of those much further out.
_GROWTH = 1.25
_ROOM = 24.0  # m
_SMOOTHED = 1.5  # rows by which smoothing lengthens each end of a vehicle
_USUAL_REACH = 10.0  # m to each side: a triangle of this reach has the RMS length of a usual truck's load
_LANE_WANDER = 0.6  # m RMS, of a vehicle about its lane's middle
_ROWS_PER_ERROR = 3.0  # neighbouring rows, after smoothing, that have much the same error


class Scale(Immutable):
    """This has the `influence` of gauges at these `places`, in rows that are `seconds` apart.

    Its loads are in the unit of the `section`, and its paces in metres for each row.
    """

    def __init__(
        self,
        beam: Beam,
        places: Sequence[Place],
        influence: Influence,
        section: WeighingSection,
        settings: WeighingSettings,
        seconds: float,
    ) -> None:
        self.section = section
        self._lane_lines = section.lane_lines
        self.seconds = seconds
        self.gauge_count = len(places)
        start, end = ends_of(beam, instrumented_spans(beam, places))
        self.middle = (start + end) / 2  # m
        self.half_length = (end - start) / 2  # m
        self.gauge_x = np.array([place.x for place in places], float) - self.middle
        self.tells_speed = tell_speed(places)
        self.tells_y = tell_y(places)
        # On several girders, two gauges cannot tell a change of lane, of speed and of weight from each other.
        self.has_few_gauges = self.tells_speed and len(beam.girders) > 1 and len(places) < _ENOUGH_GAUGES
        self.has_low_rate = seconds > _COARSE * row_seconds(1 / beam.frequency)
        self.least = settings.least / (section.truck or USUAL_TRUCK)  # load of a truck
        self.longest = settings.longest  # m
        self.noise = MICROSTRAIN * section.noise

        self.usual_pace = _USUAL_SPEED * seconds
        self.least_pace = _SPEEDS[0] * seconds
        self.most_pace = _SPEEDS[1] * seconds
        self.spacing = max(_LEAST_SPACING, self.usual_pace)  # m between the nodes of a truck, at most
        # Without a speed, a long truck looks like a slow one. So each is given the usual length, and its peak tells.
        self.node_reach = self.spacing if self.tells_speed else _USUAL_REACH  # m
        self.axle_influence = influence
        self.influence = influence.spread(self.node_reach)  # of a node
        self.strength = float(influence.spread(_USUAL_REACH).peaks.max())  # strain under a usual truck of unit load

    def laid_out(self, crossing: Crossing) -> Crossing:
        """Give the vehicle on nodes about its middle, as many as one of its weight can need."""
        room = _GROWTH * crossing.length + _ROOM if crossing.is_joined else _TRUCK_LENGTH
        length = min(room, self.longest) if crossing.gross > self.least else _CAR_LENGTH
        smoothed = _SMOOTHED * abs(crossing.pace)
        spacing = max(self.spacing, length / _MOST_NODES)
        return crossing.relaid(length / 2 + smoothed if self.tells_speed else smoothed, spacing)

    def is_too_long(self, crossing: Crossing) -> bool:
        """Tell whether it is longer than a vehicle may be here, or has more room between two axles than any has."""
        if crossing.is_joined or not self.tells_speed:
            return crossing.is_joined and crossing.length > self.longest
        gap, _ = crossing.widest_gap
        return crossing.length > min(self.longest, _TRUCK_LENGTH) or gap > _LONGEST_WAGON + self.spacing

    def are_coupled(self, one: Crossing, other: Crossing) -> bool:
        """Tell whether two vehicles are so close behind each other that they may be one."""
        gap = one.gap_to(other)
        is_alike = abs(one.pace / other.pace - 1) < _ALIKE and abs(one.y - other.y) < IN_LANE
        return is_alike and (gap * self.seconds < _CLOSEST_FOLLOWING or gap * abs(one.pace) < _LONGEST_WAGON)

    def can_join(self, one: Crossing, other: Crossing) -> bool:
        """Tell whether two vehicles are coupled, on a site whose vehicles may be as long as both together."""
        if self.longest <= _TRUCK_LENGTH or not self.tells_speed or not self.are_coupled(one, other):
            return False
        return one.joined_with(other).length <= self.longest

    def expected_y(self, y: float) -> tuple[float, float]:
        """Give the middle of the nearest lane and how far vehicles stray from it, or without lanes the deck's."""
        if not self._lane_lines:
            first, last = self.influence.y[[0, -1]].tolist()
            return (first + last) / 2, last - first + _LANE_WANDER
        return min(self._lane_lines, key=lambda line: abs(line - y)), _LANE_WANDER

    def variance_of(self, errors: Floats) -> float:
        """Give the variance by which each value of strain is to be weighed, where it is off by about these `errors`."""
        return _ROWS_PER_ERROR * (self.noise**2 + float(np.vdot(errors, errors)) / max(errors.size, 1))

    def rows_in(self, seconds: float) -> int:
        return math.ceil(seconds / self.seconds)
