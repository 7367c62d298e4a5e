"""One real gateway with a token. Its store holds a known past of the site one-span; the site `live` has a real node."""

import csv
import http.client
import io
import json
import re
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from itertools import islice
from urllib.parse import urlencode

import pytest

from spanwatch.wire.messages import Note
from spanwatch_gateway.settings import load_gateway
from spanwatch_gateway.shared_state import SharedState
from spanwatch_gateway.store.notes import add_note
from spanwatch_gateway.web.routes import application
from spanwatch_gateway.web.stream import MOST_CLIENTS
from support.cluster import PATIENCE, Cluster, eventually, exits_cleanly, metric
from support.network import Network, at
from support.sites import ONE_SPAN, ROOT, command

PAGE = (ROOT / "docs" / "http.md").read_text()
FORMULA = '=SUM(1,"2")'
MID = {"site": "one-span", "point": "mid"}
EVENTS = 620  # more than the stream reads at once


def write_past(folder):
    """1 mm for two minutes, but 9 mm at 30 s and 0.5 mm at 40 s; then three stops of the node."""
    network = Network(folder)
    node = network.add("old")
    for number in range(EVENTS // 2):
        node.sees(number / 4, number / 4 + 0.1)
        node.events.append(replace(node.events[-1], kind="displacement-limit"))  # two with each start
    for until, level in ((30, 1), (30.25, 9), (40, 1), (40.25, 0.5), (120, 1)):
        node.level = level
        network.run_until(until)
    for _ in range(3):
        node.kill()
        network.run_until(network.now + 10)
        node.start()
        network.run_until(network.now + 10)
    node.kill()
    for hour in range(5):
        note = Note(kind="channel", subject="a1", reason="flat", start=at(-3600 * hour - 60), end=at(-3600 * hour - 50))
        add_note(network.db, "one-span", "old", note, "")
        rows = [(number, at(3600 * hour), 3.6 * number**2) for number in (1, 2, 3)]
        network.db.executemany("INSERT INTO modes VALUES ('one-span', 'old', ?, ?, ?, 0.02, 1, 1, NULL, NULL)", rows)
    network.db.close()


class Gateway(Cluster):
    @contextmanager
    def open(self, path, method="GET", headers=None, **query):
        with closing(http.client.HTTPConnection("127.0.0.1", self.http, timeout=PATIENCE)) as connection:
            target = f"{path}?{urlencode(query)}" if query else path
            connection.request(method, target, headers=self.headers if headers is None else headers)
            with connection.getresponse() as response:
                yield response

    def api(self, route, **query):
        return self.json(f"/api/{route}?{urlencode(query)}")

    def rows(self, **query):
        return list(csv.reader(io.StringIO(self.get(f"/api/displacement.csv?{urlencode(query)}"))))

    def hurry(self, site):
        """A node of a new site, which plays the record's events in a few seconds."""
        (self.folder / f"{site}.site.toml").write_text(ONE_SPAN.replace("one-span", site))
        file = self.node_file(site, 'type = "replay"\npath = "record.csv"\nspeed = 60')
        file.write_text(file.read_text().replace("site.toml", f"{site}.site.toml"))
        return self.start(site, "edge", file)

    def lock(self):
        command("keygen", self.folder / "gateway", "--token")
        self.token = (self.folder / "gateway.token").read_text().split()[1]
        self.headers = {"Authorization": f"Bearer {self.token}"}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    folder = tmp_path_factory.mktemp("http")
    write_past(folder)
    site = ONE_SPAN.replace("one-span", "live").replace("[channels]", f"'{FORMULA}' = {{ x = 7.0 }}\n[channels]")
    (folder / "site.toml").write_text(site)
    command("simulate", folder / "site.toml", "-o", folder / "record.csv", "--rate", 200, "--duration", 300)
    with Gateway(folder) as running:
        running.lock()
        running.node("north", 'type = "replay"\npath = "record.csv"')
        process = running.gateway('token = "gateway.token"')
        eventually(lambda: any(site["site"] == "live" and site["has_results"] for site in running.api("sites")))
        yield running
        process.process.terminate()
        assert exits_cleanly(process)


def messages(response):
    """A stream's messages, each as its fields."""
    fields = {}
    for line in response:
        if line.strip():
            fields.update([line.decode().rstrip("\n").split(": ", 1)])
        else:
            yield fields
            fields = {}


def data_of(response, name):
    for others, message in enumerate(messages(response)):
        assert others < EVENTS + 20 * PATIENCE
        if message.get("event") == name:
            yield json.loads(message["data"])


def test_sites_nodes_health_and_metrics(gateway):
    site = next(site for site in gateway.api("sites") if site["site"] == "one-span")
    assert (site["spans"], len(site["channels"])) == ([28], 5)
    assert site["points"] == [{"name": "mid", "x": 14, "y": None, "limits": {}}]
    eventually(lambda: {"old": "offline", "north": "live"}.items() <= gateway.states().items())
    assert [node["node"] for node in gateway.api("nodes", site="live")] == ["north"]
    assert len(gateway.api("nodes", site="")) >= 2
    assert gateway.json("/healthz") == {"status": "ok"}
    assert metric(gateway.get("/metrics"), "spanwatch_node_state", node="old", state="offline") == 1


def test_the_dashboard_and_all_that_it_names_are_served(gateway):
    files = re.findall(r'"(static/[^"]+)"', gateway.get("/"))
    assert files
    assert all(gateway.get(f"/{file}") for file in files)


@pytest.mark.parametrize("route", ["sites", "nodes", "events", "outages", "gaps", "notes", "modes"])
def test_the_page_names_every_key(gateway, route):
    documented = re.findall(rf"^\| {route} \|.*", PAGE, re.MULTILINE)[-1]
    rows = gateway.api(route, **({"node": "old"} if route == "gaps" else {}))
    assert rows
    assert {key for row in rows for key in row} <= set(re.findall(r"`(\w+)`", documented))


def test_filters_choose_rightly(gateway):
    events = gateway.api("events", **MID, kind="movement", start=at(10), end="2027-01-15T08:00:11Z")
    assert [event["start"] for event in events] == [at(10), at(10.25), at(10.5), at(10.75)]
    assert [mode["frequency"] for mode in gateway.api("modes", node="old", number=2)] == [14.4] * 5
    assert [note["start"] for note in gateway.api("notes", node="old", kind="channel", start=at(-55))] == [at(-60)]
    (gap,) = gateway.api("gaps", node="old", start=at(125), end=at(126))
    assert (gap["end"], gap["reason"]) == (at(130), "dead node")
    assert gateway.api("outages", node="old", start=at(125), end=at(126))[0]["cause"] == "dead node"
    assert {outage["cause"] for outage in gateway.api("outages", site="elsewhere")} == {"gateway down"}
    assert gateway.api("events", site="elsewhere") == []


@pytest.mark.parametrize(
    ("route", "query", "following", "least"),
    [
        ("events", {"site": "one-span", "end": at(5)}, lambda row: {"after": row["cursor"]}, 40),
        ("events", {"site": "one-span", "end": at(5), "standing": 1}, lambda row: {"end": row["start"]}, 40),
        ("outages", {"node": "old"}, lambda row: {"after": row["id"]}, 3),
        ("notes", {"node": "old"}, lambda row: {"after": row["id"]}, 5),
        ("gaps", {"node": "old"}, lambda row: {"start": row["end"]}, 3),
        ("modes", {"site": "one-span"}, lambda row: {"start": row["time"] + 1}, 15),
        ("modes", {"site": "one-span", "newest": 1}, lambda row: {"end": row["time"]}, 15),
    ],
)
@pytest.mark.parametrize("limit", [1, 2, 5])
def test_paging_loses_and_doubles_nothing(gateway, route, query, following, least, limit):
    eventually(lambda: any(outage["end"] is None for outage in gateway.api("outages", node="old")))
    whole, paged = gateway.api(route, **query), []
    while page := gateway.api(route, **query | (following(paged[-1]) if paged else {}), limit=limit):
        paged += page
        assert len(page) <= limit + (2 if route == "modes" else "standing" in query)
        assert len(paged) <= len(whole)
    assert paged == whole
    assert len(whole) >= least


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("sites?site=a", "unknown parameter 'site'"),
        ("events?limt=1", "did you mean 'limit'"),
        ("events?site=a&site=b", "site is given more than once"),
        ("events?limit=0", "limit must be"),
        ("events?limit=5001", "from 1 to 5000"),
        ("events?after=-1", "after must be"),
        ("events?after=99999999999999999999", "after must be"),
        ("events?standing=yes", "standing must be"),
        ("events?start=yesterday", "start: 'yesterday' is no time"),
        ("outages?end=nan", "end: 'nan' is no time"),
        ("notes?end=1e400", "is no time"),
        ("notes?start=2030-02-31", "is no time"),
        ("notes?start=20&end=10", "must come before"),
        ("gaps", "node is required"),
        ("modes?number=first", "number must be"),
        ("displacement?point=mid", "site is required"),
        ("displacement?site=%ff%00&point=mid", "holds nothing of a site"),
        ("displacement?site=one-spam&point=mid", "did you mean 'one-span'"),
        ("displacement?site=one-span&point=mid&quantity=moment", "no moment of 'mid'"),
        ("displacement?site=one-span&point=mid&bins=20001", "from 1 to 20000"),
        ("displacement?site=one-span&point=mid&bins=1&start=-4.6e9&end=4.6e9", "100 years"),
        ("displacement.csv?site=one-span", "point is required"),
        ("stream?live=1", "site is required"),
        ("stream?after=last", "after must be"),
    ],
)
def test_a_bad_parameter_is_named(gateway, target, cause):
    with gateway.open(f"/api/{target}") as response:
        assert response.status == 400
        assert cause in json.load(response)["error"]


