from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from spanwatch.errors import InputError
from spanwatch.records import files
from support.texts import read, titles

START = datetime(2032, 6, 23, 14, 59, 50, tzinfo=UTC)
BERLIN = ZoneInfo("Europe/Berlin")
CHICAGO = ZoneInfo("America/Chicago")


def moments(step, count=40, start=START):
    return [start + i * timedelta(seconds=step) for i in range(count)]


def nanoseconds(times):
    return [round(time.timestamp() * 1000) * 10**6 for time in times]


def table(header, stamp, times):
    spell = stamp if callable(stamp) else lambda time: time.strftime(stamp)
    return f"{header},a1\n" + "".join(f"{spell(time)},{i % 7}\n" for i, time in enumerate(times))


def days(zero):
    return lambda time: f"{time.timestamp() / 86_400 + zero:.10f}"


def at(hours, pattern):
    return lambda time: time.astimezone(timezone(timedelta(hours=hours))).strftime(pattern)


SPELLINGS = {
    "excel": ("Time", days(25_569), 0.5),
    "excel in days": ("Time [d]", days(25_569), 600),
    "excel by its name": ("Date time", days(25_569), 600),
    "matlab": ("t", days(719_529), 0.25),
    "modified julian": ("MJD", days(40_587), 60),
    "labview": ("Time [s]", lambda time: time.timestamp() + 2_082_844_800, 0.5),
    "since": ("time (hours since 2032-06-23 14:59:50)", lambda time: (time - START) / timedelta(hours=1), 1800),
    "hourly ms": ("time", lambda time: round(time.timestamp() * 1000), 3600),
    "compact minutes": ("Date", "%Y%m%d%H%M%S", 60),
    "compact milliseconds": ("TIMESTAMP", lambda time: time.strftime("%Y%m%d%H%M%S%f")[:-3], 0.5),
    "compact iso": ("when", "%Y%m%dT%H%M%S.%fZ", 0.5),
    "compact pair": ("Date,Time", "%Y%m%d,%H%M%S", 1),
    "compact date": ("Date,Time", "%Y%m%d,%H:%M:%S", 1),
    "compact time": ("Date,Time", "%d.%m.%Y,%H%M%S", 1),
    "parts": ("Year,Month,Day,Hour,Minute,Second", "%Y,%m,%d,%H,%M,%S.%f", 0.5),
    "short parts": ("DD,MM,YY,hh,mm,ss", "%d,%m,%y,%H,%M,%S", 1),
    "letters": ("Y,M,D,h,m,s", "%Y,%m,%d,%H,%M,%S", 1),
    "day of year": ("Year,Day,Hour_Minute,Seconds", "%Y,%j,%H%M,%S", 1),
    "date and parts": ("Date,Hour,Min,Sec", "%Y-%m-%d,%H,%M,%S", 1),
    "date last": ("Time,Date", "%H:%M:%S,%m/%d/%Y", 3600),
    "serial date": ("Date,Time", at(0, "48388,%H:%M:%S"), 1),
    "pm apart": ("Date,Time,Half", "%m/%d/%Y,%I:%M:%S,%p", 3600),
    "colon": ("time", lambda time: time.strftime("%Y-%m-%d %H:%M:%S:%f")[:-3], 0.25),
    "abbreviation": ("time", at(2, "%Y-%m-%d %H:%M:%S CEST"), 1),
    "named offset": ("time", at(-7, "%Y-%m-%d %H:%M:%S GMT-7"), 1),
    "zone apart": ("time,zone", at(-4, "%Y-%m-%d %H:%M:%S,EDT"), 1),
    "offset in the name": ("Time (UTC+05:30)", at(5.5, "%Y-%m-%d %H:%M:%S"), 1),
    "abbreviation in the name": ("Date-Time (EST)", at(-5, "%Y-%m-%d %H:%M:%S"), 1),
    "zone in a sentence": ("All times are GMT-0330\ntime", at(-3.5, "%Y-%m-%d %H:%M:%S"), 1),
    "zone in a title": ("# Time zone: Europe/Berlin\ntime", at(2, "%Y-%m-%d %H:%M:%S"), 1),
}
WITH_ZONES = ["labview", "hourly ms", "compact iso", *list(SPELLINGS)[-7:]]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_time_is_read_however_it_is_spelt(tmp_path, spelling):
    header, stamp, step = SPELLINGS[spelling]
    record, times, _ = read(tmp_path, table(header, stamp, moments(step)))
    assert (titles(record), times.tolist()) == (["a1"], nanoseconds(moments(step)))


