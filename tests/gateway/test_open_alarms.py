"""Each thing that someone has to look at is one alarm, which stays open until it is acknowledged."""

import sqlite3
import time
from contextlib import closing

import pytest

from spanwatch.results.derived import ModeResult
from spanwatch.results.events import Event
from spanwatch.results.quality import Quality
from spanwatch.wire.messages import Goodbye, Note
from spanwatch_gateway.store import acknowledgements, annotations, raising
from spanwatch_gateway.store.notes import add_note
from spanwatch_gateway.web import alarms as alarm_routes
from spanwatch_gateway.web import writing
from support.cluster import metric
from support.console import Console, keep_live
from support.network import at
from support.sender import LIMIT, LIMITED, Sender, exceedance
from support.sites import command

BAD = int(Quality.INCONSISTENT)


@pytest.fixture
def console(tmp_path):
    with Console(tmp_path) as console:
        yield console


@pytest.fixture
def node(console):
    return Sender(console.network, text=LIMITED + "[weighing]\nlimit = 400\n")


def test_each_alarming_event_is_one_alarm_with_its_limit(console, node):
    truck = Event("mid", at(5), at(6), 5e5, 0, 0, 0, "weight-limit")
    node.sees(exceedance(1, 2), exceedance(3, 4, 3, "displacement-warning"), truck, exceedance(1, 6, kind="movement"))
    found = [(each["kind"], each["level"], each["unit"], each["limit"]) for each in console.alarms(open=1)]
    assert found == [
        (LIMIT, "bad", "m", 0.004),
        ("weight-limit", "warn", "N", 4e5),
        ("displacement-warning", "warn", "m", 0.004),
    ]
    page = console.ask("GET", "/metrics").text
    assert metric(page, "spanwatch_open_alarms", site="one-span", level="warn") == 2


def test_revisions_resends_second_nodes_restarts_and_refills_leave_one_alarm(console, node):
    network = console.network
    far = Sender(network, "far", variance=5)
    far.measures(0, 4)
    far.sees(exceedance(1, None, 4.1))
    backup = network.back_up()
    batches = [
        node.batch(events=(exceedance(1.1, None, 4.5),)),
        node.batch(events=(exceedance(1.1, 3, 5), exceedance(7, 8))),
    ]
    node.say(*batches, *batches)
    before = console.alarms()
    assert [(each["end"], each["peak"]) for each in before] == [(at(8), 0.005), (at(3), 0.005)]
    network.restart_gateway()
    node.say(node.hello)
    assert console.alarms() == before
    network.restore(backup)
    node.say(node.hello, *(batch.model_copy(update={"refill": True}) for batch in batches))
    assert console.alarms() == before


def test_an_acknowledged_alarm_comes_open_again_only_when_it_is_notably_worse(console, node):
    node.sees(exceedance(1, None, 5))
    (done,) = console.acknowledge(*console.alarms(), note="a crane", by="Ada")["alarms"]
    assert (done["acknowledged"]["by"], done["acknowledged"]["note"]) == ("Ada", "a crane")
    node.sees(exceedance(1, None, 5.3))
    console.network.restart_gateway()
    node.say(node.hello)
    assert console.alarms(open=1) == []
    node.sees(exceedance(1, None, 5.6))  # a small step, but 12 % over what was acknowledged
    (again,) = console.alarms(open=1)
    assert (again["id"], again["acknowledged"], again["earlier"]) == (done["id"], None, [done["acknowledged"]])


def test_a_withdrawn_event_says_so_and_is_news_if_it_stands_again(console, node):
    node.sees(exceedance(1, 2))
    node.sees(exceedance(1, 2, withdrawn=True))
    (alarm,) = console.alarms(open=1)
    assert alarm["withdrawn"]
    assert alarm["text"].startswith("Withdrawn")
    event = console.get("event", id=alarm["event"])
    assert (event["withdrawn"], event["alarm"]) == (True, alarm)
    assert console.get("event-list")["total"] == 0
    console.acknowledge(alarm)
    node.sees(exceedance(1, 2))
    assert [each["withdrawn"] for each in console.alarms(open=1)] == [False]


