import sqlite3
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat

from spanwatch.results.derived import ModeResult, Temperature
from spanwatch.results.output import Output
from spanwatch.system.database import open_for_writing
from spanwatch_gateway.analysis import seasons
from spanwatch_gateway.analysis.seasons import judge
from spanwatch_gateway.store.filters import Filter
from spanwatch_gateway.store.modes import review, structure_temperature
from spanwatch_gateway.store.notes import find_notes
from spanwatch_gateway.store.schema import SCHEMA
from support.network import EPOCH, Network, at
from support.sites import shared
from support.year import HOURS, frequencies, weather


@pytest.fixture
def db(tmp_path):
    db = open_for_writing(tmp_path / "store.db", SCHEMA)
    db.execute("PRAGMA synchronous = OFF")
    return db


def alert_days(db, celsius, hertz, days=365, every=12):
    """(start, end) of each alert. The mode is reviewed `every` so many hours."""
    for hour in HOURS[: 24 * days].tolist():
        db.execute("INSERT INTO temperatures VALUES ('s', ?, 't1', ?, 1)", (at(3600 * hour), celsius[hour]))
        row = at(3600 * hour + 600), hertz[hour]
        db.execute("INSERT INTO modes VALUES ('s', 'n', 1, ?, ?, 0.02, 0.9, 0.99, NULL, NULL)", row)
        if hour % every == 0:
            review(db, "s", "n", 1, 0)
    found = find_notes(db, Filter({"kind": "frequency"}))
    return [tuple(time and (time / 1e9 - EPOCH) / 86_400 for time in (note.start, note.end)) for note in found]


@pytest.mark.parametrize("first_day", [0, 120, 240])
@pytest.mark.slow
def test_a_healthy_year_raises_no_alert(db, first_day):
    celsius = weather(first_day, first_day)
    assert alert_days(db, celsius, frequencies(first_day, celsius), every=24) == []


@pytest.mark.parametrize(("first_day", "drop_day"), [(0, 60), (0, 200), (120, 100), (240, 150)])
@pytest.mark.slow
def test_a_lasting_drop_of_2_percent_alerts_within_a_week_and_is_not_learnt(db, first_day, drop_day):
    celsius = weather(drop_day, first_day)
    ((start, end),) = alert_days(db, celsius, frequencies(drop_day, celsius, drop_day), drop_day + 40)
    assert drop_day < start <= drop_day + 7
    assert end is None


def test_an_alert_ends_when_the_frequency_returns(db):
    celsius = weather(5, 150)
    hertz = np.where(HOURS < 24 * 80, frequencies(5, celsius, 60), frequencies(5, celsius))
    ((_, end),) = alert_days(db, celsius, hertz, 95)
    assert 80 < end < 88


def test_the_temperature_is_the_weighted_mean_of_the_nearest_readings(db):
    rows = [(at(0), "deck", 20, 3), (at(-900), "deck", 50, 3), (at(60), "web", 10, 1), (at(9000), "far", 99, 1)]
    db.executemany("INSERT INTO temperatures VALUES ('s', ?, ?, ?, ?)", rows)
    assert structure_temperature(db, "s", at(0)) == 17.5
    assert structure_temperature(db, "s", at(-86_400)) is None


SECONDS = 3600.0 * HOURS[:1440]
DAILY = 10 + 8 * np.sin(HOURS[:1440] / 4)  # °C


