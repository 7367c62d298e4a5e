"""Counts of cycles, and the independent count that they are held to."""

from itertools import pairwise

import numpy as np
import rainflow

from spanwatch.fatigue.histogram import CycleTotals
from spanwatch.pipeline.fatigue.counting import CycleCounter
from spanwatch.samples import GridSamples
from support.sites import ONE_SPAN, site_of

ASTM_EXAMPLE = [-2, 1, -3, 5, -1, 3, -4, 4, -2]
ASTM_COUNTS = {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}


def counter_of(rate=100.0, gate=2.0, site=ONE_SPAN):
    """A counter of the one gauge s1."""
    return CycleCounter(site_of(f"{site}\n[fatigue]\ngate = {gate}"), ["s1"], rate)


def feed(counter, microstrains, first=0, cuts=()):
    """Give a counter these values from a grid index on, and return the rows that it gives meanwhile."""
    values = 1e-6 * np.asarray(microstrains, float)[:, None]
    counter.expect_start(first)
    edges = [0, *sorted(cuts), len(values)]
    return [row for a, b in pairwise(edges) for row in counter.process([GridSamples(first + a, values[a:b])])]


def totals(results):
    gathered = CycleTotals()
    gathered.add(results)
    return gathered.histograms()


def halves(histogram):
    """Each half cycle's range in microstrain, in falling order."""
    return np.repeat(1e6 * histogram.ranges, np.rint(2 * histogram.counts).astype(int))[::-1]


def independent_halves(*stretches, gate=2.0):
    """The same by the rainflow package, which counts each stretch by itself."""
    cycles = [cycle for stretch in stretches for cycle in rainflow.extract_cycles(np.asarray(stretch).tolist())]
    return np.sort([size for size, _, count, _, _ in cycles if size > gate for _ in range(round(2 * count))])[::-1]


def assert_same_cycles(found, expected):
    """The counts are equal, each range lies in its bin, and the sums of the cubes agree to the ranges' rounding."""
    assert len(found) == len(expected)
    assert np.all(np.abs(found - expected) <= np.where(expected < 16.5, 0.095, 0.023) * expected + 0.07)
    assert np.isclose(np.sum(found**3), np.sum(expected**3), rtol=2e-3)


def traffic(seconds, rate=100, seed=0):
    """Strain in microstrain: a truck every ten seconds, which leaves the deck ringing, with noise and drift."""
    rng = np.random.default_rng(seed)
    time = np.arange(round(seconds * rate)) / rate
    sizes = rng.lognormal(4, 0.5, int(seconds // 10) + 1)[(time // 10).astype(int)]
    since = time % 10 - 4
    ringing = 0.1 * np.exp(-0.5 * np.abs(since)) * np.sin(2 * np.pi * 3.1 * since)
    return sizes * (np.exp(-2 * since**2) + ringing) + 10 * np.sin(time / 200) + rng.normal(0, 0.3, len(time))