def test_an_alarm_that_was_acknowledged_before_its_withdrawal_is_news_too(console, node):
    node.sees(exceedance(1, 2))
    console.acknowledge(*console.alarms())
    node.sees(exceedance(1, 2, withdrawn=True))
    assert console.alarms(open=1) == []
    node.sees(exceedance(1, 2))
    assert [len(each["earlier"]) for each in console.alarms(open=1)] == [1]


@pytest.mark.parametrize("alike", [False, True])
def test_only_what_was_seen_is_acknowledged(console, node, alike):
    node.sees(exceedance(1, None, 11), exceedance(-20, -19, 6), exceedance(-40, -39, 5))
    seen = console.get("alarms", open=1, group=1)
    node.sees(exceedance(1, None, 30), exceedance(-20, -19, 20), exceedance(-40, -38, 5))
    answer = console.acknowledge(*seen["alarms"], through=seen["through"], alike=alike)
    assert (answer["count"], answer["unseen"]) == ((1, 2) if alike else (0, 1))
    worst, *others = console.alarms(open=1)
    assert (worst["peak"], worst["earlier"]) == (0.03, [])
    assert [each["peak"] for each in others] == ([0.02] if alike else [0.02, 0.005])
    assert console.acknowledge(worst, through=worst["number"])["count"] == 1


def test_a_second_note_accepts_no_higher_peak(console, node):
    node.sees(exceedance(1, None, 5))
    (seen,) = console.alarms()
    console.acknowledge(seen)
    node.sees(exceedance(1, None, 5.4))
    assert console.acknowledge(seen, through=seen["number"])["count"] == 1
    node.sees(exceedance(1, None, 5.6))
    assert len(console.alarms(open=1)) == 1


def test_an_alarm_never_gets_the_number_of_one_that_was_merged(console, node):
    early, middle, late = (node.batch(node.rows(start, start + 100, quality=BAD)) for start in (-300, -200, -100))
    node.say(late.model_copy(update={"backfill": True}), early.model_copy(update={"backfill": True}))
    through = console.get("alarms")["through"]
    node.say(middle.model_copy(update={"backfill": True}))
    node.sees(exceedance(1, 2))
    assert [each["number"] > through for each in console.alarms() if each["event"]] == [True]


def test_an_outage_is_an_alarm_unless_it_was_planned(console, node):
    network = console.network
    node.stays_live(4)
    node.say(Goodbye())
    network.run_until(network.now + 10)
    assert console.alarms() == []
    node.stays_live(4)
    network.run_until(network.now + 10)
    assert [(each["kind"], each["subject"], each["end"]) for each in console.alarms()] == [("outage", "near", None)]
    for _ in range(8):
        network.run_until(network.now + 0.5)
        node.say(node.hello)
    (alarm,) = console.alarms(open=1)
    assert alarm["end"] > alarm["start"]
    assert "lost link" in alarm["text"]


def test_a_spell_of_inconsistency_is_one_alarm_in_whatever_order_it_comes(console, node):
    early, middle, late = (node.batch(node.rows(start, start + 100, quality=BAD)) for start in (-300, -200, -100))
    node.say(early, late)
    node.say(middle.model_copy(update={"backfill": True}))
    assert [(each["kind"], each["start"], each["end"]) for each in console.alarms()] == [
        ("inconsistent", at(-300), None)
    ]
    node.stays_live(30)
    assert [(each["start"], each["end"]) for each in console.alarms(open=1)] == [(at(-300), at(0))]


