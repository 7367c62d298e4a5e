"""The second promise: what a release has stored opens whole."""

import json
import shutil
import sqlite3
import tomllib
from contextlib import closing

import pytest

from promises import expected, scenario
from promises.capture import progress
from spanwatch_edge.setup import load_setup
from spanwatch_edge.storage.checkpoint import Checkpoint
from spanwatch_edge.storage.spool_file import SpoolFile
from support.cluster import eventually
from support.sites import command


def test_its_settings_files_pass_the_check(release, tmp_path):
    configs = shutil.copytree(release / "configs", tmp_path / "configs")
    command("simulate", configs / "site.toml", "-o", configs / "record.csv", "--duration", 2)
    files = sorted(configs.rglob("*.toml"))
    assert len(files) >= 12
    for file in files:
        said = command("check", file)
        assert said.endswith(f"{file}: ok\n")
        assert all(point in said for point in tomllib.loads(file.read_text()).get("points", ()))


def test_its_store_gives_the_same_answers(release, cluster):
    scenario.copy_of(release, "gateway", cluster.folder)
    cluster.gateway(scenario.GATEWAY)
    for request, released in expected.answers(release).items():
        found = scenario.answer(cluster, request)
        if ".csv" in request:
            expected.assert_rows_kept(found, released)
        else:
            assert expected.without_new_keys(found, released) == released, request
    expected.assert_export_kept(cluster.file, release, "west")


def test_its_store_can_be_exported_reported_on_and_backed_up_before_any_gateway_has_run(release, cluster):
    folder = cluster.folder
    scenario.copy_of(release, "gateway", folder)
    expected.assert_export_kept(cluster.gateway_file(scenario.GATEWAY), release, "west")
    command("report", cluster.file, "--site", "creek", "-o", folder / "report.html")
    assert "Limits were exceeded" in (folder / "report.html").read_text()
    command("backup", cluster.file, "-o", folder / "backup.sqlite")
    (folder / "backup.sqlite").replace(folder / "state" / "gateway" / "store.sqlite")
    expected.assert_export_kept(cluster.file, release, "west")


@pytest.fixture
def east(release, cluster):
    """The file of a node whose state folder the release left behind when it was killed."""
    scenario.copy_of(release, "east", cluster.folder)
    shutil.copy(release / "east.wdh", cluster.folder)
    return cluster.node_file("east", scenario.EAST, "trust_clock = true")


def test_its_spool_is_delivered_its_open_event_is_closed_and_its_logger_is_caught_up_with(release, cluster, east):
    saved = progress(cluster.folder / "state" / "east")
    cluster.gateway(scenario.GATEWAY)
    cluster.start("east", "edge", east)
    eventually(lambda: [node["backlog"] for node in cluster.json("/api/nodes")] == [0])
    expected.assert_export_kept(cluster.file, release, "east", "--end", saved["reached"])
    stored = {(event["start"], event["end"]) for event in cluster.json("/api/events?standing=1")}
    assert {(event["start"], event["end"]) for event in saved["events"]} <= stored

    def times_after():
        return [time for row in cluster.export("creek")[0] if (time := float(row["time"])) > saved["reached"] / 1e9]

    assert eventually(times_after)[0] - saved["reached"] / 1e9 < 0.2


def test_its_checkpoint_restores_baselines_and_backgrounds(east):
    setup = load_setup(east)
    spool = SpoolFile(setup.state / "spool.sqlite")
    saved = spool.checkpoint()
    spool.close()
    pipeline = setup.pipeline()
    Checkpoint(setup.site, saved).restore(pipeline)
    baselines, backgrounds = pipeline.levels()
    levels = json.loads(saved["levels"])
    for gauge in ("s1", "s2"):
        assert baselines[gauge] == pytest.approx(levels["baselines"][gauge], rel=1e-12, abs=0)
    assert backgrounds["mid"] == levels["backgrounds"]["mid"]
    assert backgrounds["mid"][0] > 0


def test_its_buffer_gives_the_same_record(release, cluster, east):
    start = progress(cluster.folder / "state" / "east")["reached"] // 10**9 - 3600
    command("record", east, "--start", start, "--duration", 7200, "-o", cluster.folder / "east-buffer.csv")
    expected.assert_file_kept(cluster.folder / "east-buffer.csv", release)


def test_its_spool_is_upgraded_with_every_batch_and_with_its_alarms_found(east):
    path = load_setup(east).state / "spool.sqlite"
    with closing(sqlite3.connect(path)) as db:
        released = db.execute("SELECT position, content FROM batches").fetchall()
    with closing(SpoolFile(path)) as spool:
        batches = spool.after(0, len(released) + 1)
        assert [(batch.position, batch.content) for batch in batches] == released
        assert spool.alarms() == [batch.position for batch in batches if batch.has_alarm] != []
        assert (spool.count, spool.kept_size) == (len(released), 0)
    with closing(sqlite3.connect(path)) as db:
        marks = [db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("user_version", "page_size", "journal_mode")]
    assert marks == [2, 2048, "wal"]
