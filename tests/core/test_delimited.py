import gzip
import io
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import spanwatch
from spanwatch.errors import InputError
from spanwatch.records.reader import open_record
from spanwatch.records.record import Column, ReadOptions
from spanwatch.records.selection import match_columns
from support.sites import ONE_SPAN, command, site_of

ROWS = [(f"{i / 100:.2f}", f"{np.sin(i):.4f}", f"{100 + 0.5 * i:.1f}") for i in range(120)]
VALUES = np.array(ROWS, float)[:, 1:]
BODY = "".join(",".join(row) + "\n" for row in ROWS)
CLEAN = "time,a1,s1\n" + BODY
NOON = 1_895_140_800  # 2030-01-20T12:00:00Z


def read(tmp_path, content, **options):
    path = tmp_path / "record"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    record = open_record(path, ReadOptions(**options))
    times, values = zip(*record.read(range(len(record.columns))), strict=True)
    return record, np.concatenate(times), np.concatenate(values)


def zipped(text):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("day/record.csv", text)
        archive.writestr("__MACOSX/day/._record.csv", "")
    return data.getvalue()


SAVINGS = {
    "clean": CLEAN,
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "german": CLEAN.replace(",", ";").replace(".", ",").replace("s1", "s1 [µm/m]").encode("cp1252"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", "   ").replace("a1", "a1 [g]"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "quoted decimal commas": "".join(
        '"' + line.replace(",", '","').replace(".", ",") + '"\n' for line in CLEAN.splitlines()
    ),
    "titles": "Load test, north span\n2030-01-20,,\n\n# by the logger\n" + CLEAN,
    "units row": "time,a1,s1\ns,g,microstrain\n" + BODY,
    "units twice": "time,a1 [g],s1 [ue]\ns,g,-\n" + BODY,
    "numpy header": "# " + CLEAN,
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "blank rows and comments": CLEAN.replace("\n0.50", "\n\n,,\n# pause\n0.50") + "\n\n",
    "header again": CLEAN.replace("\n0.50", "\ntime,a1,s1\n0.50"),
    "row twice": CLEAN + BODY.splitlines()[-1],
    "last row cut off": CLEAN + "1.20,0.3",
    "closing line": CLEAN + "End of record\n",
    "zeros after a power cut": CLEAN + "\0" * 500,
    "remarks": "time,a1,s1,note\n" + BODY.replace("\n", ",fine\n"),
    "time last": "a1,s1,time\n" + "".join(f"{a},{s},{t}\n" for t, a, s in ROWS),
    "milliseconds": "t (ms),a1,s1\n" + "".join(f"{10 * i},{a},{s}\n" for i, (_, a, s) in enumerate(ROWS)),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, saving):
    record, times, values = read(tmp_path, SAVINGS[saving])
    assert ([column.name for column in record.columns], record.rate, record.absolute) == (["a1", "s1"], 100, False)
    assert np.array_equal(times, np.arange(120) * 10**7)
    assert np.array_equal(values, VALUES)


STAMPS = [
    "2030-01-20 12:00:0{}",
    "2030-01-20T12:00:0{}Z",
    "2030-01-20T13:30:0{}+01:30",
    "20.01.2030 12:00:0{}",
    "1/20/30 12:00:0{} PM",
    "20-Jan-2030 12:00:0{}",
    "189514080{}",
]


@pytest.mark.parametrize("stamp", STAMPS)
def test_dates_are_read_to_the_nanosecond(tmp_path, stamp):
    record, times, _ = read(tmp_path, "Timestamp,a1\n" + "".join(f"{stamp.format(t)},{a}\n" for t, a, _ in ROWS))
    assert record.absolute
    assert np.array_equal(times, NOON * 10**9 + np.arange(120) * 10**7)


@pytest.mark.parametrize("stamp", STAMPS)
def test_tabs_do_not_part_a_date_from_its_time(tmp_path, stamp):
    record, _, _ = read(tmp_path, "Timestamp\ta1\n" + "".join(f"{stamp.format(t)}\t{a}\n" for t, a, _ in ROWS))
    assert ([column.name for column in record.columns], record.start) == (["a1"], NOON * 10**9)


@pytest.mark.parametrize("cell", ["1,438.55", "1.438,55", "1\u00a0438,55", "0.99 g"])
def test_a_column_of_grouped_digits_or_units_is_not_passed_over_as_words(tmp_path, cell):
    with pytest.raises(InputError, match=r"line 2: column 's1': .* is not a number"):
        read(tmp_path, "time;a1;s1\n" + "".join(f"{t};{a};{cell}\n" for t, a, _ in ROWS))


@pytest.mark.parametrize("unit", [10**6, 1000, 1])
def test_the_unit_of_an_epoch_shows_in_its_size(tmp_path, unit):
    expected = NOON * 10**9 + np.arange(50) * 10**7
    assert np.array_equal(read(tmp_path, "time,a1\n" + "".join(f"{t // unit},1\n" for t in expected))[1], expected)


def test_date_and_time_may_be_two_columns_and_their_order_may_need_saying(tmp_path):
    text = "Date,Time,a1\n" + "".join(f"01/02/2030,00:00:0{t},{a}\n" for t, a, _ in ROWS)
    with pytest.raises(InputError, match="--dates"):
        read(tmp_path, text)
    assert (
        read(tmp_path, text, dates="dmy")[0].start - read(tmp_path, text, dates="mdy")[0].start == 30 * 86_400 * 10**9
    )


