"""A node's channels reach the gateway for each alarm, and whenever someone asks."""

import io
import json
import zlib
from dataclasses import replace

import numpy as np
import pytest

from spanwatch.errors import InputError
from spanwatch.results.events import DISPLACEMENT_LIMIT, DISPLACEMENT_WARNING, WEIGHT_LIMIT
from spanwatch.wire.channels import Lack, Rows, Traces
from spanwatch.wire.messages import Batch, Live, Reply, encode
from spanwatch_gateway.channel_desk import WATCH_LEASE
from spanwatch_gateway.ingest.evidence import MOST_ASKED
from spanwatch_gateway.store.opening import back_up, reading
from spanwatch_gateway.store.stretches import holes, stored_bytes
from spanwatch_gateway.store.writes import Writes
from spanwatch_gateway.web.bodies import Body
from spanwatch_gateway.web.channel_routes import REQUEST_KEYS
from spanwatch_workbench.relay import Speed
from support.console import Console
from support.evidence import CHANNELS, give_evidence, readings, recording_node, routes_of
from support.network import EPOCH, Network, at

ONE_STRETCH = 141 * 100 * 4 * len(CHANNELS)  # bytes, for an event of a second
SLOW = Speed(round_trip=1.0, bits_per_second=64_000)


@pytest.fixture
def network(tmp_path):
    network = Network(tmp_path)
    yield network
    for node in network.nodes:
        if node.recorder:
            node.recorder.close()


def exceeds(node, start, millimetres=2.0, length=1):
    node.sees(start, length and start + length, 1e-3 * millimetres, DISPLACEMENT_LIMIT.name)


def stretches(network):
    return sorted(routes_of(network).stretches({}), key=lambda stretch: stretch["start"])


def states(network):
    return [stretch["state"] for stretch in stretches(network)]


def record(network, stretch):
    _, text = routes_of(network).record({"id": str(stretch["id"])})
    table = np.genfromtxt(io.BytesIO(text), delimiter=",", skip_header=1)
    return np.rint(100 * table[:, 0]).astype(int), table[:, 1:].astype("<f4")


def is_exact(network, stretch):
    rows, values = record(network, stretch)
    first, end = stretch["start"] // 10**7, stretch["end"] // 10**7
    return rows.tolist() == list(range(first, end)) and np.array_equal(values, readings(first, end - first))


def sent(node, kind=Rows):
    return [message for _, message in node.sent if isinstance(message, kind)]


def sent_bytes(node):
    return sum(len(encode(message)) for message in sent(node))


def ask(network, **body):
    request = routes_of(network).request_of(Body(json.dumps(body).encode(), *REQUEST_KEYS))
    writes = Writes()
    answer = writes.submit(lambda _: network.hub.evidence.desk.serve(request, at(network.now)))
    writes.carry_out(network.db)
    network.run_until(network.now + 0.25)
    return answer.result(0)


def skip_to_next_day(network):
    network.now += 86_400
    network.run_until(network.now + 20)


def test_an_exceedance_brings_its_channels_exactly_and_with_their_lead(network):
    node = recording_node(network)
    network.run_until(5)
    exceeds(node, 3)
    network.run_until(6)
    assert states(network) == ["coming"]
    network.run_until(20)
    (stretch,) = stretches(network)
    assert (stretch["state"], stretch["start"], stretch["end"]) == ("complete", at(-127), at(14))
    assert stretch["event"] == network.events()[0].id
    assert is_exact(network, stretch)
    name, _ = routes_of(network).record({"id": str(stretch["id"])})
    assert name == "one-span_west_mid_channels_20270115T075753Z_20270115T080014Z.csv"


def test_a_node_that_is_not_asked_sends_no_channels_and_hears_nothing_of_them(network):
    node = recording_node(network)
    node.sees(1, 2)
    node.sees(1, 2, kind=DISPLACEMENT_WARNING.name)
    network.run_until(5)
    assert not sent(node, Rows | Lack | Traces)
    assert not stretches(network)
    assert not (node.folder / "budget.json").exists()
    assert b"want" not in encode(Reply(known=True)).replace(b"site_wanted", b"")
    assert b"watched" not in encode(Reply(known=True))


