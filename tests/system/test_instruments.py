import numpy as np
import pytest

from spanwatch.grid import LATEST
from spanwatch.samples import GridSamples
from spanwatch_edge.storage.buffer import BufferWriter, read_buffer
from spanwatch_workbench.cluster import fetch
from support.cluster import eventually, exits_cleanly, metric
from support.sites import ONE_SPAN, command, table

VOLTS = ONE_SPAN.replace('unit = "g",', 'unit = "g", scale = 0.2,')
WIRELESS = 'channels = { s1 = "101:ch3", s2 = "102:1", s3 = "102:2" }'


@pytest.fixture
def record(tmp_path):
    (tmp_path / "site.toml").write_text(VOLTS)
    command("simulate", tmp_path / "site.toml", "-o", tmp_path / "record.csv", "--duration", 150)
    return tmp_path / "record.csv"


def test_a_node_reads_two_serial_instruments_comes_back_after_a_fault_and_is_recorded_beside(cluster, tmp_path, record):
    cluster.gateway()
    port = cluster.reserve_port()
    sources = 'type = "dataq"\nport = "usb"\nchannels = { a1 = 1, a2 = 2 }\n'
    sources += f'[[sources]]\ntype = "microstrain"\nport = "base"\n{WIRELESS}'
    node = cluster.node("n", sources, f'metrics = "127.0.0.1:{port}"\ntrust_clock = true')

    def figure(name, **labels):
        return metric(fetch(f"http://127.0.0.1:{port}/metrics"), f"spanwatch_{name}", **labels)

    eventually(lambda: figure("source_failures_total", source="1"))
    cluster.start("usb", "emulate", "dataq", record, "--pty", tmp_path / "usb", "--fault", "overflow@6")
    cluster.start("base", "emulate", "microstrain", record, "--pty", tmp_path / "base", "--fault", "low-battery")
    eventually(lambda: figure("source_overflows_total", source="1") and figure("channel_fault", channel="a1") == 0)
    assert eventually(lambda: figure("wireless_battery_flag", address="102")) == 1

    command("record", tmp_path / "n.toml", "--duration", 3, "-o", tmp_path / "live.csv")
    rows = table(tmp_path / "live.csv")
    assert (len(rows), list(rows[0])) == (300, ["time", "a1", "a2", "s1", "s2", "s3"])
    assert np.mean([float(row["a1"]) for row in rows[-100:]]) == pytest.approx(5, abs=0.2)
    node.process.terminate()
    assert exits_cleanly(node)
    command("record", tmp_path / "n.toml", "--duration", 3, "--start", rows[0]["time"], "-o", tmp_path / "again.csv")
    assert table(tmp_path / "again.csv") == rows


def test_a_nodes_own_record_run_again_gives_what_the_node_gave(cluster, tmp_path, record):
    cluster.gateway()
    assert exits_cleanly(cluster.node("n", 'type = "replay"\npath = "record.csv"\nspeed = 0\nstart = 1700000000'))
    command("record", tmp_path / "n.toml", "--duration", 150, "--start", 1_700_000_000, "-o", tmp_path / "kept.csv")
    command("estimate", tmp_path / "site.toml", tmp_path / "kept.csv", "-o", tmp_path / "again.csv")
    again, stored = (
        [float(row["mid [mm]"]) for row in rows]
        for rows in (table(tmp_path / "again.csv"), cluster.export("one-span")[0])
    )
    np.testing.assert_allclose(again, stored, atol=1e-4)


def test_a_site_without_a_model_can_be_recorded(tmp_path, record):
    (tmp_path / "site.toml").write_text(
        'name = "new"\nchannels.a1 = { kind = "acceleration", unit = "g" }\npoints.u = { at = "a1" }'
    )
    (tmp_path / "n.toml").write_text(
        'node = "n"\nsite = "site.toml"\n[[sources]]\ntype = "replay"\npath = "record.csv"\nspeed = 0'
    )
    command("record", tmp_path / "n.toml", "--duration", 20, "-o", tmp_path / "out.csv")
    assert len(table(tmp_path / "out.csv")) == 2000


def test_a_nodes_record_serves_that_node_without_its_temperature_and_never_replaces_its_source(tmp_path):
    site, node, record = (tmp_path / name for name in ("site.toml", "n.toml", "record.csv"))
    site.write_text(ONE_SPAN.replace("[channels]", '[channels]\nt1 = { kind = "temperature", unit = "degC" }'))
    node.write_text('node = "n"\nsite = "site.toml"\n[[sources]]\ntype = "replay"\npath = "record.csv"\nspeed = 0')
    command("simulate", site, "-o", record, "--duration", 12, "--rate", 200)
    assert "would be overwritten" in command("record", node, "--duration", 5, "-o", record, status=2)
    command("record", node, "--duration", 10, "-o", tmp_path / "kept.csv")
    command("estimate", site, tmp_path / "kept.csv", "--node", node, "-o", tmp_path / "again.csv")
    assert len(table(tmp_path / "again.csv")) == 1000


def test_the_buffer_keeps_the_newest_within_its_cap(tmp_path):
    for first in (0, 100_000):  # two runs
        writer = BufferWriter(tmp_path, 200_000, ["a"], np.ones(1), 100.0)
        for start in range(first, first + 100_000, 500):
            writer.write(GridSamples(start, np.arange(start, start + 500.0)[:, None]))
        writer.close()
    assert 150_000 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 205_000
    values = np.concatenate([samples.values for samples in read_buffer(tmp_path, 0, LATEST)]).ravel()
    assert np.array_equal(values, np.arange(200_000 - len(values), 200_000))


def test_revised_rows_take_their_place_in_the_buffer_across_its_files(tmp_path):
    writer = BufferWriter(tmp_path, 80_000, ["a"], np.ones(1), 100.0)
    for first in range(0, 9000, 100):
        writer.write(GridSamples(first, np.full((100, 1), np.nan)))
    writer.replace(GridSamples(2000, np.arange(2000.0, 9500)[:, None]))
    writer.write(GridSamples(9000, np.full((100, 1), -1.0)))
    writer.close()
    assert len(list(tmp_path.iterdir())) > 2
    values = np.concatenate([samples.values[:, 0] for samples in read_buffer(tmp_path, 0, 10**12)])
    np.testing.assert_array_equal(values, [*[np.nan] * 2000, *range(2000, 9000), *[-1] * 100])
