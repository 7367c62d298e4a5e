"""What a node keeps of its evidence through a power cut."""

import os
from pathlib import Path

import pytest

from spanwatch.grid import DAY
from spanwatch_edge.node import run_node
from spanwatch_edge.setup import load_setup
from spanwatch_edge.storage.budget import Budget
from support.sites import ONE_SPAN, command


@pytest.mark.parametrize(("limit", "is_synced"), [(0.01, True), (100.0, False)])
def test_the_buffer_is_synced_at_an_alarm_and_only_then(cluster, tmp_path, monkeypatch, limit, is_synced):
    (tmp_path / "site.toml").write_text(ONE_SPAN.replace("x = 14.0 }", f"x = 14.0, limit = {limit} }}"))
    command("simulate", tmp_path / "site.toml", "-o", tmp_path / "record.csv", "--rate", 100, "--duration", 30)
    setup = load_setup(cluster.node_file("west", 'type = "replay"\npath = "record.csv"\nspeed = 0'))
    synced = []
    monkeypatch.setattr(type(setup), "compile_kernels", lambda _: None)
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(Path(f"/proc/self/fd/{descriptor}").resolve()))
    run_node(setup, lambda: not setup.sources[0].finished)
    assert (setup.buffer / "000000000001.rows" in synced) == is_synced


def test_neither_a_restart_nor_a_clock_that_is_set_back_gives_a_new_budget(tmp_path):
    def budget(day):
        return Budget(tmp_path / "budget.json", 1000, lambda: day * DAY)

    first = budget(20_000)
    assert first.allows(1000, 2.0)
    first.spend(600, 2.0)
    assert budget(20_000).allows(300, 2.0)
    assert not budget(20_000).allows(300, 1.5)
    assert not budget(20_000).allows(500, 3.0)
    assert not budget(0).allows(500, 3.0)
    assert budget(20_001).allows(1000, 1.1)
