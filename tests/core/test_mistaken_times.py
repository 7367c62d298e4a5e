"""Columns that look like times and are not, and times that look like something else."""

import numpy as np
import pytest

from spanwatch.errors import InputError
from spanwatch.records.reader import open_record
from support.formats import START, write_matlab, write_tdms, write_workbook
from support.texts import read

SECONDS = np.arange(200) / 100
WAVE = np.sin(np.arange(200))


def table(header, row, count=100):
    return "\n".join([header, *map(row, range(count)), ""])


def names(record):
    return [column.name for column in record.columns]


@pytest.mark.parametrize("every", [1, 10])
@pytest.mark.parametrize("title", ["T [°C]", "T", "T_1", "T1", "t [°C]"])
@pytest.mark.parametrize("last", ["", ",7"])
def test_a_rising_temperature_is_a_channel(tmp_path, title, every, last):
    header = f"t [s],a,{title}" + (",s" if last else "")
    text = table(header, lambda i: f"{i / 100},{i % 3},{'' if i % every else 20 + i / 1000}{last}")
    record, times, values = read(tmp_path, text)
    assert (record.rate, len(times), values[0][1]) == (100, 100, 20)


def test_a_temperature_before_the_time_is_a_channel(tmp_path):
    record, _, _ = read(tmp_path, table("T,time,a", lambda i: f"{20 + i / 1000},{i / 100},{i % 3}"))
    assert (names(record), record.rate) == (["T", "a"], 100)


def test_a_time_that_is_empty_beside_values_is_a_channel(tmp_path):
    text = table("time,a,gps time,lat", lambda i: f"{i / 100},1,{'' if i % 10 else 3000 + i / 100},{i}")
    assert names(read(tmp_path, text)[0]) == ["a", "gps time", "lat"]


@pytest.mark.parametrize("timing", [{"t": SECONDS}, {"fs": 100}])
def test_a_rising_temperature_in_matlab_is_a_channel(tmp_path, timing):
    record = open_record(write_matlab(tmp_path / "a.mat", timing | {"a": WAVE, "T": 20 + SECONDS / 10}))
    assert (names(record), record.rate) == (["a", "T"], 100)


def test_a_rising_temperature_in_tdms_is_a_channel(tmp_path):
    channels = [("g", "Time", SECONDS, {}), ("g", "a", WAVE, {}), ("g", "T", 20 + SECONDS / 10, {})]
    assert names(open_record(write_tdms(tmp_path / "a.tdms", channels))) == ["a", "T"]


@pytest.mark.parametrize(
    ("header", "start"),
    [("time1,a,time2,b", 0), ("t1,a,t2,b", 0), ("time_a,a,t_b,b", 0), ("Time 1 [s],a,Time 2 [s],b", 100)],
)
def test_a_second_clock_at_another_rate_is_found(tmp_path, header, start):
    record, _, _ = read(tmp_path, table(header, lambda i: f"{i / 100},{i % 3},{start + i / 10},{i % 7}"))
    assert [(column.name, column.rate) for column in record.columns] == [("a", 100), ("b", 10)]


@pytest.mark.parametrize(
    ("spell", "step"),
    [(lambda i: f"9{30 + i // 60}{i % 60:02}", 1), (lambda i: f"{9 + (i + 3) // 6:02}{(i + 3) % 6}0", 600)],
)
def test_digits_beside_a_date_spell_the_time_of_day(tmp_path, spell, step):
    record, times, _ = read(tmp_path, table("date,time,a", lambda i: f"20310417,{spell(i)},{i}", 70))
    assert (names(record), record.start, len(times)) == (["a"], START * 10**9, 70)
    assert record.rate == pytest.approx(1 / step)


def test_seconds_beside_a_date_stay_seconds(tmp_path):
    record, _, _ = read(tmp_path, table("date,time,a", lambda i: f"2031-04-17,{34200 + i},{i}"))
    assert (record.start, record.rate) == (34200 * 10**9, 1)


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("time,a", lambda i: f"3104170930{i:02},1", "two digits"),
        ("date,time,a", lambda i: f"20310417,{9 + i // 6}{i % 6}0,1", "hours and minutes"),
        ("year,month,day,hour,mm,a", lambda i: f"2031,4,17,{i},{i % 7},1", "minute or a channel"),
    ],
)
def test_digits_with_two_meanings_are_refused(tmp_path, header, row, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, table(header, row, 20))


def test_a_minimum_is_not_the_minute(tmp_path):
    record, _, _ = read(tmp_path, table("year,month,day,hour,min,max", lambda i: f"2031,4,17,{i},{i % 7},9", 20))
    assert names(record) == ["min", "max"]
    assert record.rate == pytest.approx(1 / 3600)


def test_excel_days_in_matlab_are_dates(tmp_path):
    days = 25_569 + (START + SECONDS * 10) / 86_400
    record = open_record(write_matlab(tmp_path / "a.mat", {"time": days, "a": WAVE}))
    assert (record.start, record.rate) == (START * 10**9, 10)


def test_days_that_may_be_seconds_in_matlab_are_refused(tmp_path):
    with pytest.raises(InputError, match="serial dates"):
        open_record(write_matlab(tmp_path / "a.mat", {"time": 47_000 + np.arange(200) / 144, "a": WAVE}))


def test_rounded_times_in_matlab_give_the_true_rate(tmp_path):
    times = np.round(np.arange(200) / 256, 3)
    assert open_record(write_matlab(tmp_path / "a.mat", {"t": times, "a": WAVE})).rate == 256


def test_a_blank_column_in_a_workbook_is_no_channel(tmp_path):
    rows = [["Time [s]", "a", None, "Time [s]", "b"]] + [[i / 100, i, None, i / 10, i] for i in range(30)]
    assert names(open_record(write_workbook(tmp_path / "a.xlsx", {"data": rows}))) == ["a", "b"]


def test_a_blank_column_in_text_keeps_its_number(tmp_path):
    assert names(read(tmp_path, table("time,a,,b", lambda i: f"{i / 100},{i},,{i}"))[0]) == ["a", "ch2", "b"]