@pytest.mark.parametrize("count", [1439, 1440])  # of which an even and an odd number are learnt
@pytest.mark.parametrize(
    ("celsius", "hertz"),
    [
        (DAILY, np.tile([2.0, 4.0], 720)),
        (DAILY, np.tile([1.0, 2.0, 4.0, 8.0], 360)),
        (DAILY, np.full(1440, 3.0)),
        (DAILY, np.zeros(1440)),
        (DAILY, np.tile([3.0, np.nan, np.inf], 480)),
        (np.tile([10.0, np.nan], 720), np.full(1440, 3.0)),
        (np.zeros(1440), np.full(1440, 3.0)),
        (np.where(HOURS[:1440] < 1300, 20.0, 17.0), np.full(1440, 3.0)),
    ],
    ids=["split", "four ways", "constant", "zero", "not finite", "no temperature", "at 0 °C", "stuck thermometer"],
)
def test_degenerate_results_raise_neither_an_error_nor_an_alert(celsius, hertz, count):
    verdict = judge(SECONDS[:count], celsius[:count], hertz[:count], None)
    assert verdict is None or (not verdict.changed and abs(verdict.residual) < 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_results_that_jump_between_two_close_modes_raise_no_alert(seed):
    hertz = np.random.default_rng(seed).choice([3.0, 3.3], 1440)
    verdicts = daily_verdicts(SECONDS, DAILY, hertz, 0, SECONDS[-1])
    assert verdicts
    assert not any(verdict.changed for verdict in verdicts)


@given(
    st.lists(st.floats(-273, 1000), min_size=1, max_size=5),
    st.lists(st.floats(1e-6, 1e5), min_size=1, max_size=5),
    st.sampled_from([0, 1, 441, 442, 445]),
)
@settings(max_examples=60)
def test_any_results_that_a_node_may_send_give_a_finite_residual_or_none(celsius, hertz, count):
    verdict = judge(SECONDS[:count], np.resize(celsius, count), np.resize(hertz, count), None)
    assert verdict is None or np.isfinite(verdict.residual)


@pytest.mark.parametrize("error", [IndexError, np.linalg.LinAlgError, sqlite3.IntegrityError])
def test_an_analysis_that_fails_is_undone_alone_and_the_intake_goes_on(tmp_path, monkeypatch, caplog, error):
    monkeypatch.setattr(seasons, "judge", Mock(side_effect=error("it broke")))
    network = Network(tmp_path)
    node = network.add("near")
    mode = ModeResult(time=at(0), number=1, frequency=3.6, damping=0.02, cmi=1, mac=1)
    node.batcher.add(Output(results=(mode, Temperature(channel="t1", time=at(0), celsius=9, weight=1))))
    network.run_until(5)
    assert network.stored() == [(0, 5, 1, 0)]
    assert network.db.execute("SELECT frequency, temperature FROM modes").fetchall() == [(3.6, None)]
    assert network.snapshot.counts["analysis_failures_total", ""] == 1
    assert network.snapshot.counts["store_failures_total", ""] == 0
    assert "cannot judge mode 1 of node near" in caplog.text


@pytest.fixture(scope="module")
def gracehill():
    """Seconds, °C and Hz of a road bridge's first mode over 2.5 years, as measured by Alan Ferguson."""
    record = loadmat(shared("measured/gracehill_mode_1.mat"), variable_names=["Time", "TempT_0", "Frequency"])
    order = np.argsort(record["Time"].ravel())
    return [record[name].ravel()[order].astype(float) for name in ("Time", "TempT_0", "Frequency")]


def daily_verdicts(seconds, celsius, hertz, start, end):
    """The verdict at the end of each day from `start` to `end` (s) that has results and can be judged."""
    counts = np.unique(np.searchsorted(seconds, np.arange(start, end, 86_400) + 86_400))
    return list(filter(None, (judge(seconds[:count], celsius[:count], hertz[:count], None) for count in counts)))


@pytest.mark.slow
def test_a_real_healthy_bridge_raises_no_alert(gracehill):
    seconds, _, _ = gracehill
    verdicts = daily_verdicts(*gracehill, seconds[0], seconds[-1])
    assert len(verdicts) > 300
    assert not any(verdict.changed for verdict in verdicts)


@pytest.mark.parametrize("share", [0.2, 0.4, 0.6, 0.8])
def test_a_drop_of_3_percent_that_is_put_into_a_real_bridge_is_found_within_a_week(gracehill, share):
    seconds, celsius, hertz = gracehill
    drop = np.quantile(seconds, share)
    verdicts = daily_verdicts(seconds, celsius, np.where(seconds < drop, hertz, 0.97 * hertz), drop, drop + 7 * 86_400)
    assert verdicts[-1].changed
    assert verdicts[-1].residual == pytest.approx(-0.03, abs=0.01)
