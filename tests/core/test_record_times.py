"""Rows get the times at which they were sampled, however they were stamped."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spanwatch
from spanwatch.errors import InputError
from spanwatch.records import files
from spanwatch.records.reader import open_record
from spanwatch.records.record import ReadOptions

NOON = 1_895_140_800  # s


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(files, "_CHUNK", 20_000)


def read(tmp_path, stamps, values=None, digits=6, rate=None):
    """Give the record, and its rows' times in seconds since noon and their values, which number them by default."""
    values = range(len(stamps)) if values is None else values
    rows = (f"{NOON + stamp:.{digits}f},{value}\n" for stamp, value in zip(stamps, values, strict=True))
    (tmp_path / "r.csv").write_text("time,a1\n" + "".join(rows))
    record = open_record(tmp_path / "r.csv", ReadOptions(rate))
    times, found = (np.concatenate(part) for part in zip(*record.read([0]), strict=True))
    assert record.start == times[0]
    assert (np.diff(times) > 0).all()
    return record, (times - NOON * 10**9) / 1e9, found[:, 0]


def on_arrival(true, rng, wait=0.002):
    return np.maximum.accumulate(true + rng.exponential(wait, len(true)))


def in_bursts(true, rng, size=20, spacing=0.0):
    ends = true[size - 1 :: size] + rng.exponential(0.003, len(true) // size)
    return np.maximum.accumulate(np.repeat(ends, size) + spacing * (np.arange(len(true)) % size))


def by_timer_ticks(true, rng):
    return np.ceil(on_arrival(true, rng, 0.001) / 0.015625) * 0.015625


STAMPINGS = {
    "on arrival": on_arrival,
    "in bursts": in_bursts,
    "in bursts that take a moment": lambda true, rng: in_bursts(true, rng, spacing=2e-5),
    "once a second": lambda true, rng: in_bursts(true, rng, size=200),
    "by timer ticks": by_timer_ticks,
}


@pytest.mark.parametrize("stamping", STAMPINGS)
@pytest.mark.parametrize(("seed", "rate"), [(0, 200), (1, 200.03), (2, 197.3)])
def test_uneven_stamps_give_the_clock_and_keep_a_pause(tmp_path, stamping, seed, rate):
    true = np.arange(16_000) / rate
    true[9000:] += 7.3
    record, times, _ = read(tmp_path, STAMPINGS[stamping](true, np.random.default_rng(seed)))
    assert record.rate == pytest.approx(rate, rel=1e-3)
    assert np.abs(times - true).max() < (0.017 if stamping == "by timer ticks" else 0.003)
    assert np.flatnonzero(np.abs(np.diff(times) * rate - 1) > 0.01).tolist() == [8999]


def test_lost_rows_among_arrival_stamps_stay_lost(tmp_path):
    true = np.delete(np.arange(12_000) / 200, [*range(3000, 3010), 7000])
    _, times, _ = read(tmp_path, on_arrival(true, np.random.default_rng(0)))
    assert np.mean(np.abs(times - true) < 0.0005) > 0.995
    assert round((times[-1] - times[0]) * 200) == 11_999


def test_a_computer_that_stalls_late_in_a_record_loses_no_row(tmp_path):
    true = np.arange(9000) / 100
    stamps = true.copy()
    stamps[6000:6300] = stamps[6299]
    _, times, _ = read(tmp_path, stamps)
    np.testing.assert_allclose(times, true, atol=1e-6)


@pytest.mark.parametrize("given_rate", [True, False])
@pytest.mark.parametrize(("rate", "resolution"), [(100, 1), (256, 1), (12.5, 1), (1, 60), (10, 60)])
def test_whole_stamps_keep_a_start_in_between_and_what_is_absent(tmp_path, rate, resolution, given_rate):
    true = np.arange(round(0.4 * resolution * rate), round(11.7 * resolution * rate)) / rate
    true = true[(true // resolution != 5) & ~((8.3 * resolution < true) & (true < 9.5 * resolution))]
    record, times, _ = read(tmp_path, true // resolution * resolution, digits=0, rate=rate if given_rate else None)
    assert record.rate == pytest.approx(rate, rel=0.01 if rate % 1 else 1e-9)
    np.testing.assert_allclose(times, true, atol=1 / rate if rate % 1 else 1e-6)


def test_a_second_that_lacks_rows_is_warned_of(tmp_path, caplog):
    true = np.delete(np.arange(1000) / 100, range(520, 560))
    _, times, _ = read(tmp_path, true // 1, digits=0)
    assert times[-1] == pytest.approx(9.99)
    assert "0.4 s of rows are absent" in caplog.text


@pytest.mark.parametrize("rate", [800, 1200, 2000])
def test_milliseconds_are_too_coarse_for_fast_rows(tmp_path, rate):
    true = np.arange(6000) / rate
    record, times, _ = read(tmp_path, true, digits=3)
    assert record.rate == rate
    np.testing.assert_allclose(times, true, atol=0.0006)
    np.testing.assert_allclose(np.diff(times), 1 / rate, rtol=0.01)


@pytest.mark.parametrize("share", [0.001, 0.05, 0.2])
def test_even_stamps_with_lost_rows_are_kept_as_they_are(tmp_path, share, caplog):
    true = (np.arange(6000) / 100)[np.random.default_rng(0).random(6000) > share]
    record, times, _ = read(tmp_path, true, digits=2)
    assert (record.rate, caplog.text) == (100, "")
    np.testing.assert_allclose(times, true, atol=1e-9)


@pytest.mark.parametrize("offset", [200_000, -200_000, 3])
@pytest.mark.parametrize("row", [1, 50, *range(1108, 1118), 2998])
def test_one_wild_stamp_is_named_by_its_own_line(tmp_path, caplog, row, offset):
    true = np.arange(3000) / 100
    stamps = true.copy()
    stamps[row] += offset
    _, times, _ = read(tmp_path, stamps, digits=2)
    np.testing.assert_allclose(times, true, atol=1e-9)
    assert {message.split(": ")[1] for message in caplog.messages} == {f"line {row + 2}"}


@pytest.mark.parametrize("offset", [200_000, -NOON])
@pytest.mark.parametrize("row", [0, 99])
def test_a_wild_first_or_last_row_is_left_out(tmp_path, caplog, row, offset):
    stamps = np.arange(100) / 100
    stamps[row] += offset
    _, _, values = read(tmp_path, stamps)
    assert values.tolist() == [i for i in range(100) if i != row]
    assert f"line {row + 2}:" in caplog.text


@pytest.mark.parametrize("repeated", [1, 2, 20, 5000])
@pytest.mark.parametrize("digits", [2, 0])
def test_an_overlap_of_any_length_is_taken_once(tmp_path, repeated, digits):
    rows = np.concatenate([np.arange(6000), np.arange(6000 - repeated - 200 * (not digits), 7000)])
    stamps = rows / 100 if digits else rows // 100
    _, times, values = read(tmp_path, stamps, rows, digits)
    assert values.tolist() == list(range(7000))
    np.testing.assert_allclose(times, values / 100, atol=1e-9)


@pytest.mark.parametrize("back", [20, 5000])
def test_a_clock_that_was_set_back_is_no_overlap(tmp_path, back):
    stamps = np.concatenate([np.arange(6000), np.arange(6000 - back, 7000)]) / 100
    with pytest.raises(InputError, match="line 6002: the time does not rise"):
        read(tmp_path, stamps)


def test_a_change_of_rate_is_refused_where_the_clock_is_fitted(tmp_path):
    true = np.concatenate([np.arange(6000) / 100, 60 + np.arange(9000) / 200])
    with pytest.raises(InputError, match="where its rate changes"):
        read(tmp_path, true // 1, digits=0)


@given(st.lists(st.tuples(st.sampled_from([0, 1, 1, 2, 3, 10, 500, 10**6, -1, -7]), st.integers(1, 40)), min_size=1))
def test_any_stamps_give_rising_times_or_a_message(tmp_path, runs):
    stamps = np.cumsum([step for step, count in runs for _ in range(count if step >= 0 else 1)]) / 100
    try:
        read(tmp_path, stamps, digits=2)
    except InputError as error:
        assert "r.csv: " in str(error)  # noqa: PT017


def test_convert_keeps_uneven_stamps_that_all_differ(tmp_path):
    stamps = in_bursts(np.arange(2000) / 200, np.random.default_rng(0), spacing=2e-5)
    read(tmp_path, stamps)
    times, _ = spanwatch.read_record(tmp_path / "r.csv")
    np.testing.assert_allclose(times - NOON, stamps, atol=2e-6)


EXACT = {
    "five seconds in ten minutes": np.concatenate([600 * k + np.arange(50) / 10 for k in range(24)]),
    "half a second in a minute": np.concatenate([60 * k + np.arange(50) / 100 for k in range(50)]),
    "a fifth of the packets lost": (np.arange(9600) / 125)[np.repeat(np.random.default_rng(0).random(600) > 0.2, 16)],
    "every eighth row lost": np.delete(np.arange(8000) / 100, np.s_[7::8]),
    "every tenth row lost": np.delete(np.arange(8000) / 1000, np.s_[9::10]),
    "a faster stretch": np.concatenate([np.arange(4000) / 20, 200 + np.arange(300) / 100, 203 + np.arange(900) / 20]),
}


@pytest.mark.parametrize("case", EXACT)
def test_exact_stamps_are_kept_however_many_gaps_they_have(tmp_path, case):
    record, times, _ = read(tmp_path, EXACT[case], digits=3)
    assert record.rate == round(1 / np.median(np.diff(EXACT[case])))
    np.testing.assert_allclose(times, EXACT[case], atol=1e-6)


@pytest.mark.parametrize("seconds", [[0, 2], [0, 2, 3], [0, 3, 4], [0, 2, 4, 6], [0, 1, 2, 60]])
def test_an_absent_second_is_kept_in_a_short_record(tmp_path, seconds):
    stamps = np.repeat(seconds, 100)
    _, times, _ = read(tmp_path, stamps, digits=0, rate=100)
    np.testing.assert_allclose(times, stamps + np.arange(len(stamps)) % 100 / 100, atol=1e-6)


@pytest.mark.parametrize("rate", [2, 10])
def test_a_held_reading_under_coarse_stamps_is_no_repeated_row(tmp_path, rate):
    stamps = np.arange(600) // rate
    _, times, _ = read(tmp_path, stamps, stamps, digits=0, rate=rate)
    np.testing.assert_allclose(times, np.arange(600) / rate, atol=1e-6)


@pytest.mark.parametrize(("rate", "digits"), [(60, 6), (50, 3), (45, 3)])
def test_rows_a_little_slower_than_the_timers_tick_have_their_own_rate(tmp_path, rate, digits):
    true = np.arange(3000) / rate
    record, times, _ = read(tmp_path, np.ceil(true * 64) / 64, digits=digits)
    assert record.rate == pytest.approx(rate, rel=1e-4)
    np.testing.assert_allclose(times, true, atol=0.002)
