import http.client
import json
import shutil
import signal
from contextlib import closing
from decimal import Decimal

from support.cluster import eventually, exits_cleanly, metric
from support.sites import ONE_SPAN, command, table

START = 1_700_000_000


def epoch_of(cluster):
    """Give the epoch, which the header and the stream must agree on."""
    with closing(http.client.HTTPConnection("127.0.0.1", cluster.http, timeout=60)) as connection:
        connection.request("GET", "/api/stream")
        response = connection.getresponse()
        data = next(line for line in response if line.startswith(b"data: "))
    assert json.loads(data.removeprefix(b"data: "))["epoch"] == response.headers["Spanwatch-Epoch"]
    return response.headers["Spanwatch-Epoch"]


def test_a_gateway_whose_backup_is_copied_back_ends_up_with_an_export_equal_to_estimate(cluster, tmp_path):
    site, record, backup = (tmp_path / name for name in ("site.toml", "record.csv", "backup.sqlite"))
    site.write_text(ONE_SPAN)
    command("simulate", site, "-o", record, "--rate", 200, "--duration", 120)
    gateway = cluster.gateway()
    node = cluster.node("n", f'type = "replay"\npath = "record.csv"\nspeed = 20\nstart = {START}')

    def stored():
        return metric(cluster.get("/metrics"), "spanwatch_stored_batches_total")

    epoch = epoch_of(cluster)
    eventually(stored)
    node.process.send_signal(signal.SIGSTOP)  # so that its record does not run out meanwhile
    command("backup", cluster.file, "-o", backup)
    before = stored()
    node.process.send_signal(signal.SIGCONT)
    eventually(lambda: stored() > before + 2)
    gateway.process.terminate()
    assert exits_cleanly(gateway)
    shutil.copy(backup, tmp_path / "state" / "gateway" / "store.sqlite")
    cluster.gateway()
    assert exits_cleanly(node)
    assert epoch_of(cluster) != epoch

    outputs = tmp_path / "out.csv", tmp_path / "events.csv"
    command("estimate", site, record, "-o", outputs[0], "--events", outputs[1])
    for exported, computed in zip(cluster.export("one-span"), map(table, outputs), strict=True):
        times = {"time", "start", "end"} & computed[0].keys()
        assert [row | {key: Decimal(row[key]) - START for key in times} for row in exported] == [
            row | {key: Decimal(row[key]) for key in times} for row in computed
        ]
