"""The verdict on all sites, and the search through their events."""

import csv
from dataclasses import replace

import pytest

from spanwatch.results.events import Event
from spanwatch.results.quality import Quality
from support.console import Console, keep_live
from support.network import at
from support.sender import LIMIT, LIMITED, Sender, exceedance
from support.sites import ONE_SPAN

WIDE = LIMITED.replace("one-span", "wide").replace("limit = 4", "limit = 10")


@pytest.fixture
def console(tmp_path):
    with Console(tmp_path) as console:
        yield console


def test_a_bridge_over_its_limit_comes_first_and_is_not_well_until_that_is_over_and_acknowledged(console, monkeypatch):
    assert console.get("overview")["level"] == "warn"
    nodes = Sender(console.network), Sender(console.network, "other", WIDE)
    keep_live(*nodes)
    assert console.verdicts() == {"one-span": ("ok", []), "wide": ("ok", [])}
    nodes[1].sees(exceedance(1, None, 12), exceedance(0.5, None, 12, "movement"))
    overview = console.get("overview")
    first = overview["sites"][0]
    assert (overview["level"], first["site"], first["open_alarms"]) == ("bad", "wide", 1)
    assert first["nodes"] == {"live": 1, "late": 0, "offline": 0}
    (alarm,) = console.alarms()
    assert (first["peak"]["event"], first["peak"]["ratio"]) == (alarm["event"], pytest.approx(1.2))
    console.acknowledge(alarm)
    assert console.verdicts()["wide"] == ("bad", ["Limit exceeded: mid"])
    nodes[1].sees(exceedance(1, 2, 12))
    monkeypatch.setattr("time.time_ns", lambda: at(60))
    assert console.verdicts()["wide"][0] == "note"
    monkeypatch.setattr("time.time_ns", lambda: at(3700))
    assert console.verdicts()["wide"] == ("ok", [])
    nodes[0].sees(exceedance(-86_400, -86_399))  # of long ago, but nobody has seen it
    assert console.verdicts()["one-span"] == ("bad", ["Limit exceeded: mid", "1 open alarm"])


@pytest.mark.parametrize(
    ("text", "how", "verdict"),
    [
        (ONE_SPAN, {"quality": Quality.INCONSISTENT}, ("bad", ["Inconsistent: mid"])),
        (ONE_SPAN, {"quality": Quality.MISSING}, ("bad", ["No data: mid"])),
        (ONE_SPAN, {"quality": Quality.UNVERIFIED}, ("note", ["Scale unverified: mid"])),
        (LIMITED, {"quality": Quality.DYNAMIC_ONLY}, ("warn", ["Limit not judged: mid (dynamic-only)"])),
        (LIMITED, {"level": 5.0}, ("warn", ["Limit not judged: mid (uncertain)"])),
    ],
    ids=["inconsistent", "missing", "unverified", "dynamic-only", "beyond the limit with no event"],
)
def test_flawed_samples_are_named(console, text, how, verdict):
    keep_live(Sender(console.network, text=text), **how)
    assert console.verdicts() == {"one-span": verdict}


def test_an_offline_node_keeps_its_site_bad_though_acknowledged(console):
    keep_live(Sender(console.network))
    console.network.run_until(20)
    console.acknowledge(*console.alarms())
    assert console.verdicts() == {"one-span": ("bad", ["Offline: near", "No data: mid"])}


def test_no_site_is_well_while_the_gateway_fails(console):
    node = Sender(console.network)
    keep_live(node)
    assert console.verdicts() == {"one-span": ("ok", [])}
    well = console.shared.snapshot
    console.is_turning = False
    console.shared.set_snapshot(replace(well, taken=well.taken - 11))
    assert console.verdicts() == {"one-span": ("bad", ["The gateway is stalled, so this is old"])}
    console.is_turning = True
    console.network.db.execute("PRAGMA query_only = ON")
    node.sees(exceedance(1, 2))
    assert console.verdicts() == {"one-span": ("bad", ["The gateway cannot store, so it raises no alarms"])}
    console.network.setup.store.unlink()
    assert "The gateway's store cannot be read" in console.verdicts()["one-span"][1]


@pytest.fixture
def events(console):
    Sender(console.network).sees(exceedance(10, 11, 6), exceedance(20, 25, 5), exceedance(-5000, 5, 4.4))
    Sender(console.network, "other", WIDE).sees(exceedance(15, 17, 12), exceedance(30, 33, 2, "movement"))
    Sender(console.network, "third", ONE_SPAN.replace("one-span", "free")).sees(exceedance(40, 44, 20, "movement"))

    def peaks(**parameters):
        return [round(1e3 * each["peak"], 1) for each in console.get("event-list", **parameters)["events"]]

    return peaks


def test_events_of_all_sites_are_filtered_sorted_and_paged(console, events):
    assert events() == [20, 2, 5, 12, 6, 4.4]
    assert events(sort="ratio") == [6, 5, 12, 4.4, 2, 20]
    assert events(sort="ratio", order="asc") == [2, 4.4, 12, 5, 6, 20]
    assert events(sort="peak", offset=1, limit=2) == [12, 6]
    assert events(sort="duration") == [4.4, 5, 20, 2, 12, 6]
    assert events(kind=f"{LIMIT},moment-limit", start=at(0), end=at(16), sort="ratio") == [6, 12, 4.4]
    assert events(start=at(31)) == [20]
    assert events(site="wide", point="mid", least=0.003) == [12]
    assert events(point="end") == events(site="nowhere") == []
    page = console.get("event-list", sort="ratio", limit=1)
    (worst,) = page["events"]
    assert (page["total"], worst["limit"], worst["ratio"]) == (6, 0.004, pytest.approx(1.5))
    assert console.get("event", id=worst["id"])["alarm"]["event"] == worst["id"]
    assert console.get("event", id=console.get("event-list")["events"][0]["id"])["alarm"] is None
    assert console.open("event", id="nothing").status == 404
    for bad in ({"sort": "id"}, {"order": "up"}, {"kind": "limit"}, {"least": "nan"}, {"offset": -1}):
        assert console.open("event-list", **bad).status == 400


def test_downloads_take_units_and_have_telling_names_whatever_the_site_is_called(console):
    site = '=Brücke "7"; a\\b'
    node = Sender(console.network, text=LIMITED.replace('"one-span"', f"'{site}'") + "[weighing]\nlimit = 400\n")
    node.measures(0, 1, level=25.4)
    node.sees(exceedance(1, 2, 25.4), Event("mid", at(5), at(6), 444_822.16, 0, 0, 0, "weight-limit"))
    answer = console.open("event-list.csv", site=site, units="us", start=at(0))
    rows = [(row["site"], row["peak"], row["unit"], row["ratio"]) for row in csv.DictReader(answer.text.splitlines())]
    assert rows == [(f"'{site}", "100", "kip", "1.1121"), (f"'{site}", "1", "in", "6.3500")]
    name = "cke-7-a-b_events_from-20270115T080000Z.csv"
    assert (
        answer.headers["Content-Disposition"] == f"attachment; filename=\"Bru{name}\"; filename*=UTF-8''Br%C3%BC{name}"
    )
    for end, column in ((1, "mid [in]"), (7200, "mid high [in]")):
        answer = console.open("displacement.csv", site=site, point="mid", units="us", start=at(0), end=at(end))
        assert float(next(csv.DictReader(answer.text.splitlines()))[column]) == pytest.approx(1, abs=1e-4)
    assert "_mid_displacement_20270115T080000Z_20270115T100000Z.csv" in answer.headers["Content-Disposition"]