def test_stretches_that_overlap_share_their_rows(network):
    node = recording_node(network)
    exceeds(node, -40)
    exceeds(node, -20)
    network.run_until(15)
    assert all(is_exact(network, stretch) for stretch in stretches(network))
    assert sum(rows.count for rows in sent(node)) == 161 * 100


def test_it_arrives_once_through_losses_a_dead_link_and_restarts_of_both_sides(network):
    node = recording_node(network)
    exceeds(node, -20)
    network.run_until(2)
    node.linked = False
    network.run_until(10)
    assert states(network) == ["node away"]
    assert 0 < stretches(network)[0]["share"] < 1
    node.kill()
    node.linked = True
    node.start()
    network.run_until(11.5)
    network.restart_gateway()
    network.loses = lambda: network.rng.random() < 0.05
    network.run_until(90)
    assert is_exact(network, stretches(network)[0])
    assert network.db.execute("SELECT sum(end - start) FROM channel_rows").fetchone() == (141 * 10**9,)


def test_an_alarm_that_was_stored_just_before_a_crash_gets_its_channels(network):
    node = recording_node(network)
    network.hub.evidence.tick = lambda *_: []
    exceeds(node, -20)
    network.run_until(2)
    assert network.events()
    assert not stretches(network)
    network.restart_gateway()
    network.run_until(15)
    assert states(network) == ["complete"]


def test_a_faulty_channels_gap_and_a_stop_of_the_node_stay_gaps(network):
    node = recording_node(network)
    node.recorder.faulty = ["s2"]
    network.run_until(4)
    node.kill()
    network.run_until(7)
    node.recorder.faulty = []
    node.start()
    exceeds(node, 8)
    network.run_until(25)
    (stretch,) = stretches(network)
    rows, values = record(network, stretch)
    seconds = rows / 100 - EPOCH
    assert stretch["state"] == "partial"
    assert "not measuring" in stretch["reason"]
    assert not ((seconds >= 4) & (seconds < 7)).any()
    assert np.array_equal(np.isnan(values), np.outer((seconds >= 0) & (seconds < 4), [0, 0, 0, 1, 0]))
    chart = routes_of(network).chart({"id": str(stretch["id"]), "bins": "141"})
    s1, s2 = chart["channels"][2:4]
    assert [i - 122 for i, low in enumerate(s2["low"]) if low is None] == list(range(7))
    assert (s1["kind"], s1["unit"]) == ("strain", "m/m")
    assert s1["high"][0] == pytest.approx(1e-6 * values[:100, 2].max(), rel=1e-5)


def test_an_exceedance_that_lasts_has_its_beginning_at_once_and_a_long_one_is_capped(network):
    node = recording_node(network, past=1000)
    exceeds(node, -800, length=None)
    network.run_until(10)
    (stretch,) = stretches(network)
    assert (stretch["state"], stretch["end"], stretch["cut"]) == ("complete", at(-790), True)
    exceeds(node, -800, length=790)
    network.run_until(20)
    (stretch,) = stretches(network)
    assert (stretch["state"], stretch["end"], stretch["cut"]) == ("complete", at(-490), True)
    assert sum(rows.count for rows in sent(node)) == 440 * 100


def test_a_short_budget_goes_to_the_worst_holds_over_a_restart_and_is_new_the_next_day(network):
    node = recording_node(network, budget=round(2.5 * ONE_STRETCH), past=1000)
    node.linked = False
    for start, millimetres in ((-800, 1.2), (-600, 3.0), (-400, 1.5)):
        exceeds(node, start, millimetres)
    network.run_until(2)
    node.linked = True
    network.run_until(20)
    assert states(network) == ["budget", "complete", "budget"]
    assert "MB of evidence a day" in stretches(network)[0]["reason"]

    node.kill()
    network.run_until(22)
    node.start()
    exceeds(node, -200, 4.0)  # the reserve has been kept for it
    network.run_until(35)
    exceeds(node, -50, 5.0)
    network.run_until(45)
    assert states(network) == ["budget", "complete", "budget", "complete", "budget"]
    assert sent_bytes(node) <= node.recorder.budget

    skip_to_next_day(network)
    assert states(network) == ["budget", "complete", "budget", "complete", "complete"]
    ask(network, event=stretches(network)[0]["event"])
    network.run_until(network.now + 10)
    assert states(network)[0] == "complete"