def test_a_changed_frequency_is_one_alarm_until_it_recovers(console, node, monkeypatch):
    monkeypatch.setattr(raising, "last_residual", lambda *_: -0.04)

    def review(end):
        note = Note(kind="frequency", subject="1", reason="-4.0 %", start=at(1), end=end)
        add_note(console.network.db, "one-span", "near", note, "")
        result = ModeResult(number=1, time=at(node.sequence), frequency=3.5, damping=0.01, cmi=1, mac=1)
        node.say(node.batch(results=(result,)))
        return [(each["kind"], each["subject"], each["end"]) for each in console.alarms(open=1)]

    assert review(None) == review(None) == [("frequency", "mode 1", None)]
    assert "Frequency changed: mode 1" in console.verdicts()["one-span"][1]
    console.acknowledge(*console.alarms())
    for residual, open_alarms in ((-0.05, 0), (-0.09, 1)):
        monkeypatch.setattr(raising, "last_residual", lambda *_, residual=residual: residual)
        assert len(review(None)) == open_alarms
    assert review(at(9)) == [("frequency", "mode 1", at(9))]


def test_many_alike_bury_no_other_and_are_acknowledged_as_one(console, node, monkeypatch):
    node.sees(exceedance(-900, -899, 3, "displacement-warning"))
    node.sees(*(exceedance(-start, 1 - start, 8 if start == 300 else 5) for start in range(10, 600, 10)))
    assert [each["peak"] for each in console.alarms(open=1, limit=3)] == [0.008, 0.003, 0.005]
    paged = [each["id"] for offset in range(0, 60, 7) for each in console.alarms(offset=offset, limit=7)]
    assert len(paged) == len(set(paged)) == 60
    groups = console.get("alarms", open=1, group=1)
    assert [each["alike"] for each in groups["alarms"]] == [59, 1]
    node.sees(exceedance(1, 2, 6))  # which nobody has seen
    monkeypatch.setattr(alarm_routes, "MOST_AT_ONCE", 40)
    answers = [console.acknowledge(groups["alarms"][0], through=groups["through"], alike=True) for _ in range(2)]
    assert [(answer["left"], answer["unseen"]) for answer in answers] == [(19, 1), (0, 1)]
    assert [each["peak"] for each in console.alarms(open=1)] == [0.006, 0.003]


def test_an_upgrade_raises_only_what_is_recent(console, node):
    network = console.network
    year = 365 * 86_400
    node.sees(exceedance(-year, None), exceedance(-7200, -7190), exceedance(-60, -50))
    network.db.executescript(
        "DROP TABLE alarms; DROP TABLE acknowledged; DROP TABLE acknowledgements; DROP TABLE annotations"
    )
    assert acknowledgements.acknowledged_during(network.db, "one-span", 0, at(0)) == []
    assert annotations.find_annotations(network.db, "one-span", 0, at(0)) == []
    network.restore(network.back_up())
    node.say(node.hello)
    node.sees(exceedance(-7200, -7189))  # a revision that is no worse
    assert [each["start"] for each in console.alarms()] == [at(-60)]


def test_a_test_alarm_is_listed_and_in_the_metrics_for_three_minutes(console, node, monkeypatch):
    keep_live(node)
    name = console.post("test-alarm").json["id"]
    assert [(each["id"], each["test"], each["end"]) for each in console.alarms(open=1)] == [(name, True, None)]
    assert console.alarms(site="one-span", open=1, group=1) == console.alarms()
    assert console.verdicts() == {"one-span": ("ok", [])}
    now = time.time_ns()
    for later, value in ((170, 1), (181, None)):
        monkeypatch.setattr(time, "time_ns", lambda later=later: now + later * 10**9)
        assert metric(console.ask("GET", "/metrics").text, "spanwatch_test_alarm", id=name) == value