@pytest.mark.parametrize(("method", "path", "status"), [("GET", "/api/evens", 404), ("POST", "/api/events", 405)])
def test_other_errors_are_json_too(gateway, method, path, status):
    with gateway.open(path, method) as response:
        assert (response.status, list(json.load(response))) == (status, ["error"])


def test_a_store_that_cannot_be_read_is_not_blamed_on_the_request(cluster):
    cluster.gateway()
    (cluster.folder / "state" / "gateway" / "store.sqlite").unlink()
    with closing(http.client.HTTPConnection("127.0.0.1", cluster.http, timeout=PATIENCE)) as connection:
        connection.request("GET", "/api/events")
        assert connection.getresponse().status == 503


def test_every_route_but_healthz_needs_the_token(gateway):
    routes = re.findall(r"^\| `(/[^`]*)` \|", PAGE, re.MULTILINE)
    app = application(load_gateway(gateway.file), SharedState())
    served = {route.resource.canonical for route in app.router.routes()}
    assert set(routes) == {route for route in served if not route.startswith("/static/")}
    for route in [*routes, "/static/main.js"]:
        for headers in ({}, {"Authorization": "Bearer wrong"}):
            with gateway.open(route, headers=headers) as response:
                assert response.status == (200 if route == "/healthz" else 401)
    with gateway.open("/", headers={}, token=gateway.token, site="a&b") as response:
        assert (response.status, response.headers["Location"]) == (303, "./?site=a%26b")
        cookie = response.headers["Set-Cookie"].split(";")[0]
    with gateway.open("/api/nodes", headers={"Cookie": cookie}) as response:
        assert response.status == 200