def test_a_wild_exceedance_that_is_withdrawn_leaves_the_reserve_to_a_true_one(network):
    node = recording_node(network, budget=round(2.1 * ONE_STRETCH), past=1000)
    exceeds(node, -800, 500.0, length=None)
    network.run_until(8)
    node.events.append(replace(network.events()[0].event, end=at(-799), withdrawn=True))
    exceeds(node, -400, 2.0)
    network.run_until(18)
    assert states(network)[1] == "complete"


def test_overweight_trucks_leave_most_of_the_budget_to_exceedances(network):
    node = recording_node(network, budget=6 * ONE_STRETCH, past=1000)
    node.sees(-800, -799, 5e5, WEIGHT_LIMIT.name)
    node.sees(-600, -599, 6e5, WEIGHT_LIMIT.name)
    network.run_until(12)
    exceeds(node, -400, 1.01)
    network.run_until(24)
    assert states(network) == ["budget", "complete", "complete"]


@pytest.mark.parametrize(
    ("buffer", "start", "state", "words"),
    [
        (100_000, -100, "lacking", "overwritten"),
        (200_000, -20, "partial", "overwritten"),
        (0, -20, "lacking", "buffer = 0"),
        (10**9, -900, "lacking", "not measuring"),
    ],
)
def test_what_the_buffer_lacks_has_its_reason(network, buffer, start, state, words):
    node = recording_node(network, buffer=buffer)
    exceeds(node, start)
    network.run_until(12)
    assert states(network) == [state]
    assert words in stretches(network)[0]["reason"]


def test_a_node_of_an_older_release_is_asked_only_once_it_is_upgraded(network):
    node = recording_node(network)
    recorder, node.recorder = node.recorder, None
    node.kill()
    node.start()
    exceeds(node, -20)
    network.run_until(3)
    assert states(network) == ["old node"]
    with pytest.raises(InputError, match="upgrade it"):
        ask(network, node="west", start=at(-10), end=at(0))
    node.stop()
    node.recorder = recorder
    node.start()
    network.run_until(15)
    assert states(network) == ["complete"]


