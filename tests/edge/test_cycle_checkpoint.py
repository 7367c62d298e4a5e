"""The count of cycles is saved with each histogram, and otherwise as often as the flash allows."""

import json

import pytest

from spanwatch.pipeline.pipeline import Pipeline
from spanwatch_edge.storage.checkpoint import Checkpoint, CheckpointWriter
from support.cycles import totals, traffic
from support.sites import ONE_SPAN, samples_of, site_of

SITE = site_of(ONE_SPAN)
SAMPLES = samples_of(["s1"], 100, traffic(120))


def running(seconds):
    pipeline = Pipeline(SITE, ["s1"], 100)
    pipeline.process(SAMPLES.rows(0, 100 * seconds))
    return pipeline


def test_saves_keep_within_their_allowance_and_are_never_behind_a_histogram():
    pipeline = running(60)
    writer = CheckpointWriter(SITE, pipeline)
    sizes = [len(writer.documents(None, float(now), False).get("cycles", b"")) for now in range(7200)]
    saves = [size for size in sizes[3600:] if size]
    assert len(saves) > 30
    assert 24 * sum(size + 4096 for size in saves) < 15e6

    sent = pipeline.process(SAMPLES.rows(6000)).results
    restored = Checkpoint(SITE, writer.documents(None, 7200.0, False)).restore_cycles(Pipeline(SITE, ["s1"], 100))
    assert totals(restored)["s1"].observed > totals(sent)["s1"].observed > 60


@pytest.mark.parametrize(
    "damage", [{"rows": [{}]}, {"rows": 3}, {"residues": {"s1": {"values": [1]}}}, {"reached": []}]
)
def test_a_count_that_cannot_be_read_is_begun_anew(damage, caplog):
    saved = json.loads(CheckpointWriter(SITE, running(20)).documents(None, 0.0, True)["cycles"]) | damage
    pipeline = Pipeline(SITE, ["s1"], 100)
    assert Checkpoint(SITE, {"cycles": json.dumps(saved).encode()}).restore_cycles(pipeline) == ()
    assert "count of cycles cannot be read" in caplog.text
    results = pipeline.process(SAMPLES.rows(2000, 3000)).results + pipeline.finish().results
    assert totals(results)["s1"].observed == pytest.approx(10)
