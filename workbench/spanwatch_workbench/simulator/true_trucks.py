"""Say which trucks crossed a simulated bridge, as a scale beside the road would."""

import csv
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TextIO

from spanwatch.grid import SECOND
from spanwatch.records.trucks import KnownTruck
from spanwatch_workbench.simulator.traffic import Vehicle

_LIGHTEST = 50e3  # N, between the heaviest car and the lightest truck


class TrueTruck(NamedTuple):
    """A truck's middle was at the middle of the bridge at `time`."""

    time: float  # s
    gross: float  # N
    speed: float  # m/s
    y: float | None  # m
    is_alone: bool  # no other truck was on the bridge with it

    @property
    def as_known(self) -> KnownTruck:
        return KnownTruck(round(self.time * SECOND), self.gross, f"the truck at {self.time:.0f} s")


def true_trucks(vehicles: Iterable[Vehicle], length: float) -> list[TrueTruck]:
    """Give the trucks among vehicles that do not stop, on a bridge of `length` metres, in the order of their entry."""
    heavy = [each for each in vehicles if sum(load for _, load in each.axles) > _LIGHTEST]
    heavy.sort(key=lambda each: each.enters)
    trucks = []
    clear_from = -float("inf")  # when all earlier ones have left
    for each, following in zip(heavy, [*heavy[1:], None], strict=False):
        leaves = each.leaves(length)
        is_alone = clear_from <= each.enters and (following is None or leaves <= following.enters)
        gross = sum(load for _, load in each.axles)
        trucks.append(TrueTruck((each.enters + leaves) / 2, gross, each.speed, each.y, is_alone))
        clear_from = max(clear_from, leaves)
    return trucks


def first_in_each_direction(trucks: Sequence[TrueTruck], count: int = 3) -> list[KnownTruck]:
    """Give the first lone trucks of each direction, as a calibration would have them."""
    lone = [truck for truck in trucks if truck.is_alone]
    each_way = [[truck for truck in lone if truck.speed * sign > 0][:count] for sign in (1, -1)]
    return [truck.as_known for own in each_way for truck in own]


def write_trucks(file: TextIO, trucks: Iterable[TrueTruck]) -> None:
    """Write the trucks as a table that `tune --trucks` reads."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["time", "gross [kN]", "speed [km/h]", "y [m]"])
    for truck in trucks:
        y = "" if truck.y is None else f"{truck.y:.2f}"
        writer.writerow([f"{truck.time:.2f}", f"{1e-3 * truck.gross:.1f}", f"{3.6 * truck.speed:.1f}", y])