def test_a_request_waits_for_a_node_that_is_away_and_needs_no_budget(network):
    node = recording_node(network, budget=0)
    network.run_until(1)
    node.linked = False
    network.run_until(8)
    ask(network, node="west", start=f"{EPOCH - 30}.005", end=at(5))
    network.restart_gateway()
    network.run_until(14)
    assert states(network) == ["node away"]
    node.linked = True
    network.run_until(28)
    assert stretches(network)[0]["start"] == at(-29.99)
    assert is_exact(network, stretches(network)[0])


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"node": "wset", "start": at(-9), "end": at(0)}, "did you mean"),
        ({"node": "west", "start": at(-1801), "end": at(0)}, "1800 s at most"),
        ({"node": "west", "start": at(0), "end": at(60)}, "future"),
        ({"node": "west", "start": at(0), "end": at(-1)}, "after start"),
        ({"node": "west", "start": "noon", "end": at(0)}, "no time"),
        ({"node": "west", "start": "", "end": at(0)}, "start is required"),
        ({"node": ["west"], "start": 1, "end": 2}, "node must be a text"),
        ({"node": "west"}, "either"),
        ({"event": "none"}, "no event"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(network, body, words):
    recording_node(network, past=0)
    network.run_until(1)
    with pytest.raises(InputError, match=words):
        ask(network, **body)


def test_people_may_ask_a_node_only_so_often_in_a_day(network):
    recording_node(network, past=5)
    network.run_until(1)
    for _ in range(MOST_ASKED):
        ask(network, node="west", start=at(-2), end=at(0))
    with pytest.raises(InputError, match="within a day"):
        ask(network, node="west", start=at(-2), end=at(0))
    skip_to_next_day(network)
    ask(network, node="west", start=at(-2), end=at(0))


def test_on_a_slow_link_alarms_and_live_samples_go_as_without_evidence(tmp_path):
    def delays_and_live(budget):
        (tmp_path / str(budget)).mkdir()
        network = Network(tmp_path / str(budget))
        node = recording_node(network, budget=budget)
        node.speed = SLOW
        node.connect()
        delays = []
        network.run_until(20)
        for count in range(1, 13):
            began = network.now
            exceeds(node, began - 1)
            while len(network.events()) < count:
                network.run_until(network.now + 0.25)
            delays.append(network.now - began)
            network.run_until(began + 5.25)
        node.recorder.close()
        return np.array(delays), len(sent(node, Live)), sent_bytes(node)

    plain_delays, plain_live, _ = delays_and_live(0)
    delays, live, evidence = delays_and_live(10**7)
    assert evidence > 40_000
    assert (delays <= plain_delays + 0.5).all()
    assert live == plain_live


def test_a_bomb_in_place_of_rows_is_counted_and_not_stored(network):
    node = recording_node(network)
    network.run_until(1)
    node.delivery._evidence = None
    exceeds(node, -20)
    network.run_until(3)
    bomb = Rows(start=at(-150), channels=CHANNELS, rate=100.0, count=100, data=zlib.compress(bytes(6 * 10**7)))
    unasked = bomb.model_copy(update={"start": at(-149)})
    too_many = bomb.model_copy(update={"count": 10**7})
    node.transmit([unasked, too_many, bomb])
    network.run_until(4)
    assert network.snapshot.counts["refused_messages_total", "malformed"] == 2
    assert stored_bytes(network.db) == 0
    assert "cannot be read" in stretches(network)[0]["reason"]


def test_a_store_that_fails_costs_no_budget_and_is_tried_again(network):
    node = recording_node(network)
    network.db.execute("CREATE TEMP TRIGGER full BEFORE INSERT ON channel_rows BEGIN SELECT RAISE(FAIL, 'full'); END")
    exceeds(node, -20)
    network.run_until(40)
    assert len(sent(node)) == 1
    assert len(sent(node, Batch)) > 30
    network.db.execute("DROP TRIGGER full")
    network.run_until(75)
    assert is_exact(network, stretches(network)[0])


def test_channels_are_in_a_backup_and_the_oldest_go_beyond_a_tenth_of_the_store(tmp_path):
    network = Network(tmp_path, "[store]\nsize = 5500000")
    node = recording_node(network, past=700)
    for start in (-500, -300, -100):
        exceeds(node, start)
        network.run_until(network.now + 10)
    node.recorder.close()
    assert states(network) == ["expired", "complete", "complete"]
    assert stored_bytes(network.db) <= 550_000
    back_up(network.setup.store, tmp_path / "copy.sqlite")
    with reading(tmp_path / "copy.sqlite") as db:
        assert holes(db, "west", at(-630), at(-289)) == [(at(-630), at(-430))]


def test_a_node_is_watched_only_while_someone_looks(network):
    node = recording_node(network, past=0)
    network.run_until(1)
    assert not node.delivery.is_watched
    network.hub.evidence.desk.look("west", network.now)
    network.run_until(2)
    assert node.delivery.is_watched
    network.run_until(1.75 + WATCH_LEASE)
    assert not node.delivery.is_watched


def test_a_stored_event_can_be_given_evidence_without_a_node(network):
    node = network.add("west")
    exceeds(node, 1)
    network.run_until(3)
    give_evidence(network.db, network.events()[0].id)
    assert states(network) == ["complete"]


def test_the_routes_tell_an_unknown_id_from_a_write_that_failed(tmp_path):
    with Console(tmp_path) as console:
        network = console.network
        node = recording_node(network, past=0)
        console.callback(node.recorder.close)
        network.run_until(1)
        console.shared.use_channels(network.hub.evidence.desk)
        unknown = console.open("stretch", id=7), console.open("stretch.csv", id=7), console.post("stretches", event="x")
        assert [answer.status for answer in unknown] == [404] * 3
        wanted = {"node": "west", "start": at(-2), "end": at(0)}
        network.db.execute("PRAGMA query_only = ON")
        failed = console.post("stretches", **wanted)
        assert (failed.status, "cannot be written" in failed.text) == (503, True)
        network.db.execute("PRAGMA query_only = OFF")
        assert [console.post("stretches", **wanted).json] == console.get("stretches")
