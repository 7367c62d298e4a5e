from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spanwatch import InputError
from spanwatch.records.reader import open_record
from spanwatch.records.record import ReadOptions

START = datetime(2031, 10, 25, 23, tzinfo=UTC).timestamp()
SECONDS = "%Y-%m-%d %H:%M:%S"
FINE = SECONDS + ".%f"
TIMES = 0.37 + np.arange(1500) / 100


def write(folder, times, edges, form=FINE, zone=UTC, slow=None):
    """Cut a record into files at these rows. Its channel a is the row's number, and s has a value in `slow` rows."""
    rows = [f"{datetime.fromtimestamp(START + time, zone):{form}},{i}" for i, time in enumerate(times)]
    if slow is not None:
        rows = [f"{row},{1 if i in slow else ''}" for i, row in enumerate(rows)]
    header = "time,a" if slow is None else "time,a,s"
    for number, (first, end) in enumerate(pairwise(edges)):
        (folder / f"f{number}.csv").write_text("\n".join([header, *rows[first:end], ""]))


def check(folder, times, **options):
    """Check that the folder gives every row in order, at these `times`."""
    blocks = list(open_record(folder, ReadOptions(**options)).read([0]))
    assert_array_equal(np.concatenate([values[:, 0] for _, values in blocks]), np.arange(len(times)))
    assert_allclose(np.concatenate([own for own, _ in blocks]) / 1e9, times, rtol=0, atol=0.002)


def test_a_file_with_only_the_header_is_passed_over(tmp_path, caplog):
    write(tmp_path, TIMES, [0, 700, 1500, 1500])
    check(tmp_path, START + TIMES)
    assert "f2.csv: has a header but no rows" in caplog.text


@pytest.mark.parametrize(("form", "cut"), [(FINE, 1499), (SECONDS, 1400)])
def test_a_file_too_short_for_a_rate_takes_its_neighbours(tmp_path, form, cut):
    write(tmp_path, TIMES, [0, cut, 1500], form)
    check(tmp_path, START + TIMES)


@pytest.mark.parametrize("slow", [range(0, 1500, 100), range(200, 1300, 100)])
def test_a_slow_channel_may_have_few_values_or_none_in_a_file(tmp_path, slow):
    write(tmp_path, TIMES, [0, 200, 1300, 1500], slow=slow)
    assert [column.rate for column in open_record(tmp_path).columns] == [None, pytest.approx(1)]


def test_a_slow_channel_that_fills_every_row_of_one_file_is_refused(tmp_path):
    write(tmp_path, TIMES, [0, 1300, 1500], slow={*range(0, 1300, 100), *range(1300, 1500)})
    with pytest.raises(InputError, match="has 's' at 100 Hz"):
        open_record(tmp_path)


@pytest.mark.parametrize("rate", [None, 100])
def test_a_file_within_one_stamped_second_continues_the_clock(tmp_path, rate):
    write(tmp_path, TIMES, [0, 30, 1470, 1485, 1500], SECONDS)
    check(tmp_path, START + TIMES, rate=rate)


def test_times_of_day_run_on_past_midnight_in_order_of_name(tmp_path):
    times = np.arange(180) * 60.0
    write(tmp_path, times, [0, 60, 120, 180], "%H:%M:%S")
    check(tmp_path, 23 * 3600 + times)
    (tmp_path / "f1.csv").rename(tmp_path / "f3.csv")
    with pytest.raises(InputError, match="name the files in order of time"):
        open_record(tmp_path)


def test_uneven_stamps_are_warned_of_once_for_each_record(tmp_path, caplog):
    arrivals = np.maximum.accumulate(TIMES + np.random.default_rng(1).exponential(0.02, len(TIMES)))
    write(tmp_path, arrivals, [0, 500, 1000, 1500])
    for count in (1, 2):
        list(open_record(tmp_path).read([0]))
        assert caplog.text.count("times are uneven") == count


@pytest.mark.parametrize(("minutes", "total"), [(60, 240), (20, 240), (60, 120)])
def test_files_in_the_hour_that_comes_twice_go_by_their_neighbours(tmp_path, minutes, total):
    zone = ZoneInfo("Europe/Berlin")
    times = np.arange(total) * 60.0
    write(tmp_path, times, range(0, total + 1, minutes), SECONDS, zone)
    check(tmp_path, START + times, zone=zone)


def test_a_file_that_fits_both_passes_of_that_hour_is_refused(tmp_path):
    zone = ZoneInfo("Europe/Berlin")
    write(tmp_path, np.arange(240) * 60.0, range(0, 241, 60), SECONDS, zone)
    (tmp_path / "f1.csv").unlink()
    with pytest.raises(InputError, match=r"f2\.csv: .* do not tell which"):
        open_record(tmp_path, ReadOptions(zone=zone))
