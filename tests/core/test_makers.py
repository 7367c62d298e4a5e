import json
import struct
from datetime import datetime

import numpy as np
import pytest

from spanwatch.errors import InputError
from spanwatch.records.reader import open_record
from spanwatch.records.record import Column, ReadOptions
from spanwatch.records.selection import Selection
from spanwatch_workbench.emulators.windaq import Layout
from support.sites import command, shared, table

WINDAQ = ["example_0.WDQ", "naked_sweep.WDH", "DI-2108_sine_sample.WDH", "SAMPLE.WDQ", "SAMPLE.WDH", "SAMPLE.WHC"]


def whole(path, **options):
    record = open_record(path, ReadOptions(**options))
    return record, *map(np.concatenate, zip(*record.read(range(len(record.columns))), strict=True))


@pytest.mark.parametrize("name", WINDAQ)
def test_real_windaq_files_match_an_independent_reader(name):
    files = json.loads(shared("devices/windaq/expected.json").read_text())["files"]
    assert sorted(files) == sorted(WINDAQ)
    expected, (record, times, values) = files[name], whole(shared(f"devices/windaq/{name}"))
    assert (record.rate, values.shape) == (
        pytest.approx(expected["rate_hz"]),
        (expected["samples_per_channel"], expected["channel_count"]),
    )
    if circular := expected["derived"].get("circular"):
        np.testing.assert_allclose(values[:5, 0], circular["time_order_first5"])
        assert times[-1] / 1e9 == pytest.approx(
            datetime.fromisoformat(expected["derived"]["close_time_utc"]).timestamp(), abs=0.01
        )
        values = np.roll(values, circular["oldest_scan"], axis=0)
    for event in expected["derived"]["events"]:
        if event["stamp_s"] is not None and not circular:
            assert times[event["scan"]] == (expected["start_time_unix"] + event["stamp_s"]) * 10**9
    for number, (channel, column, found) in enumerate(
        zip(expected["channels"], record.columns, values.T, strict=True), 1
    ):
        assert (column.name, column.unit) == (channel["name"] or f"ch{number}", channel["unit"])
        figures = [*found[:5], *found[-5:], found.min(), found.max(), found.mean()]
        np.testing.assert_allclose(
            figures,
            [*channel["first5"], *channel["last5"], channel["min"], channel["max"], channel["mean"]],
            atol=1e-12,
        )


def windaq_bytes(channels, high_resolution=True):
    layout = Layout([Column(f"c{i}", "Volt") for i in range(channels)], np.full(channels, 10.0), 100.0, high_resolution)
    values = np.random.default_rng(0).uniform(-9, 9, (300, channels))
    data = layout.scans(values)
    return bytearray(layout.header(10**9, len(data), 10**9 + 3) + data + layout.trailer()), values


@pytest.mark.parametrize(("channels", "high_resolution"), [(3, False), (40, True), (200, False)])
def test_multiplexer_headers_are_read(tmp_path, channels, high_resolution):
    data, expected = windaq_bytes(channels, high_resolution)
    (tmp_path / "r").write_bytes(data)
    record, _, values = whole(tmp_path / "r")
    assert record.columns[-1].name == f"c{channels - 1}"
    np.testing.assert_allclose(values, expected, atol=10 / 8192)


def test_a_damaged_header_loses_no_sample(tmp_path, caplog):
    data, expected = windaq_bytes(4)
    struct.pack_into("<IIH", data, 8, 268_475_456, 2328, 36_907)
    struct.pack_into("<d", data, 28, -0.01)
    (tmp_path / "r").write_bytes(data)
    with pytest.raises(InputError, match="--rate"):
        whole(tmp_path / "r")
    np.testing.assert_allclose(whole(tmp_path / "r", rate=100.0)[2][:300], expected, atol=1e-3)
    assert "may hold false samples" in caplog.text


def test_a_packed_file_is_refused_with_the_mend(tmp_path):
    data, _ = windaq_bytes(2)
    data[101] |= 0x40
    (tmp_path / "r").write_bytes(data)
    with pytest.raises(InputError, match="export it from WinDaq"):
        whole(tmp_path / "r")