def test_annotations_are_listed_by_time_removed_and_kept_in_a_backup(console, node, tmp_path):
    late = console.post("annotations", site="one-span", time=at(5) + 1, text=" bearing replaced ", by="Ada").json
    early = console.post("annotations", site="one-span", time="2020-01-01T00:00:00Z", text="opened").json
    assert (late["time"], late["text"]) == (at(5) + 1, "bearing replaced")
    assert console.get("annotations", site="one-span") == [early, late]
    assert console.get("annotations", site="one-span", start=at(0)) == [late]
    assert console.post("annotations/remove", id=early["id"]).status == 200
    assert console.post("annotations/remove", id="nothing").status == 404
    rounded = console.post("annotations", site="one-span", time=float(at(0)), text="from JavaScript").json
    assert rounded["time"] == at(0)
    console.post("annotations/remove", id=rounded["id"])
    node.sees(exceedance(1, 2))
    done = console.acknowledge(*console.alarms())["alarms"]
    (tmp_path / "copy").mkdir()
    command("backup", tmp_path / "gateway.toml", "-o", tmp_path / "copy" / "store.sqlite")
    console.network.restore(tmp_path / "copy")
    assert console.get("annotations", site="one-span") == [late]
    assert console.alarms() == done


def test_bad_writes_are_refused_with_their_cause_and_change_nothing(console, node, monkeypatch):
    node.sees(exceedance(1, 2))
    (alarm,) = console.alarms()
    good = {
        "acknowledge": {"ids": [alarm["id"]], "note": "seen"},
        "annotations": {"site": "one-span", "time": at(1), "text": "seen"},
    }
    for route, change, cause in [
        ("acknowledge", {"note": " "}, "note is required"),
        ("acknowledge", {"note": "x" * 2001}, "2000 at most"),
        ("acknowledge", {"note": "\ud800"}, "U+D800"),
        ("acknowledge", {"by": 5}, "by must be a text"),
        ("acknowledge", {"ids": []}, "ids must be a list"),
        ("acknowledge", {"alike": True}, "needs through"),
        ("acknowledge", {"alike": "no"}, "true or false"),
        ("acknowledge", {"through": 2**70}, "through must be"),
        ("acknowledge", {"notes": "x"}, "did you mean"),
        ("annotations", {"site": "one-spam"}, "no site"),
        ("annotations", {"text": "a\0b"}, "U+0000"),
        *(("annotations", {"time": bad}, "time") for bad in (None, True, [], 10**400, 1e300, float("nan"), "soon")),
    ]:
        answer = console.post(route, **good[route] | change)
        assert (answer.status, cause in answer.json["error"]) == (400, True), answer.text
    for body in (b"", b"[]", b"\xff", b"[" * 10**5):
        assert console.ask("POST", "/api/test-alarm", body, {"Content-Type": "application/json"}).status == 400
    assert console.post("acknowledge", note="x" * 2**20).status == 413
    assert console.post("acknowledge", ids=[alarm["id"], "other"], note="seen").status == 404
    assert console.alarms() == [alarm]
    monkeypatch.setattr(annotations, "MOST_ANNOTATIONS", 1)
    assert [console.post("annotations", **good["annotations"]).status for _ in range(2)] == [200, 400]


def test_a_write_that_fails_says_so_and_is_not_made_later(console, node, monkeypatch):
    db = console.network.db
    note = {"site": "one-span", "time": at(1), "text": "橋" * 2000}
    db.execute("PRAGMA busy_timeout = 0")
    with closing(sqlite3.connect(console.network.setup.store)) as other:
        other.execute("BEGIN IMMEDIATE")
        locked = console.post("annotations", **note)
    db.execute("PRAGMA max_page_count = 1")
    full = console.post("annotations", **note)
    db.execute("PRAGMA max_page_count = 100000")
    monkeypatch.setattr(writing, "_PATIENCE", 0.05)
    console.is_turning = False
    stalled = console.post("annotations", **note)
    console.is_turning = True
    for answer, cause in ((locked, "locked"), (full, "full"), (stalled, "stalled")):
        assert answer.status == 503
        assert "nothing was saved" in answer.text
        assert cause in answer.text
    console.shared.writes.carry_out(db)
    assert console.get("annotations", site="one-span") == []