def test_a_time_of_day_runs_on_past_midnight(tmp_path):
    times = read(tmp_path, "time,a1\n23:59:59.0,1\n23:59:59.5,2\n00:00:00.0,3\n00:00:00.5,4\n")[1]
    assert np.diff(times).tolist() == [5 * 10**8] * 3


def test_without_times_the_rate_must_be_given(tmp_path):
    text = "".join(f"{a}\t{s}\n" for _, a, s in ROWS)
    with pytest.raises(InputError, match="--rate"):
        read(tmp_path, text)
    record, times, values = read(tmp_path, text, rate=50.0)
    assert ([column.name for column in record.columns], times[1]) == (["ch1", "ch2"], 2 * 10**7)
    assert np.array_equal(values, VALUES)


def test_coarse_stamps_are_counted_through_and_still_show_a_pause(tmp_path):
    text = "time,a1\n" + "".join(f"{NOON + i // 10 + 60 * (i >= 50)},{i}\n" for i in range(100))
    assert sorted(set(np.diff(read(tmp_path, text, rate=10.0)[1]))) == [10**8, 601 * 10**8]


def test_rounded_stamps_give_the_true_rate(tmp_path):
    assert read(tmp_path, "time,a1\n" + "".join(f"{i / 256:.3f},1\n" for i in range(3000)))[0].rate == 256


@pytest.mark.parametrize("cell", ["", "NaN", "#N/A", "-INF", " "])
def test_an_empty_cell_is_missing(tmp_path, cell):
    values = read(tmp_path, CLEAN.replace(ROWS[7][1], cell))[2]
    assert np.argwhere(np.isnan(values)).tolist() == [[7, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(ROWS[7][1], "O.65"), "line 9: column 'a1': 'O.65' is not a number"),
        (CLEAN.replace(ROWS[0][1] + ",100", "oops,100"), "line 2: column 'a1'"),
        (CLEAN.replace("\n0.00,", "\nabout 0,"), "line 2: 'about 0' is not a number"),
        (CLEAN.replace("\n0.50,", "\n#DIV/0!,"), "line 52: '#DIV/0!' is not a number"),
        (CLEAN.replace("\n0.50,", "\nNaN,"), "line 52: the time is missing"),
        (CLEAN.replace(f"{ROWS[7][1]},", ""), "line 9: has 2 cells"),
        (CLEAN.replace("103.5\n", "103.5,7\n"), "line 9: has 4 cells"),
        (CLEAN.replace("\n0.5", "\n0.2"), "line 52: the time does not rise"),
        (CLEAN.replace("103.5", '"1,103.5"'), "only mark"),
        (CLEAN.replace(".", ","), "the header has 3 names and the rows have 6"),
        ("time,a1\n", "no rows"),
        ("", "no rows"),
        ("1" * 100_000, "no text record"),
        (gzip.compress(CLEAN.encode())[:-40], "cut short"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_fault_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match="record: ") as caught:
        read(tmp_path, content)
    assert message in str(caught.value)


@given(
    st.sampled_from(list(SAVINGS)),
    st.integers(0, 400),
    st.integers(0, 30),
    st.text('0123456789.,;:"-e\n\t #/', max_size=12),
)
def test_a_damaged_file_gives_rising_times_or_a_message(tmp_path, saving, start, length, inserted):
    data = SAVINGS[saving].encode() if isinstance(SAVINGS[saving], str) else SAVINGS[saving]
    try:
        _, times, values = read(tmp_path, data[:start] + inserted.encode() + data[start + length :])
    except InputError:
        return
    assert (np.diff(times) > 0).all()
    assert len(times) == len(values)


def test_nanoseconds_with_no_unit_are_not_taken_for_seconds(tmp_path):
    (tmp_path / "r.csv").write_text("time,a1\n" + "".join(f"{i * 10**7},0.5\n" for i in range(50)))
    assert "name the unit of its times" in command("inspect", tmp_path / "r.csv", status=2)


def test_a_record_with_the_sites_own_names_is_not_read_by_the_loggers_numbers():
    site = site_of(ONE_SPAN.replace("a1 = {", "a1 = { column = 2,").replace("a2 = {", "a2 = { column = 1,"))
    assert match_columns(site, [Column("a1", ""), Column("a2", "")], None, "r.csv") == {"a1": 0, "a2": 1}
    assert match_columns(site, [Column("ch1", ""), Column("ch2", "")], None, "r.csv") == {"a1": 1, "a2": 0}


@pytest.mark.parametrize("options", [{"rate": -5.0}, {"rate": 0}, {"rate": np.nan}, {"rate": 100, "dates": "ymd"}])
def test_the_python_api_refuses_options_that_the_commands_refuse(tmp_path, options):
    (tmp_path / "record.csv").write_text("a,b\n3,1\n2,4\n5,0\n")
    with pytest.raises(spanwatch.InputError, match=f"^{list(options)[-1]}: must be"):
        spanwatch.read_record(tmp_path / "record.csv", **options)
