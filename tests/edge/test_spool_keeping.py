"""What the spool does with acknowledged batches, and with damage that strikes twice."""

import shutil
from types import SimpleNamespace

import pytest

from spanwatch.wire.messages import Block, Content, Outputs, Span
from spanwatch_edge.storage.spool import Spool

OUTPUTS = Outputs(site="s", rate=1.0, names=(("mid", "displacement", "m"),), variances=(1.0,), whole=True)


def waveforms(count):
    return [Content(outputs=OUTPUTS, blocks=(Block(first=first, count=1, data=bytes(800)),)) for first in range(count)]


def deliver(spool, count):
    added = spool.commit(waveforms(count), [], {})
    spool.commit([], [spooled.key for spooled in added], {})


def test_acknowledged_batches_go_first_from_a_full_spool_and_never_count_as_unsent(tmp_path):
    spool = Spool(tmp_path, 300_000, OUTPUTS)
    deliver(spool, 200)
    assert (spool.count, spool.size - spool.kept_size) == (0, 0)
    assert spool.kept_size > 180_000
    spool.commit(waveforms(120), [], {})
    assert (spool.count, spool.lost) == (120, 0)
    assert 100_000 < spool.size - spool.kept_size < spool.size <= 300_000
    spool.commit(waveforms(200), [], {})
    assert spool.lost > 0
    assert spool.kept_size == 0


def test_acknowledged_batches_give_their_room_back_to_a_disk_that_is_nearly_full(tmp_path, monkeypatch):
    spool = Spool(tmp_path, 10**9, OUTPUTS)
    deliver(spool, 300)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=10**7))
    spool.commit(waveforms(10), [], {})
    assert (spool.count, spool.kept_size) == (10, 0)
    spool.close()
    assert (tmp_path / "spool.sqlite").stat().st_size < 100_000


def test_acknowledged_batches_make_room_when_a_write_finds_the_disk_full(tmp_path):
    spool = Spool(tmp_path, 10**9, OUTPUTS, make_room=lambda: pytest.fail("the buffer was given up first"))
    deliver(spool, 300)
    spool._file._db.execute("PRAGMA max_page_count = 1")  # which SQLite raises to the pages that the file has
    spool.commit(waveforms(200), [], {})
    spool.close()
    assert Spool(tmp_path, 10**9, OUTPUTS).count == 200


def test_a_refill_takes_only_what_the_store_still_lacks(tmp_path):
    spool = Spool(tmp_path, 10**9, OUTPUTS)
    deliver(spool, 4)
    fifth, sixth = spool.commit(waveforms(2), [], {})
    spool.acknowledge([fifth.key])
    assert spool.acknowledged_spans() == [Span(spool.run, 1, 6)]
    spool.refill([Span(spool.run, 3, 7)])
    spool.acknowledge([sixth.key])
    spool.commit([], [], {})
    spool.commit([], [], {})
    assert sorted(spooled.sequence for spooled in spool.after(0)) == [3, 4, 5]


def test_damage_that_strikes_twice_loses_nothing_that_can_be_read(tmp_path):
    def damage(spool):
        spool._file._db.execute("DELETE FROM spool")
        spool.close()
        return Spool(tmp_path, 10**9, OUTPUTS)

    spool = Spool(tmp_path, 10**9, OUTPUTS)
    spooled = spool.commit(waveforms(200), [], {})
    spool = damage(spool)
    spooled += spool.commit(waveforms(5), [], {})
    spool = damage(spool)
    sent = set()
    for _ in range(20):
        page = spool.after(0)
        sent |= {each.key[:2] for each in page}
        spool.commit([], [each.key for each in page], {})
    assert {each.key[:2] for each in spooled} <= sent
    assert list(tmp_path.glob("damaged*")) == []