@pytest.mark.parametrize(
    ("name", "options", "rows", "columns", "first"),
    [
        ("measured/munich_load_test.csv.zip", [], 72_000, 4, ("1667550984.897", "4.93101433676202e-05")),
        ("measured/unison_wn_02.dat", ["--rate", 100], 40_960, 8, ("0.00", "-3.919")),
        ("measured/heritage_court_1.asc", ["--rate", 40], None, 6, ("0.00", "-0.081722275")),
        ("measured/usc_footbridge_roller.txt", [], 88_800, 3, ("0.00", "-0.004818")),
        ("measured/el_centro_1940.dat", [], None, 1, ("0.00", "-0.0014275799")),
        ("devices/sensorconnect/SensorConnectData.csv", [], 304, 12, ("1769693101.193422336", "-0.006768688093870878")),
        (
            "devices/sensorconnect/SensorConnectData22.csv",
            [],
            374,
            6,
            ("1771541788.033895168", "-0.000476323941256851"),
        ),
    ],
)
def test_real_records_convert_as_they_are(tmp_path, name, options, rows, columns, first):
    command("convert", shared(name), "-o", tmp_path / "out.csv", *options)
    found = table(tmp_path / "out.csv")
    assert (len(found), len(found[0]) - 1) == (rows or len(shared(name).read_text().strip().splitlines()), columns)
    assert tuple(found[0].values())[:2] == first
    assert f"{len(found)} rows" in command("inspect", shared(name), *options)


def test_inspect_shows_a_pause():
    assert "pauses:  1: 112.8 s at 44.25 s" in command("inspect", shared("devices/windaq/example_0.WDQ"))


def test_toa5_gives_units_and_missing_values(tmp_path):
    head = '"TOA5","pier","CR6"\n"TIMESTAMP","RECORD","Strain(1)"\n"TS","RN","microstrain"\n"","","Smp"\n'
    rows = '"2030-01-20 12:00:00",7,1.5\n"2030-01-20 12:00:00.1",8,"NAN"\n"2030-01-20 12:00:00.2",9,2.5\n'
    (tmp_path / "r").write_text(head + rows)
    record, _, values = whole(tmp_path / "r")
    assert (record.columns, record.rate) == ((Column("Strain(1)", "microstrain"),), 10)
    assert np.array_equal(values[:, 0], [1.5, np.nan, 2.5], equal_nan=True)


def test_labview_text_may_have_no_times_decimal_commas_and_more_headers(tmp_path):
    segment = (
        "Channels\t1\nY_Unit_Label\tg\nDelta_X\t0,01\n***End_of_Header***\nX_Value\tdeck\tComment\n\t0,5\n\t0,25\n\n"
    )
    (tmp_path / "r").write_text("LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\n\n" + 2 * segment)
    record, times, values = whole(tmp_path / "r")
    assert (record.columns, times[-1], values[:, 0].tolist()) == ((Column("deck", "g"),), 3 * 10**7, [0.5, 0.25] * 2)


def test_wireless_nodes_of_different_rates_become_feeds_of_their_own(tmp_path):
    head = "FILE_INFO\nListSeparator=,\n\nCHANNEL_INFO\n1:ch1,Timeseries,128Hz\n2:ch1,Timeseries,32Hz\n"
    head += "\nDATA_START\nTime,1:ch1,2:ch1\n"
    (tmp_path / "r").write_text(
        head + "".join(f"{10**18 + i * 7_812_500},{i},{'' if i % 4 else i}\n" for i in range(256))
    )
    blocks = list(Selection(open_record(tmp_path / "r"), {"a1": 0, "s1": 1}))
    assert {(block.channels, block.rate) for block in blocks} == {(("a1",), 128), (("s1",), 32)}
    assert np.concatenate([block.values for block in blocks if block.rate == 32]).ravel().tolist() == list(
        range(0, 256, 4)
    )
