from datetime import timedelta, timezone
from itertools import zip_longest

import numpy as np
import pytest

from spanwatch.errors import InputError
from spanwatch.records import files
from support.texts import feeds, read, titles

NAMES = "time [s],a1 [g],s1 [ue]\n"
NAN = np.nan


def rows(first, last, pattern="{t},{a},{s}"):
    return "".join(pattern.format(t=i / 100, a=i % 5 / 8, s=100 + i) + "\n" for i in range(first, last))


def values_of(count):
    return [[i % 5 / 8, 100 + i] for i in range(count)]


UNITS = "time,a1,s1\ns,g,ue\n"
SAVINGS = {
    "semicolon comments": "; deck test\n;gain, 2, 4\n" + NAMES + rows(0, 20) + ";0.2,1,1\n" + rows(20, 40),
    "semicolon header": ";" + NAMES + rows(0, 40),
    "semicolons for both": "; deck test\n" + (NAMES + rows(0, 20) + "; rain\n" + rows(20, 40)).replace(",", ";"),
    "events": "Events\nNo,Event,At\n1,started,0\n2,stopped,0.4\n\n" + NAMES + rows(0, 40),
    "a table of numbers": "Input,Gain,Bridge\n1,10,350\n2,20,120\n\n" + NAMES + rows(0, 40),
    "calibration": UNITS + "Cal factor,1.5,2.5\nZero,0,\n" + rows(0, 40),
    "calibration above units": "time,a1,s1\nGain,1.5,2.5\ns,g,ue\n" + rows(0, 40),
    "calibration, time last": "a1,s1,time\ng,ue,s\n1.5,2.5,Gain\n" + rows(0, 40, "{a},{s},{t}"),
    "properties": UNITS + "Sensor,MEMS,foil\nLocation,mid,end\n,left,left\n" + rows(0, 40),
    "line breaks": 'time [s],"a1\n[g]",s1 [ue],note\n' + rows(0, 40, '{t},{a},{s},"a ""van""\n\n2 axles, slow"'),
    "stray quotes": NAMES.replace("\n", ",note\n") + rows(0, 40, '{t},{a},{s},"x'),
    "joined": "Day 1\n" + NAMES + rows(0, 20) + "Day 2\n" + NAMES + rows(20, 40),
    "joined with numbers": "Run,1,of 2\n" + UNITS + rows(0, 20) + "Run,2,of 2\n" + UNITS + rows(20, 40),
    "joined after a cut": NAMES + rows(0, 20) + "0.2,0.\n" + NAMES + rows(20, 40),
    "reordered": UNITS + rows(0, 9) + "s1,time,a1\nue,s,g\n" + rows(9, 30, "{s},{t},{a}") + UNITS + rows(30, 40),
    "reordered comment": "# " + NAMES + rows(0, 20) + "# time [s],s1 [ue],a1 [g]\n" + rows(20, 40, "{t},{s},{a}"),
    "one more": NAMES + rows(0, 9) + "time [s],new,a1 [g],s1 [ue]\n" + rows(9, 40, "{t},7,{a},{s}"),
    "same times twice": "Time 1 [s],a1 [g],Time 2 [s],s1 [ue]\n" + rows(0, 40, "{t},{a},{t},{s}"),
}


@pytest.mark.parametrize("chunk", [13, 2**20])
@pytest.mark.parametrize("saving", SAVINGS)
def test_what_stands_around_the_rows_does_not_change_them(tmp_path, monkeypatch, saving, chunk):
    monkeypatch.setattr(files, "_CHUNK", chunk)
    record, times, values = read(tmp_path, SAVINGS[saving])
    assert (titles(record), values.tolist()) == (["a1 [g]", "s1 [ue]"], values_of(40))
    assert np.array_equal(times, np.arange(40) * 10**7)