@pytest.mark.parametrize("spelling", [*WITH_ZONES, "excel", "parts", "compact pair", "date last"])
def test_the_users_zone_is_for_times_that_have_none(tmp_path, spelling):
    header, stamp, step = SPELLINGS[spelling]
    record, _, _ = read(tmp_path, table(header, stamp, moments(step)), zone=CHICAGO)
    assert record.start / 1e9 - START.timestamp() == (0 if spelling in WITH_ZONES else 5 * 3600)


@pytest.mark.parametrize("seed", range(25))
def test_local_times_run_on_through_any_change_of_the_clocks(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(files, "_CHUNK", int(random.integers(20, 900)))
    zone, change = [
        (BERLIN, datetime(2032, 10, 31, 1, tzinfo=UTC)),
        (BERLIN, datetime(2032, 3, 28, 1, tzinfo=UTC)),
        (CHICAGO, datetime(2032, 11, 7, 7, tzinfo=UTC)),
        (ZoneInfo("Australia/Lord_Howe"), datetime(2032, 4, 3, 15, tzinfo=UTC)),
    ][seed % 4]
    step = int(random.choice([1, 60, 600, 1800]))
    times = moments(step, 130, change + timedelta(seconds=step * int(random.integers(-100, 0))))
    text = table("time", lambda time: time.astimezone(zone).strftime("%Y-%m-%d %H:%M:%S"), times)
    assert read(tmp_path, text, zone=zone)[1].tolist() == nanoseconds(times)


def local(start, count):
    return table("time", "%Y-%m-%d %H:%M:%S", moments(600, count, datetime.fromisoformat(start)))


def test_a_record_that_runs_out_of_the_repeated_hour_began_in_its_second_pass(tmp_path):
    record, _, _ = read(tmp_path, local("2032-10-31 02:30", 9), zone=BERLIN)
    assert record.start / 1e9 == datetime(2032, 10, 31, 1, 30, tzinfo=UTC).timestamp()


CENTRAL = table("time", at(-5, "%Y-%m-%d %H:%M:%S CDT"), moments(1))
SINCE_BOOT = "timestamp,a1\n" + "".join(f"{8_123_456_789_012 + i * 5_000_000},1\n" for i in range(30))
SERIAL = table("Time", days(25_569), moments(600))


@pytest.mark.parametrize(
    ("text", "zone", "message"),
    [
        (local("2032-03-28 01:30", 9), BERLIN, "line 5: there is no 2032-03-28 02:00:00 in Europe/Berlin"),
        (local("2032-10-31 01:30", 12), BERLIN, "line 11: the hour before .* comes twice"),
        (local("2032-10-31 02:10", 3), BERLIN, "all its times lie in an hour that comes twice"),
        (CENTRAL, None, "'CDT' is ambiguous.*--zone"),
        (CENTRAL, BERLIN, "'CDT' is ambiguous"),
        (table("Time (IST)", "%Y-%m-%d %H:%M:%S", moments(1)), None, "'IST' is ambiguous"),
        ("time,a1\n24:57,1\n24:58,2\n24:59,3\n", None, "line 2: '24:57' is no time of day"),
        ("time,a1\n10:00:00:5,1\n10:00:00:15,2\n", None, "no clear fraction"),
        ("Time [weeks],a1\n1,1\n2,2\n", None, r"\[weeks\]"),
        ("Date,Time,a1\n48388,0.5,1\n48388,0.500001,2\n", None, "fractions of the serial days"),
        (SINCE_BOOT, None, "nanoseconds since a device started; name the unit"),
        (SERIAL, None, "serial dates in days, 600 s apart, or seconds at 144 Hz"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_time_that_is_not_certain_is_refused(tmp_path, text, zone, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, zone=zone)


def test_options_settle_what_is_not_certain(tmp_path):
    assert read(tmp_path, CENTRAL, zone=CHICAGO)[0].start == nanoseconds([START])[0]
    assert read(tmp_path, SINCE_BOOT, rate=200.0)[0].start == 8_123_456_789_012
    assert read(tmp_path, SERIAL, rate=1 / 600)[0].start == nanoseconds([START])[0]


def test_seconds_of_the_day_are_no_serial_dates(tmp_path):
    record, _, _ = read(tmp_path, "time,a1\n" + "".join(f"{45_000 + i / 100:.2f},1\n" for i in range(30)))
    assert (record.start, record.rate) == (45_000 * 10**9, 100)


@pytest.mark.parametrize(("header", "stamp"), [("Time", "25:1{}.0"), ("Time (mm:ss)", "25:1{}")])
def test_minutes_and_seconds_are_read(tmp_path, header, stamp):
    times = read(tmp_path, f"{header},a1\n" + "".join(f"{stamp.format(i)},1\n" for i in range(5)))[1]
    assert (times / 1e9).tolist() == [1510, 1511, 1512, 1513, 1514]
