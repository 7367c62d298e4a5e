"""The write-ahead log beside long readers, and the rows that are kept for good."""

import sqlite3
import time
from contextlib import closing

import pytest
from prometheus_client import generate_latest

from spanwatch.records.tables import EstimateTable
from spanwatch.results.derived import Temperature
from spanwatch_gateway.shared_state import SharedState
from spanwatch_gateway.store.reader import reading_site
from spanwatch_gateway.store.results import results_during
from spanwatch_gateway.web.metrics import GatewayCollector
from spanwatch_gateway.web.queries import Queries
from spanwatch_workbench.report import facts
from support.cluster import metric
from support.network import Network, at
from support.sites import command, table

SIZE = 10**6  # bytes
LOG_ROOM = SIZE // 10


@pytest.fixture
def network(tmp_path):
    network = Network(tmp_path, f"store.size = {SIZE}")
    network.add("near")
    network.run_until(65)
    return network


def log_bytes(network):
    return network.setup.store.with_name("store.sqlite-wal").stat().st_size


def figure(network, name):
    shared = SharedState()
    shared.set_snapshot(network.hub.snapshot(time.monotonic()))
    return metric(generate_latest(GatewayCollector(network.setup, shared)).decode(), f"spanwatch_{name}")


def slowed(monkeypatch, network, owner, name):
    """Let the gateway run for 20 s in each call of a function, and return the list of the log's sizes after each."""
    function = getattr(owner, name)
    sizes = []

    def slow(*arguments):
        network.run_until(network.now + 20)
        sizes.append(log_bytes(network))
        return function(*arguments)

    monkeypatch.setattr(owner, name, slow)
    return sizes


def test_a_slow_export_holds_no_log_and_ends_where_the_store_did_at_its_start(network, tmp_path, monkeypatch):
    sizes = slowed(monkeypatch, network, EstimateTable, "write")
    command("export", tmp_path / "gateway.toml", "--site", "one-span", "-o", tmp_path / "out.csv")
    assert max(sizes) <= LOG_ROOM
    assert len(table(tmp_path / "out.csv")) == 6500


def test_a_slow_download_holds_no_log(network, monkeypatch):
    sizes = slowed(monkeypatch, network, EstimateTable, "write")
    Queries(network.setup).displacement_csv({"site": "one-span", "point": "mid"})
    assert max(sizes) <= LOG_ROOM


def test_a_slow_report_holds_no_log(network, tmp_path, monkeypatch):
    sizes = slowed(monkeypatch, network, facts, "overview")
    with reading_site(network.setup, "one-span") as reader:
        facts.gather(reader, network.setup, at(0), at(65))
    assert max(sizes) <= LOG_ROOM


def test_many_results_are_read_whole_and_hold_no_log(network):
    rows = [(at(minute * 60), channel) for minute in range(2000) for channel in "abc"]
    network.db.executemany("INSERT INTO temperatures VALUES ('one-span', ?, ?, 10, 1)", rows)
    with reading_site(network.setup, "one-span") as reader:
        found = results_during(reader.db, Temperature, "one-span", at(0), at(10**6))
        first = next(found)
        network.run_until(85)
        assert log_bytes(network) <= LOG_ROOM
        assert [(row["time"], row["channel"]) for row in (first, *found)] == rows


def test_a_log_that_another_program_holds_is_counted_named_and_then_cut_back(network, caplog):
    with closing(sqlite3.connect(network.setup.store)) as other:
        other.executescript("BEGIN; SELECT count(*) FROM blocks")
        network.run_until(125)
        assert figure(network, "store_bytes") > log_bytes(network) > SIZE
        assert figure(network, "store_log_held") == 1
    assert "keeps reading the store" in caplog.text
    network.run_until(127)
    assert figure(network, "store_log_bytes") == log_bytes(network) <= LOG_ROOM
    assert figure(network, "store_log_held") == 0
    assert network.stored() == [(0, 127, 1, 0)]


def test_a_store_that_is_full_of_waveforms_keeps_its_size_with_its_log_and_is_not_crowded(network):
    filler = "INSERT INTO blocks SELECT NULL, 9, 0, 1, 1, 0, 0, 0, 0, 1, zeroblob(2100)"
    network.db.executescript(f"BEGIN; {f'{filler};' * 500} COMMIT")
    network.run_until(75)
    while network.now < 130:
        network.run_until(network.now + 1)
        assert network.snapshot.store_bytes <= SIZE
        assert network.snapshot.store_bytes - log_bytes(network) > SIZE / 2
    assert figure(network, "store_crowded") == 0


def test_summaries_that_crowd_out_the_waveforms_are_told_of_before_those_are_gone(network, caplog):
    minutes = iter(range(10**6))
    while network.snapshot.store_bytes - log_bytes(network) < 0.8 * SIZE:
        rows = [(at(-60 * next(minutes) - 60),) for _ in range(500)]
        network.db.executemany("INSERT INTO summaries VALUES (60, 1, 0, ?, 6000, .1, .2, .3, .4, .5, 0)", rows)
        network.run_until(network.now + 1)
    network.run_until(network.now + 61)
    assert figure(network, "store_crowded") == 1
    assert caplog.text.count("raise `size` under [store]") == 1
    assert network.stored()[0][0] == 0
