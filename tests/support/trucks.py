"""Made-up results of weighing, as a node gives them."""

import random

from spanwatch.results.events import WEIGHT_LIMIT, Event
from spanwatch.results.quality import VehicleQuality
from spanwatch.results.vehicles import GirderShare, NeutralAxis, Vehicle
from support.network import at

MEDIAN = 250.0  # kN
SHARED = int(VehicleQuality.SHARED)
SHARES = {1: (0.42, 0.34, 0.18, 0.06), 2: (0.06, 0.18, 0.34, 0.42)}  # by lane


def truck(time, weight=300.0, is_relative=False, quality=0, clock=at, **fields):
    """A truck of `weight` kN is on the spans for a second to each side of `time`, and bends them 1 mm for 100 kN."""
    usual = {
        "time": clock(time),
        "gross": None if is_relative else 1e3 * weight,
        "sigma": None if is_relative else 30.0 * weight,
        "relative": weight / MEDIAN,
        "relative_sigma": 0.03 * weight / MEDIAN,
        "quality": quality | (int(VehicleQuality.RELATIVE) if is_relative else 0),
        "speed": 20.0,
        "y": 2.0,
        "lane": 1,
        "enters": clock(time - 1),
        "leaves": clock(time + 1),
        "point": "mid",
        "deflection": 1e-5 * weight,
        "peak_time": clock(time),
    }
    return Vehicle(**usual | fields)


def withdrawn(row):
    return row.model_copy(update={"withdrawn": True})


def overweight(vehicle, **fields):
    return Event(
        vehicle.point,
        vehicle.enters,
        vehicle.leaves,
        vehicle.gross,
        0.0,
        0.0,
        0,
        WEIGHT_LIMIT.name,
        vehicle.sigma,
        **fields,
    )


def girders(vehicle, shares=SHARES[1], height=1.2):
    rows = [
        GirderShare(time=vehicle.time, channel=f"s{i + 1}", x=16.0, y=3.0 * i, lane=vehicle.lane, share=share)
        for i, share in enumerate(shares)
    ]
    return [*rows, NeutralAxis(time=vehicle.time, channel="s2", height=height)]


def traffic(seed, times, damaged_from=float("inf"), **how):
    """Give the rows of empty and laden trucks in two lanes. From `damaged_from`, the second girder sheds load."""
    rng = random.Random(seed)
    rows = []
    for time in times:
        lane = rng.choice([1, 1, 2])
        weight = max(rng.gauss(*rng.choice([(150, 35), (340, 55)])), 45)
        is_damaged = time >= damaged_from
        is_shared = rng.random() < 0.08
        vehicle = truck(
            time,
            weight * (rng.uniform(0.8, 1.5) if is_shared else 1),
            quality=SHARED if is_shared else 0,
            lane=lane,
            speed=rng.gauss(22, 2) * (1 if lane == 1 else -1),
            deflection=weight * (1.1e-5 if lane == 1 else 0.7e-5) * rng.gauss(1.06 if is_damaged else 1, 0.04),
            **how,
        )
        rows.append(vehicle)
        if not is_shared:
            shed = (0.02, -0.04, 0.02, 0) if is_damaged else (0,) * 4
            shares = [share + more + rng.gauss(0, 0.015) for share, more in zip(SHARES[lane], shed, strict=True)]
            rows += girders(vehicle, shares, rng.gauss(1.1 if is_damaged else 1.2, 0.03))
    return rows
