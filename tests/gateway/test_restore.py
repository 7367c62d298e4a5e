"""A store that goes back in time is refilled by its nodes, and tells its clients."""

import pytest

from spanwatch.grid import LATEST
from spanwatch.results.events import DISPLACEMENT_LIMIT
from spanwatch.wire.messages import MOST_SPANS, Batch, Content, Heartbeat, encode
from spanwatch_gateway.store.filters import Filter
from spanwatch_gateway.store.gaps import gaps
from spanwatch_gateway.store.notes import find_notes
from support.network import Network, at

LIMIT = DISPLACEMENT_LIMIT.name


def spans(network):
    return sorted((each.event.start, each.event.end) for each in network.events())


def with_an_event_open_at_the_backup(tmp_path, whole_folder=False, cap=10**9):
    network = Network(tmp_path)
    node = network.add("near", cap=cap)
    network.run_until(9)
    node.sees(8, None, kind=LIMIT)
    network.run_until(10)
    backup = network.back_up(whole_folder)
    network.run_until(12)
    node.sees(8, 12, kind=LIMIT)
    network.run_until(13)
    return network, node, backup


@pytest.mark.parametrize("how", ["the file", "the whole folder", "an empty store"])
def test_a_restored_store_is_refilled_exactly_once_under_a_new_epoch(tmp_path, how):
    network, node, backup = with_an_event_open_at_the_backup(tmp_path, whole_folder=how == "the whole folder")
    node.stop()
    node.start()
    network.run_until(30)
    epoch = network.hub.epoch
    network.restore(None if how == "an empty store" else backup)
    if how != "the whole folder":  # which only a node's inventory gives away
        assert network.hub.epoch != epoch
    network.run_until(40)
    assert network.stored() == [(0, 40, 1, 0)]
    assert network.db.execute("SELECT sum(count) FROM blocks").fetchone() == (4000,)
    assert network.snapshot.counts["repeated_batches_total", ""] == 0
    assert spans(network) == [(at(8), at(12))]
    assert network.hub.epoch != epoch


def test_a_plain_restart_keeps_the_epoch_and_has_nothing_sent_again(tmp_path):
    network, node, _ = with_an_event_open_at_the_backup(tmp_path)
    node.sees(12.5, None, kind=LIMIT)
    network.run_until(14.5)
    epoch = network.hub.epoch
    network.restart_gateway()
    network.run_until(25)
    assert network.hub.epoch == epoch
    assert network.snapshot.counts["repeated_batches_total", ""] == 0
    assert spans(network) == [(at(8), at(12)), (at(12.5), None)]


def test_a_refill_goes_on_after_lost_messages_and_restarts_of_both(tmp_path):
    network, node, backup = with_an_event_open_at_the_backup(tmp_path)
    network.run_until(60)
    network.restore(backup)
    network.loses = lambda: network.rng.random() < 0.4
    for time in (62, 64, 66):
        network.run_until(time)
        network.restart_gateway()
        node.stop()
        node.start()
    network.loses = lambda: False
    network.run_until(85)
    assert network.stored() == [(0, 85, 1, 0)]
    assert network.db.execute("SELECT sum(count) FROM blocks").fetchone() == (8500,)


def test_a_refill_sends_alarms_first_and_counts_as_backlog(tmp_path):
    network, node, _ = with_an_event_open_at_the_backup(tmp_path)
    network.restore(None)
    while not node.delivery.unacknowledged > 10:
        network.run_until(network.now + 0.25)
        assert network.now < 20
    network.run_until(20)
    again = [
        message for time, message in node.sent if time > 13 and isinstance(message, Batch) and message.sequence < 14
    ]
    assert LIMIT.encode() in again[0].content


def test_a_store_with_more_holes_than_an_answer_holds_is_refilled(tmp_path):
    network = Network(tmp_path)
    node = network.add("near")
    for _ in range(2 * MOST_SPANS + 50):
        node.transmit(node.delivery.commit([Content(outputs=node.outputs)], {}, 0))
    network.run_until(5)
    network.db.execute("DELETE FROM received")
    every_other = [(1, number, number + 1) for number in range(1, node.spool.sequence, 2)]
    network.db.executemany("INSERT INTO received VALUES (?, ?, ?)", every_other)
    network.restart_gateway()
    network.run_until(15)
    assert network.db.execute("SELECT start, end FROM received").fetchall() == [(1, node.spool.sequence + 1)]


def test_what_the_node_no_longer_has_is_a_gap_with_its_reason_and_its_event_is_closed(tmp_path):
    network, node, backup = with_an_event_open_at_the_backup(tmp_path, cap=50_000)
    network.run_until(200)
    node.sees(199, None, kind=LIMIT)
    network.run_until(201)
    network.restore(backup)
    network.run_until(215)
    assert node.spool.lost == 0
    (gap,) = gaps(network.db, "near", 0, LATEST)
    assert (gap.start, gap.reason) == (at(9.25), "lost in restore")
    assert gap.end < at(190)
    assert spans(network) == [(at(8), gap.start), (at(199), None)]
    (note,) = find_notes(network.db, Filter({"kind": "events lost"}))
    assert (note.subject, note.start) == ("mid", at(8))


def test_an_event_of_a_first_release_node_is_closed_once_a_later_one_shows_that_it_is_over(tmp_path):
    network = Network(tmp_path)
    node = network.add("near")
    network.run_until(9)
    node.sees(4, None, kind=LIMIT)
    node.sees(8, None, kind=LIMIT)
    network.run_until(10)
    for backlog, end in ((5.0, None), (0.0, at(8))):
        beat = Heartbeat(time=at(10), figures=(("spool_batches", "", backlog),))
        network.hub.receive(node.peer, encode(beat), 10, at(10))
        network.hub.tick(10, at(10))
        assert spans(network) == [(at(4), end), (at(8), None)]
