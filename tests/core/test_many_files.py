import resource

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spanwatch import InputError, read_record
from spanwatch.records.merging import Stream, overlaid
from support.formats import START, write_matlab


def write(path, first, end, header="time,a [g],b", start=START, rate=10, sign=1):
    """Write rows `first` to `end` of a record in which a is the row's number, and b its negative."""
    rows = [{"t": f"{start + i / rate:.3f}", "a": sign * i, "b": -i, "x": 1} for i in range(first, end)]
    lines = [",".join(str(row[title[0]]) for title in header.split(",")) for row in rows]
    path.write_text("\n".join([header, *lines, ""]))
    return path


def test_files_are_joined_by_time_and_name_with_overlaps_once_and_gaps_kept(tmp_path):
    paths = [
        write(tmp_path / "a.csv", 200, 300),
        write(tmp_path / "b.csv", 0, 100),
        write(tmp_path / "c.csv", 50, 150, "time,b,a [g]"),
        write(tmp_path / "d.csv", 20, 30),
    ]
    rows = np.r_[0:150, 200:300]
    for given in (paths, tmp_path, [tmp_path, paths[0]]):
        times, columns = read_record(given)
        assert_allclose(times, START + rows / 10, rtol=0, atol=1e-6)
        assert_array_equal([columns["a"], columns["b"]], [rows, -rows])


@pytest.mark.parametrize(
    ("second", "fault"),
    [
        ({"header": "time,a [m/s2],b"}, r"2.csv: has 'a \[m/s2\]' where .*1.csv has 'a \[g\]'"),
        ({"rate": 5}, "2.csv: has 'a' at 5 Hz where .*1.csv has it at 10 Hz"),
        ({"sign": -1}, "2.csv: overlaps .*1.csv in time, with other values"),
        ({"start": 0}, "2.csv: has no dates, unlike"),
        ({"header": "time,x"}, "2.csv: has no channel in common"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(tmp_path, second, fault):
    write(tmp_path / "1.csv", 0, 100)
    write(tmp_path / "2.csv", 50, 150, **second)
    with pytest.raises(InputError, match=fault):
        read_record(tmp_path)


def test_a_short_overlap_with_other_values_keeps_the_earlier_with_a_warning(tmp_path, caplog):
    write(tmp_path / "1.csv", 0, 100)
    write(tmp_path / "2.csv", 95, 150, sign=-1)
    assert_array_equal(read_record(tmp_path)[1]["a"], np.r_[0:100, -np.arange(100, 150)])
    assert "the earlier samples are kept" in caplog.text


def test_a_channel_that_one_file_lacks_is_missing_there(tmp_path, caplog):
    write(tmp_path / "1.csv", 0, 10, "time,b")
    write(tmp_path / "2.csv", 10, 20)
    assert_array_equal(read_record(tmp_path)[1]["a"], np.r_[np.full(10, np.nan), 10:20])
    assert "1.csv: lacks 'a'" in caplog.text


def test_relative_times_that_go_on_are_kept_and_those_that_begin_anew_need_a_rate(tmp_path, caplog):
    write(tmp_path / "run2.csv", 0, 10, start=0)
    write(tmp_path / "run10.csv", 30, 40, start=0)
    assert_allclose(read_record(tmp_path)[0], np.r_[0:10, 30:40] / 10)
    assert not caplog.text
    write(tmp_path / "run10.csv", 30, 40, start=-3)
    with pytest.raises(InputError, match="the time between the files is unknown"):
        read_record(tmp_path)
    times, columns = read_record(tmp_path, rate=10)
    assert_allclose(times, np.arange(20) / 10)
    assert_array_equal(columns["a"], np.r_[0:10, 30:40])
    assert "as if without a pause" in caplog.text


def test_strays_in_a_folder_are_passed_over_but_a_damaged_record_is_not(tmp_path, caplog):
    with pytest.raises(InputError, match="holds no record"):
        read_record(tmp_path)
    write(tmp_path / "1.csv", 0, 10)
    write_matlab(tmp_path / "2.mat", {"time": START + np.arange(10, 20) / 10, "b": -np.arange(10, 20)})
    (tmp_path / "old").mkdir()
    (tmp_path / "3.csv").touch()
    for name in ("notes.txt", "site.toml", ".hidden.csv"):
        (tmp_path / name).write_text("words")
    assert_array_equal(read_record(tmp_path)[1]["b"], -np.arange(20))
    assert "notes.txt" in caplog.text
    (tmp_path / "3.csv").write_text("words")
    with pytest.raises(InputError, match=r"3\.csv"):
        read_record(tmp_path)


def test_a_folder_may_hold_more_files_than_can_be_open_at_once(tmp_path):
    for i in range(300):
        write(tmp_path / f"{i}.csv", 3 * i, 3 * i + 4)
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (200, limits[1]))
    try:
        _, columns = read_record(tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert_array_equal(columns["a"], np.arange(901))


@pytest.mark.parametrize("size", [1, 2, 7, 1000])
def test_jittered_pieces_merge_alike_in_blocks_of_any_size(size):
    random = np.random.default_rng(1)

    def piece(first, end):
        rows = np.arange(first, end)
        times = 1000 * rows + random.integers(-200, 200, len(rows))
        blocks = [(times[i : i + size], 1.0 * rows[i : i + size, None]) for i in range(0, len(rows), size)]
        return Stream("piece", int(times[0]), lambda: iter(blocks))

    blocks = list(overlaid([piece(0, 60), piece(10, 20), piece(40, 90), piece(89, 100)], 500))
    assert_array_equal(np.concatenate([values[:, 0] for _, values in blocks]), np.arange(100))
