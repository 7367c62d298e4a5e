"""No single stamp moves the pipeline to another time."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanwatch.grid import SECOND
from spanwatch.pipeline.conditioning.stamps import StampGuard
from spanwatch_workbench.simulator.traffic import random_traffic
from support.sites import ONE_SPAN, run, simulated, site_of

SITE = site_of(ONE_SPAN)
PERIOD = SECOND // 100


@pytest.fixture(scope="module")
def record():
    return simulated(SITE, random_traffic(4, 15, 30), 30, 200)[0]


def guarded(times, cuts=()):
    guard = StampGuard("a source", 100.0)
    values = np.arange(len(times), dtype=float)[:, None]
    edges = sorted(min(cut, len(times)) for cut in cuts)
    parts = [guard.process(*part) for part in zip(np.split(times, edges), np.split(values, edges), strict=True)]
    return np.concatenate([part.values for part in (*parts, guard.finish(1))])[:, 0].astype(int).tolist()


@pytest.mark.parametrize("offset", [200_000, -200_000, 7200, 12])
@pytest.mark.parametrize("rows", [slice(0, 1), slice(3000, 3001), slice(3000, 3060), slice(-1, None)])
def test_wild_rows_give_no_estimate_outside_the_record(record, offset, rows):
    times = record.times.copy()
    times[rows] += offset * SECOND
    (block,), _ = run(SITE, replace(record, times=times))
    assert 0 <= block.start < SECOND
    assert 29 * SECOND < block.end <= 30 * SECOND


def test_one_wild_row_costs_no_result(record):
    times = record.times.copy()
    times[3000] += 7200 * SECOND
    (block,), _ = run(SITE, replace(record, times=times))
    assert not block.quality[500:, 0].any()


@pytest.mark.parametrize("step", [1000, -1000, 3, -3, 0.05, -0.05])
def test_a_jump_that_lasts_loses_no_row(step):
    times = np.arange(300) * PERIOD
    times[100:] += round(step * SECOND)
    assert guarded(times) == list(range(300))


@given(
    jumps=st.lists(st.tuples(st.integers(0, 199), st.integers(1, 200), st.integers(-3000, 3000)), max_size=4),
    cuts=st.lists(st.integers(0, 200), max_size=8),
)
def test_the_guard_does_not_depend_on_how_rows_are_cut(jumps, cuts):
    times = np.arange(200) * PERIOD
    for row, length, periods in jumps:
        times[row : row + length] += periods * PERIOD
    assert guarded(times, cuts) == guarded(times)
