"""The accuracy table of docs/weighing.md, on simulated bridges that are built otherwise than they are drawn.

Each is tuned on ten minutes of traffic with three known trucks each way, and judged on another ten, for three seeds.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import reference
from decks import DURATION, RATE, SEEDS, Case

import spanwatch
from spanwatch.numerics.arrays import Floats
from spanwatch.settings.site import Site
from spanwatch_workbench.simulator.lanes import lanes_for
from spanwatch_workbench.simulator.simulation import simulate
from spanwatch_workbench.simulator.traffic import random_traffic
from spanwatch_workbench.simulator.true_trucks import TrueTruck, first_in_each_direction, true_trucks

ONE_SPAN = Case((30.0,), 3.9).text()
SKEWED = Case((34.0, 26.0), 3.5, "skew = 30.0").text()
CASES = {  # each with the mean seconds between vehicles
    "Four girders, one span of 30 m": (ONE_SPAN, 6.0),
    "The same in dense traffic": (ONE_SPAN, 2.0),
    "Two spans, 34-26 m, skew 30°": (SKEWED, 6.0),
    "The same in dense traffic ": (SKEWED, 2.0),
    "Three simple spans of 22 m": (Case((22.0,) * 3, 5.0, "continuous = false").text(), 6.0),
    "One girder, three spans, 100 m": (reference.site_file(), 6.0),
    "One span of 30 m, one gauge": (Case((30.0,), 3.9, has_one_pair=True).text(), 6.0),
}
_SAME_TRUCK = 1.0  # s


def traffic(site: Site, seed: int, headway: float) -> tuple[dict[str, Floats], list[TrueTruck]]:
    assert site.beam is not None
    vehicles = random_traffic(seed, 10, DURATION - 15, headway, lanes=lanes_for(site.beam))
    values = np.concatenate([block.samples.values for block in simulate(site, vehicles, DURATION, RATE, seed)])
    return dict(zip(site.channels, values.T, strict=True)), true_trucks(vehicles, site.beam.length)


def matched(true: TrueTruck, found: list[spanwatch.Vehicle]) -> spanwatch.Vehicle | None:
    """Give the vehicle that is nearest in time, among those that do not go the other way."""
    near = [each for each in found if abs(each.time - true.time) < _SAME_TRUCK and (each.speed or 0) * true.speed >= 0]
    return min(near, key=lambda each: abs(each.time - true.time), default=None)


def row(text: str, headway: float) -> list[str]:
    site = spanwatch.parse_site(text)
    pairs = []
    for seed in SEEDS:
        channels, trucks = traffic(site, seed, 6.0)
        known = [(truck.time / 1e9, truck.gross) for truck in first_in_each_direction(trucks)]
        tuned = spanwatch.tune(site, channels, RATE, trucks=known)
        channels, trucks = traffic(site, seed + 1, headway)
        found = spanwatch.estimate(tuned, channels, RATE).vehicles
        pairs += [(true, matched(true, found)) for true in trucks]
    seen = [(true, found) for true, found in pairs if found]
    ok = [(true, found) for true, found in seen if found.quality == "ok"]
    judged = ok or seen
    errors = np.array([(found.gross or 0) / true.gross - 1 for true, found in judged])
    sigmas = np.array([(found.sigma or 0) / true.gross for true, found in judged])
    speeds = [found.speed / true.speed - 1 for true, found in judged if found.speed]
    return [
        str(len(pairs)),
        f"{100 * np.mean([not true.is_alone for true, _ in pairs]):.0f}",
        f"{100 * len(seen) / len(pairs):.0f}",
        f"{100 * len(ok) / len(pairs):.0f}",
        f"{100 * np.sqrt(np.mean(errors**2)):.1f}",
        f"{100 * np.abs(errors).max():.0f}",
        f"{100 * np.mean(np.abs(errors) <= 2 * sigmas):.0f}",
        f"{100 * np.sqrt(np.mean(np.square(speeds))):.1f}" if speeds else "",
    ]


if __name__ == "__main__":
    print("| Bridge | Trucks | Not alone | Seen | `ok` | RMS error | Worst | Within 2 sigma | RMS error of speed |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|--:|")
    for title, case in CASES.items():
        print("|", " | ".join([title.strip(), *row(*case)]), "|", flush=True)