def test_a_new_header_may_lack_a_column_and_add_another(tmp_path, caplog):
    values = read(tmp_path, NAMES + rows(0, 3) + "time [s],s1 [ue],s2\n" + rows(3, 5, "{t},{s},{a}"))[2]
    np.testing.assert_equal(values, [*values_of(3), [NAN, 103], [NAN, 104]])
    assert "line 5: a new header adds 's2'" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NAMES + rows(0, 3) + NAMES.replace("[g]", "[mg]") + rows(3, 9), "line 5: .*'a1' changes from g to mg"),
        (UNITS + rows(0, 3) + UNITS.replace(",g", ",m/s2") + rows(3, 9), "line 7: .*'a1' changes from g to m/s2"),
        (NAMES + rows(0, 3) + NAMES.replace("[s]", "[ms]") + rows(3, 9), "'time' changes from s to ms"),
        (NAMES + rows(0, 3) + "time [s],x,y\n" + rows(3, 9), "line 5: a new header has none of the channels"),
        (NAMES + rows(0, 3) + "0.03,oops,1\n" + NAMES + rows(4, 9), "line 5: column 'a1'"),
        (UNITS + "Foo,1,2\nBar,3,4\n" + rows(0, 9), "line 3: 'Foo' is not a number"),
        ("time 1,time 2,a1,s1\n" + rows(0, 9, "{t},{s}e-3,{a},{s}"), "'time 1' and 'time 2' are different times"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_header_that_cannot_be_followed_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(("header", "names"), [("a1,s1\n", ["a1", "s1"]), ("", ["ch1", "ch2"])])
def test_first_rows_without_values_are_no_names(tmp_path, header, names):
    record, _, values = read(tmp_path, header + "NaN,NaN\nNA,NA\n" + rows(0, 5, "{a},{s}"), rate=10.0)
    assert titles(record) == names
    np.testing.assert_equal(values, [[NAN, NAN], [NAN, NAN], *values_of(5)])


@pytest.mark.parametrize("seed", range(12))
def test_each_time_column_gives_a_feed_of_its_own(tmp_path, monkeypatch, seed):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(files, "_CHUNK", int(random.integers(50, 2000)))
    expected = {}
    for name in "abc":
        step = int(random.choice([10, 10, 25, 200]))
        times = int(random.integers(9)) + step * np.arange(random.integers(5, 150))
        expected[name] = (1000 / step, times.tolist(), random.integers(99, size=len(times)).tolist())
    way = 1 if seed % 3 else -1  # the time stands before its channel, or after it
    columns = [[f"Time {name} [ms]", *times] for name, (_, times, _) in expected.items()]
    pairs = [[own, [name, *expected[name][2]]][::way] for own, name in zip(columns, expected, strict=True)]
    lines = zip_longest(*(column for pair in pairs for column in pair), fillvalue="")
    record, times, _ = read(tmp_path, "".join(",".join(map(str, line)) + "\n" for line in lines))
    assert feeds(record) == expected
    assert (np.diff(times) > 0).all()


def test_the_same_time_told_anew_stays_a_channel(tmp_path):
    text = "time,a1,unix time,s1\n" + "".join(f"{i},1,{1_900_000_000 + i},2\n" for i in range(9))
    assert titles(read(tmp_path, text)[0]) == ["a1", "unix time", "s1"]


@pytest.mark.parametrize("every", [2, 2.5, 10, 1500])
def test_a_slow_column_is_a_feed_of_its_own_rate(tmp_path, every):
    sampled = [round(i * every + 0.1) for i in range(41 if every < 100 else 6) if i != 20]
    lines = [f"{i / 100},1,{i if i in sampled else ''}\n" for i in range(sampled[-1] + 1)]
    found = feeds(read(tmp_path, "time,a1,s1\n" + "".join(lines))[0])
    assert found["s1"] == (pytest.approx(100 / every, rel=0.01), [10 * i for i in sampled], sampled)
    assert found["a1"][0] == 100


@pytest.mark.parametrize("seed", range(8))
def test_a_channel_that_loses_samples_is_no_slow_column(tmp_path, seed):
    lost = np.random.default_rng(seed).random(300) < (seed + 2) / 10
    text = "time,a1,s1\n" + "".join(f"{i / 100},1,{'' if lost[i] else i}\n" for i in range(300))
    assert [column.rate for column in read(tmp_path, text)[0].columns] == [None, None]


def segment(time, body, x0=0, names="a1\ts1", units="g\tue", steps="0.01\t0.01"):
    stamps = f"Date\t2032/06/23\t2032/06/23\nTime\t{time}\t{time}\n"
    header = f"\t\nChannels\t2\n{stamps}Y_Unit_Label\t{units}\nX0\t{x0}\t{x0}\nDelta_X\t{steps}\n***End_of_Header***\n"
    return f"{header}X_Value\t{names}\tComment\n{body}"


def labview(*segments):
    return "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\n" + "".join(segments)


WITH_X = "{t}\t{a}\t{s}"
NO_X = "\t{a}\t{s}"
FIRST = segment("10:00:00", rows(0, 20, WITH_X))
FIRST_NO_X = segment("10:00:00", rows(0, 20, NO_X))
RESTARTED = "".join(f"{i / 100}\t{a}\t{s}\n" for i, (a, s) in enumerate(values_of(40)[20:]))


@pytest.mark.parametrize(
    ("first", "second", "start"),
    [
        (FIRST, segment("10:00:00.2", RESTARTED), 20),
        (FIRST, segment("10:00:00.197", RESTARTED), 20),
        (FIRST, segment("10:01:00", RESTARTED), 6000),
        (FIRST, segment("10:01:00", rows(20, 40, WITH_X), 0.2), 6000),
        (FIRST, segment("10:00:00", rows(20, 40, "{t}\t{s}\t{a}"), 0.2, "s1\ta1", "ue\tg"), 20),
        (FIRST_NO_X, segment("10:00:07.5", rows(20, 40, NO_X)), 750),
        (FIRST_NO_X, segment("10:00:00", rows(20, 40, NO_X), 3), 300),
        (FIRST_NO_X, segment("10:00:00.202", rows(20, 40, "\t{s}\t{a}"), 0, "s1\ta1", "ue\tg"), 20),
    ],
    ids=range(8),
)
def test_labview_segments_pause_restart_and_reorder(tmp_path, first, second, start):
    record, times, values = read(tmp_path, labview(first, second))
    assert (titles(record), values.tolist()) == (["a1 [g]", "s1 [ue]"], values_of(40))
    assert (times / 10**7).tolist() == [*range(20), *range(start, start + 20)]


@pytest.mark.parametrize(
    "second",
    [
        segment("09:00:00", rows(20, 40, NO_X)),
        segment("10:00:01", rows(20, 40, NO_X), steps="0.02\t0.02"),
        segment("10:00:01", rows(20, 40, NO_X), names="a1\ts2"),
    ],
    ids=["earlier", "slower", "renamed"],
)
def test_a_labview_segment_that_does_not_fit_is_refused(tmp_path, second):
    with pytest.raises(InputError, match="line 42: this segment"):
        read(tmp_path, labview(FIRST_NO_X, second))


def test_labview_channels_keep_their_own_intervals_and_a_zone_dates_them(tmp_path):
    text = labview(segment("00:00:00", "\t1\t5\n\t2\t6\n\t3\t\n\t4\t\n", steps="0.01\t0.02"))
    assert feeds(read(tmp_path, text)[0]) == {"a1": (100, [0, 10, 20, 30], [1, 2, 3, 4]), "s1": (50, [0, 20], [5, 6])}
    assert read(tmp_path, text, zone=timezone(timedelta(hours=1)))[0].start == 1_971_558_000 * 10**9


def test_catman_channels_go_with_the_time_of_their_interval(tmp_path):
    head = "HBM_CATMAN_DATAFILE_40\n\n23.06.2032\n10:00\nCHANNELS: 4\nSEPARATOR: 59\nMAXLINES: 4\n\n"
    head += "Time  1 - fast;Time  2 - slow;s1;a1\ns;s;ue;g\n;;;\ndt =10 ms;dt =20 ms;dt =20 ms;dt =10 ms\n0;0;2,1;0\n\n"
    record = read(tmp_path, head + "0;0;5;1;\n0,01;0,02;6;2;\n0,02;;;3;\n0,03;;;4;\n")[0]
    assert titles(record) == ["s1 [ue]", "a1 [g]"]
    assert feeds(record) == {"a1": (100, [0, 10, 20, 30], [1, 2, 3, 4]), "s1": (50, [0, 20], [5, 6])}


def test_gulf_coast_rows_grow_where_a_slow_sensor_is_read(tmp_path):
    body = "".join(f"{i / 100},{i}{'' if i % 5 else ',990'}\n" for i in range(30))
    found = feeds(read(tmp_path, ";Title, a logger\n;Gain, low\n;Time, Ax, P\n" + body + ";shutdown\n")[0])
    assert (found["Ax"][2], found["P"]) == (list(range(30)), (20, list(range(0, 300, 50)), [990] * 6))


def test_hobo_gives_its_zone_and_units_and_leaves_out_its_events(tmp_path):
    head = '"Plot Title: pier"\n"#","Date Time, GMT-06:00","Temp, °C (LGR S/N: 1, SEN S/N: 1)","Stopped (LGR S/N: 1)"\n'
    body = "1,06/23/32 01:00:00 PM,20.5,\n2,06/23/32 01:10:00 PM,21.5\n3,06/23/32 01:12:31 PM,,Logged\n"
    record, times, _ = read(tmp_path, head + body)
    assert (titles(record), (times / 1e9).tolist()) == (["Temp [°C]"], [1_971_630_000, 1_971_630_600])


def test_campbells_marks_are_missing_and_a_joined_table_may_differ(tmp_path, caplog):
    head = '"TOA5","pier","CR6","{}"\n"TIMESTAMP","RECORD",{}\n"TS","RN","ue","ue"\n"","","Smp","Smp"\n'
    first = head.format(11, '"S(1)","S(2)"') + '"2032-06-23 10:00:00",1,-7999,2\n"2032-06-23 10:00:01",2,1,7999\n'
    second = head.format(12, '"S(2)","S(1)"') + '"2032-06-23 10:00:02",0,7998,1\n'
    np.testing.assert_equal(read(tmp_path, first + second)[2], [[NAN, 2], [1, NAN], [1, 7998]])
    assert caplog.text.count("line 5: ±7999 marks") == 1


PEER = "PEER RECORD\nA quake\nACCELERATION TIME HISTORY IN UNITS OF G\n{}\n .1E-01-.2E-01  .3E-01\n .4E-01 0 0\n"


@pytest.mark.parametrize("size", ["NPTS=    4, DT=   .0200 SEC", "4   0.02000   NPTS, DT"])
def test_a_peer_file_is_one_channel(tmp_path, size):
    record = read(tmp_path, PEER.format(size))[0]
    assert titles(record) == ["acceleration [g]"]
    assert feeds(record)["acceleration"] == (50, [0, 20, 40, 60], [0.01, -0.02, 0.03, 0.04])


def test_a_peer_file_is_held_to_its_count(tmp_path, caplog):
    read(tmp_path, PEER.format("NPTS= 9, DT= .02"))
    assert "holds 6 of the 9 samples" in caplog.text
    with pytest.raises(InputError, match="line 6: holds more than the 3 samples"):
        read(tmp_path, PEER.format("NPTS= 3, DT= .02"))
