import gzip
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spanwatch import InputError, read_record
from spanwatch.records.reader import open_record
from spanwatch.records.record import Column
from spanwatch.records.selection import Selection
from support.formats import (
    DATE,
    START,
    serial_date,
    timing,
    write_matlab,
    write_miniseed,
    write_tdms,
    write_uff,
    write_workbook,
)
from support.sites import shared

A = np.round(1000 * np.sin(np.arange(200.0)))
B = np.round(500 * np.cos(np.arange(200.0)))
TIME = np.arange(200) / 100
WRITERS = {
    "TDMS": lambda path: write_tdms(path, [("g", "a", A, timing(100))]),
    "miniSEED": lambda path: write_miniseed(path, [("Z", 100, 0, A)], 3),
    "MATLAB": lambda path: write_matlab(path, {"a": A, "fs": 100}),
    "UFF": lambda path: write_uff(path, [("a", 100, A)]),
    "Excel": lambda path: write_workbook(path, {"s": [["time", "a"], *zip(TIME.tolist(), A.tolist(), strict=True)]}),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "record"


def assert_reads(path, times, columns, **options):
    found_times, found = read_record(path, **options)
    assert list(found) == list(columns)
    assert_allclose(found_times, times, rtol=0, atol=2e-5)
    for name, values in columns.items():
        assert_array_equal(found[name], values)


def test_tdms_channels_of_different_rates_become_feeds_of_their_own(path):
    fast = np.arange(30_000.0)
    slow = -np.arange(12_000.0)
    segments = [
        [
            ("fast", "a", fast[3000 * i :][:3000], {} if i else timing(100) | {"unit_string": "g"}),
            ("fast", "b", 2 * fast[3000 * i :][:3000], {} if i else timing(100)),
            ("slow", "s", slow[1200 * i :][:1200], {} if i else timing(40)),
        ]
        for i in range(10)
    ]
    record = open_record(write_tdms(path, *segments))
    assert record.columns == (Column("a", "g"), Column("b"), Column("s", "", 40))
    blocks = list(Selection(record, {"s": 2, "a": 0, "b": 1}))
    for rate, values in ((100, np.column_stack([fast, 2 * fast])), (40, slow[:, None])):
        own = [block for block in blocks if block.rate == rate]
        assert_array_equal(np.concatenate([block.values for block in own]), values)
        times = np.concatenate([block.times for block in own])
        assert_array_equal(times, START * 10**9 + np.arange(len(values)) * (10**9 // rate))


@pytest.mark.parametrize("second_group", ["run", "run 2"])
def test_a_tdms_segment_or_group_with_a_later_start_follows_a_pause(path, second_group):
    write_tdms(path, [("run", "a", A, timing(100))], [(second_group, "a", B, timing(100, 60))])
    assert_reads(path, START + np.r_[TIME, 60 + TIME], {"a": np.r_[A, B]})


def test_tdms_namesakes_at_one_time_are_told_apart_by_their_groups(path):
    write_tdms(path, [("east", "a", A, timing(100)), ("west", "a", B, timing(100))])
    assert_reads(path, START + TIME, {"east/a": A, "west/a": B})


@pytest.mark.parametrize("group", ["g", "clock"])
@pytest.mark.parametrize(
    "times", [DATE + np.arange(200) * np.timedelta64(10, "ms"), START + TIME, START + 2_082_844_800 + TIME]
)
def test_a_tdms_time_channel_times_the_others(path, times, group):
    write_tdms(path, [(group, "Time", times, {}), ("g", "a", A, {"wf_increment": 1.0})])
    assert_reads(path, START + TIME, {"a": A})


def test_tdms_scales_are_applied_or_refused(path):
    scale = {"NI_Scale[0]_Scale_Type": "Linear", "NI_Scale[0]_Linear_Slope": 2.0, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    write_tdms(path, [("g", "a", A.astype(np.int16), timing(100) | scale)])
    assert_reads(path, START + TIME, {"a": 2 * A + 1})
    write_tdms(path, [("g", "a", A, timing(100) | {"NI_Scale[0]_Scale_Type": "Novel"})])
    with pytest.raises(InputError, match=r"scale that cannot be applied \(Novel"):
        read_record(path)
    write_tdms(path, [("g", "a", A, timing(100) | scale)], [("g", "a", A, {"NI_Scale[0]_Linear_Slope": 3.0})])
    with pytest.raises(InputError, match=r"changes its NI_Scale\[0\]_Linear_Slope"):
        read_record(path)


def test_labviews_default_increment_is_no_rate(path):
    write_tdms(path, [("g", "a", A, {"wf_increment": 1.0})])
    with pytest.raises(InputError, match="give --rate"):
        read_record(path)
    assert_reads(path, TIME, {"a": A}, rate=100)


@pytest.mark.parametrize("version", [2, 3])
def test_miniseed_keeps_gaps_and_takes_overlaps_and_late_records_once(path, version):
    pieces = [
        ("Z", 100, 0, A[:80]),
        ("N", 100, 0.0001, B[:150]),
        ("Z", 100, 1.2, A[120:]),
        ("Z", 100, 0.6, A[60:100]),
        ("N", 100, 1.4001, B[140:]),
    ]
    times, found = read_record(write_miniseed(path, pieces, version))
    assert_allclose(times, START + TIME, rtol=0, atol=2e-4)
    assert_array_equal(found["XX.PIER..HNN"], B)
    assert_array_equal(found["XX.PIER..HNZ"], np.r_[A[:100], np.full(20, np.nan), A[120:]])


def test_channels_that_are_sampled_half_a_sample_apart_share_rows_with_a_warning(path, caplog):
    values = np.arange(20_000.0)
    _, found = read_record(write_miniseed(path, [("N", 300, 0, values), ("Z", 300, 1 / 600, values)], 3))
    assert_array_equal(list(found.values()), [values, values])
    assert "1.67 ms off the rest" in caplog.text


def test_miniseed_whose_samples_fail_their_check_is_refused(path):
    data = bytearray(write_miniseed(path, [("Z", 100, 0, A)]).read_bytes())
    data[151] ^= 1
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read_record(path)


def test_a_miniseed_record_cut_short_at_the_end_is_left_out(path, caplog):
    path.write_bytes(write_miniseed(path, [("Z", 100, 0, A[:50]), ("Z", 100, 0.5, A[50:99])]).read_bytes()[:-100])
    assert_reads(path, START + TIME[:50], {"XX.PIER..HNZ": A[:50]})
    assert "last 412 bytes" in caplog.text


def test_miniseed_with_a_file_for_each_channel_is_one_record(tmp_path):
    write_miniseed(tmp_path / "n.mseed", [("N", 100, 0, A)])
    write_miniseed(tmp_path / "z.mseed", [("Z", 100, 0, B)])
    assert_reads(tmp_path, START + TIME, {"XX.PIER..HNN": A, "XX.PIER..HNZ": B})


@pytest.mark.parametrize(
    ("variables", "columns"),
    [
        ({"a": A, "t": TIME, "T": B, "places": [1.0, 5.0]}, {"a": A, "T": B}),
        ({"a": A[:, None], "Fs": 100, "places": [1.0, 5.0]}, {"a": A}),
        ({"time_ms": 10 * np.arange(200), "x": np.array([A, B])}, {"x_1": A, "x_2": B}),
        ({"data": np.column_stack([TIME, A])}, {"data_2": A}),
        ({"data": np.column_stack([A, B]), "dt": 0.01, "names": np.array(["a", "b"], object)}, {"a": A, "b": B}),
        ({"run": {"samplingRate": 100, "a": {"data": A}, "b": {"data": B}}}, {"a": A, "b": B}),
        ({"out": {"time": TIME, "signals": {"values": A, "label": "a"}}}, {"a": A}),
    ],
)
@pytest.mark.parametrize("do_compression", [False, True])
def test_matlab_vectors_matrices_and_structs(path, variables, columns, do_compression):
    assert_reads(write_matlab(path, variables, do_compression=do_compression), TIME, columns)


def test_matlab_serial_days_are_local_times(path):
    write_matlab(path, {"t": 719_529 + (START + TIME) / 86_400, "a": A})
    assert_reads(path, START - 7200 + TIME, {"a": A}, zone="Europe/Oslo")


def test_matlab_times_and_rates_belong_to_the_channels_that_they_name(path):
    write_matlab(path, {"t_a": TIME, "t_b": 2 * TIME, "a": A, "b": B, "c": A[:20], "fs_c": 10})
    assert open_record(path).columns == (Column("a"), Column("b", "", 50), Column("c", "", 10))


@pytest.mark.parametrize(
    ("variables", "fault"),
    [
        ({"a": A}, "give --rate"),
        ({"a": A, "t": TIME, "fs": 250}, "times give 100 Hz, but its rate variable 250 Hz"),
        ({"a": A, "fs": 100, "dt": 0.02}, "keep one"),
        ({"a": A, "t1": TIME, "t2": 2 * TIME}, "may be 't1' or 't2'"),
        ({"a": A, "time": np.r_[TIME[:100], TIME[:100]]}, "do not rise at sample 101"),
    ],
)
def test_matlab_times_that_are_open_to_doubt_are_refused(path, variables, fault):
    with pytest.raises(InputError, match=fault):
        read_record(write_matlab(path, variables))


def test_a_matlab_element_of_unknown_type_is_refused(path):
    data = bytearray(write_matlab(path, {"a": A, "fs": 100}).read_bytes())
    data[176] = 0xEE
    path.write_bytes(data)
    with pytest.raises(InputError, match="unknown type"):
        read_record(path)


@pytest.mark.parametrize("binary", [False, True])
def test_uff_time_responses_are_read_and_spectra_are_not(path, binary):
    write_uff(path, [("a", 2048, A), ("NONE", 2048, B)], binary)
    assert_reads(path, np.arange(200) / 2048, {"a": A, "2+Z": B})
    assert (open_record(path).rate, open_record(path).columns[0].unit) == (2048, "g")
    with pytest.raises(InputError, match="no time response"):
        read_record(write_uff(path, [("a", 1, A)], binary, function_type=4))


def test_a_uff_dataset_that_pyuff_would_pass_over_is_refused(path):
    data = write_uff(path, [("a", 100, A), ("b", 100, B)]).read_bytes()
    path.write_bytes(data.removesuffix(b"\r\n") + b"  \r\n")
    with pytest.raises(InputError, match="oddly padded"):
        read_record(path)


def test_a_column_of_whole_numbers_is_no_universal_file(path):
    path.write_text("    -1\n    58\n    12\n")
    assert_reads(path, [0, 1, 2], {"ch1": [-1, 58, 12]}, rate=1)


def test_a_workbook_keeps_the_precision_of_its_dates(path, caplog):
    rows = [[None, serial_date(i / 256), a, None if i == 7 else b] for i, (a, b) in enumerate(zip(A, B, strict=True))]
    header = [[None, "Load test"], [], [None, "Time", "a [g]", "b\n[g]"]]
    write_workbook(path, {"Notes": [["Span", 25]], "Data": header + rows})
    assert_reads(path, START + np.arange(200) / 256, {"a": A, "b": np.r_[B[:7], np.nan, B[8:]]})
    assert "'Data' is read, and not 'Notes'" in caplog.text
    with pytest.raises(InputError, match="'Monday', 'Tuesday' all hold tables"):
        read_record(write_workbook(path, {"Monday": rows, "Tuesday": rows}))


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_anywhere_gives_an_input_error_or_its_first_samples(path, name):
    whole = WRITERS[name](path).read_bytes()
    for size in range(150, len(whole) - 10, len(whole) // 15):
        path.write_bytes(whole[:size])
        try:
            (values,) = read_record(path)[1].values()
        except InputError:
            continue
        assert_array_equal(values, A[: len(values)])


@pytest.mark.parametrize("name", ["TDMS", "miniSEED", "MATLAB", "UFF"])
def test_a_binary_record_may_be_in_gzip(path, name):
    path.write_bytes(gzip.compress(WRITERS[name](path).read_bytes()))
    assert_array_equal(*read_record(path)[1].values(), A)


def test_without_the_extra_each_format_says_what_to_install(tmp_path):
    paths = [WRITERS[name](tmp_path / name) for name in ("TDMS", "miniSEED", "UFF", "Excel")]
    program = """
import sys
sys.modules.update(dict.fromkeys(["nptdms", "pymseed", "pyuff", "openpyxl"]))
from pathlib import Path
from spanwatch.records.reader import InputError, open_record
for path in sys.argv[1:]:
    try:
        open_record(Path(path))
    except InputError as error:
        print(error)
"""
    said = subprocess.run([sys.executable, "-c", program, *paths], capture_output=True, text=True, check=True).stdout
    assert said.count("pip install 'spanwatch[formats]'") == 4


@pytest.mark.parametrize(
    ("head", "words"),
    [
        (b'"TOB1","Pier"\r\n', "TOB1 .* CardConvert"),
        (b'"TOB3","Pier"\r\n', "TOB3 .* CardConvert"),
        (b"\x94\x13\0\x80\0\0", "catman .* export"),
        (b"MULTI_STREAM_FILE_VER0200", "Dewesoft .* export"),
        (b"\x1a\x45\xdf\xa3\x9f\x42\x82\x84mide", "enDAQ .* export"),
        (b"\x89HDF\r\n\x1a\n", "HDF5 .* export"),
        (b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n\x1a\n", "v7.3 .* '-v7'"),
        (b"", "is a binary file"),
        (b"A header of text\n" * 40, "is a binary file"),
    ],
)
def test_other_binary_files_are_named(path, head, words):
    path.write_bytes(head + np.sin(np.arange(1000.0)).tobytes())
    with pytest.raises(InputError, match=words):
        read_record(path)


def test_a_zip_file_with_an_unsupported_method_is_not_called_damaged(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("record.csv", "time,a\n0,1\n1,2\n")
        archive.infolist()[0].compress_type = 9
    with pytest.raises(InputError, match="method, Deflate64, is not supported"):
        read_record(path)


@pytest.mark.parametrize(
    ("name", "rows", "first"),
    [("raw1.tdms", 2000, -0.18402661), ("reference.mseed2", 499, 0), ("short.uff", 13, -3.81956)],
)
def test_files_of_other_writers(name, rows, first):
    times, columns = read_record(shared(f"records/public/{name}"))
    assert (len(times), next(iter(columns.values()))[0]) == (rows, pytest.approx(first))
