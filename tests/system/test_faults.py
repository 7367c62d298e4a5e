import random
import signal
import time
from contextlib import closing
from decimal import Decimal

import pytest

from soak.faults import FAULTS, fault_run
from soak.radio_outage import SITE, results, write_records
from spanwatch_workbench.relay import Relay
from support.cluster import eventually, exits_cleanly
from support.sites import ONE_SPAN, command, table

FAULT_LENGTH = (1, 3)  # s, the least and the most


def await_new_samples(cluster, node):
    """Wait until samples reach the gateway, so that the next fault hits a working link, or until the node is done."""

    def newest():
        return max((status["last_sample"] or 0 for status in cluster.json("/api/nodes")), default=0)

    before = newest()
    eventually(lambda: newest() > before or node.process.poll() is not None)


@pytest.mark.needs("cc")
def test_one_fault_of_each_kind_loses_nothing(cluster):
    assert "none lost or doubled" in fault_run(cluster, len(FAULTS), seed=0)


def test_with_only_the_gateway_and_the_link_failing_export_equals_estimate(cluster, tmp_path):
    (tmp_path / "site.toml").write_text(ONE_SPAN)
    command("simulate", tmp_path / "site.toml", "-o", tmp_path / "record.csv", "--rate", 400, "--duration", 240)
    gateway, link, rng = cluster.gateway(), cluster.enter_context(closing(Relay(cluster.listen))), random.Random(0)
    node = cluster.node("n", 'type = "replay"\npath = "record.csv"\nspeed = 10\nstart = 1700000000', port=link.port)
    eventually(lambda: cluster.states() == {"n": "live"})
    for fault in ("kill", "cut", "stop", "half-open", "stalled", "kill"):
        await_new_samples(cluster, node)
        if fault in ("kill", "stop"):
            gateway.process.send_signal(signal.SIGKILL if fault == "kill" else signal.SIGSTOP)
        else:
            link.condition = fault
        time.sleep(rng.uniform(*FAULT_LENGTH))
        link.condition = "up"
        gateway = cluster.gateway() if fault == "kill" else gateway
        gateway.process.send_signal(signal.SIGCONT)
    assert exits_cleanly(node)

    command(
        "estimate",
        tmp_path / "site.toml",
        tmp_path / "record.csv",
        "-o",
        tmp_path / "out.csv",
        "--events",
        tmp_path / "e.csv",
    )
    for stored, computed in zip(
        cluster.export("one-span"), (table(tmp_path / "out.csv"), table(tmp_path / "e.csv")), strict=True
    ):
        times = {"time", "start", "end"} & computed[0].keys()
        assert [row | {key: Decimal(row[key]) - 1_700_000_000 for key in times} for row in stored] == [
            row | {key: Decimal(row[key]) for key in times} for row in computed
        ]


def test_gauges_that_fall_far_behind_leave_an_export_equal_to_estimate(cluster, tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    write_records(tmp_path, 90)
    cluster.gateway()
    replay = 'type = "replay"\npath = "record.csv"\nstart = 1700000000'
    sources = f'{replay}\nspeed = 0\nchannels = {{ a1 = "a1", a2 = "a2" }}\n'
    sources += f'[[sources]]\n{replay}\nspeed = 25\nchannels = {{ s1 = "s1", s2 = "s2", s3 = "s3" }}'
    assert exits_cleanly(cluster.node("n", sources))
    computed = results(tmp_path, 0, "estimate", tmp_path / "site.toml", tmp_path / "record.csv")
    assert all(computed)
    assert results(tmp_path, 1_700_000_000, "export", cluster.file, "--site", "one-span") == computed
    command("record", tmp_path / "n.toml", "--duration", 80, "--start", 1_700_000_000, "-o", tmp_path / "kept.csv")
    assert all(row["s1"] for row in table(tmp_path / "kept.csv"))