@pytest.mark.parametrize("reach", [100, 800, 3600, 86_400, 365 * 86_400, 49 * 365 * 86_400])
@pytest.mark.parametrize("bins", [1, 7, 20_000])
def test_an_overview_is_bounded_and_keeps_peaks(gateway, reach, bins):
    answer = gateway.api("displacement", **MID, start=at(-reach), end=at(reach), bins=bins)
    assert len(answer["low"]) <= bins + 1
    for part, pick, peak, time in (("high", max, 9e-3, 30), ("low", min, 5e-4, 40)):
        found = pick(value for value in answer[part] if value is not None)
        assert found == answer[part][(at(time) - answer["start"]) // answer["step"]] == pytest.approx(peak, rel=1e-4)


def test_single_samples_gaps_and_the_default_period(gateway):
    answer = gateway.api("displacement", **MID, start=at(29.98), end=at(30.02))
    assert (answer["start"], answer["step"], answer["unit"]) == (at(29.98), 10**7, "m")
    assert answer["mean"] == pytest.approx([1e-3, 1e-3, 9e-3, 9e-3], rel=1e-4)
    answer = gateway.api("displacement", **MID, start=at(129.99), end=at(130.01))
    assert (answer["mean"][0], answer["quality"]) == (None, ["missing", "ok"])
    answer = gateway.api("displacement", **MID)
    assert (len(answer["mean"]), answer["quality"][-1]) == (6000, "ok")


def test_csv_has_samples_for_a_short_time_and_bins_for_a_long_one(gateway):
    titles, *rows = gateway.rows(**MID, start=at(30), end=at(31))
    assert (titles[:2], len(rows), rows[0][0]) == (["time", "mid [mm]"], 100, "1800000030.00")
    assert float(rows[0][1]) == pytest.approx(9, rel=1e-4)
    titles, *rows = gateway.rows(**MID, start=at(-365 * 86_400), end=at(200))
    assert len(rows) <= 20_001
    assert max(float(row[titles.index("mid high [mm]")] or 0) for row in rows) == pytest.approx(9, rel=1e-4)


@pytest.mark.parametrize("period", [{}, {"start": "2020-01-01"}], ids=["samples", "bins"])
def test_csv_keeps_a_name_as_text(gateway, period):
    titles, *rows = gateway.rows(site="live", point=FORMULA, **period)
    assert all(title.startswith(f"'{FORMULA} ") for title in titles[1:])
    assert {len(row) for row in rows} == {len(titles)}


def test_a_stream_gives_a_long_backlog_whole(gateway):
    with gateway.open("/api/stream", site="one-span", after=0) as response:
        assert response.headers["Content-Type"] == "text/event-stream"
        assert list(islice(data_of(response, "event"), EVENTS)) == gateway.api("events", site="one-span")


def test_a_client_that_keeps_leaving_misses_no_event(gateway):
    with gateway.open("/api/stream", site="fast") as response:
        cursor = next(messages(response))["id"]
    node, heard = gateway.hurry("fast"), []

    def has_heard_all():
        nonlocal cursor
        is_over = node.process.poll() is not None
        # A browser repeats its first address, and sends the cursor as a header.
        headers, after = ({"Last-Event-ID": cursor}, 0) if len(heard) % 2 else ({}, cursor)
        with gateway.open("/api/stream", headers=gateway.headers | headers, site="fast", after=after) as response:
            message = next(islice(messages(response), 1, None))
        if message["event"] == "event":
            cursor = message["id"]
            heard.append(json.loads(message["data"]))
        return is_over and message["event"] == "nodes"

    eventually(has_heard_all)
    assert exits_cleanly(node)
    assert len(heard) >= 4
    assert heard == gateway.api("events", site="fast")


def test_a_client_ahead_of_a_restored_store_is_brought_back(gateway):
    with gateway.open("/api/stream", after=10**9) as response:
        cursor = int(next(messages(response))["id"])
    assert gateway.api("events", after=cursor - 1)[0]["cursor"] == cursor


def test_a_live_stream_has_samples_shape_and_nodes_of_its_site(gateway):
    with gateway.open("/api/stream", site="live", live=1) as response:
        samples = next(data_of(response, "samples"))[0]
        assert (samples["site"], samples["node"], samples["rate"]) == ("live", "north", 100)
        assert len(samples["values"]) == len(samples["sigmas"]) == len(samples["quality"]) > 0
        assert any(0 < station["x"] < 28 for station in next(data_of(response, "shape")))
        assert [node["node"] for node in next(data_of(response, "nodes"))["nodes"]] == ["north"]


def test_streams_are_bounded_and_their_places_are_freed(gateway):
    def opens(stack):
        return stack.enter_context(gateway.open("/api/stream")).status == 200

    with ExitStack() as stack:
        for _ in range(MOST_CLIENTS):
            eventually(lambda: opens(stack))
        with gateway.open("/api/stream") as response:
            assert response.status == 503
        assert gateway.api("sites")
    with ExitStack() as stack:
        eventually(lambda: opens(stack))


def test_the_subscriber_of_the_page_runs(gateway, tmp_path):
    (code,), log = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL), tmp_path / "subscriber.log"
    arguments = [sys.executable, "-c", code, f"tcp://127.0.0.1:{gateway.publish}"]
    with log.open("w") as output, subprocess.Popen(arguments, stdout=output, stderr=output) as subscriber:
        try:
            eventually(lambda: "displacement/live/mid" in log.read_text() or subscriber.poll() is not None)
            gateway.hurry("busy")
            eventually(lambda: "event/busy/" in log.read_text() or subscriber.poll() is not None)
        finally:
            subscriber.kill()
    assert re.search(r"^displacement/live/mid: -?\d+\.\d{3} mm$", log.read_text(), re.MULTILINE), log.read_text()
    assert re.search(r"^event/busy/mid: movement (started|ended)$", log.read_text(), re.MULTILINE)
