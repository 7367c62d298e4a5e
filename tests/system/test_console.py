"""Whoever is on call, at a real browser in front of two bridges."""

import re
import sqlite3
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import combinations

import pytest
from playwright.sync_api import expect

from spanwatch.grid import SECOND
from spanwatch.results.quality import Quality
from spanwatch_gateway.settings import load_gateway
from support.browser import PHONE, PLAIN_HOST, new_tab, picture
from support.cluster import eventually
from support.deck_node import DECK, DeckNode
from support.evidence import give_evidence
from support.sites import command, site_of
from support.two_bridges import RINGING, WORST, YESTERDAY, exceedance, start_bridges

pytestmark = [pytest.mark.needs("chromium"), pytest.mark.slow]

MARKUP = "<img src=x onerror=alert(1)>"
# A page sends a write in both ways that it can, and tries to read the stream. It gives whether that opened.
FROM_ANOTHER_PAGE = """async ([gateway, id]) => {
    const write = { method: "POST", credentials: "include", body: JSON.stringify({ ids: [id], note: "foreign" }) };
    await fetch(`${gateway}api/acknowledge`, { ...write, mode: "no-cors" });
    const headers = { "Content-Type": "application/json" };
    await fetch(`${gateway}api/acknowledge`, { ...write, headers }).catch(() => {});
    const socket = new WebSocket(`${gateway.replace("http", "ws")}api/stream`);
    return new Promise(settle => Object.assign(socket, { onopen: () => settle(true), onerror: () => settle(false) }));
}"""


def utc(seconds, form="%Y-%m-%d %H:%M:%S"):
    return time.strftime(form, time.gmtime(seconds))


def link(cluster, start, end):
    start_text, end_text = (utc(each, "%Y-%m-%dT%H:%M:%SZ") for each in (start, end))
    return f"http://127.0.0.1:{cluster.http}/?site=viaduct&start={start_text}&end={end_text}"


class BlankPage(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def another_origin():
    with ThreadingHTTPServer(("127.0.0.1", 0), BlankPage) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()


def pictures(page, name):
    """Check that the view fits a phone, and take its picture at both widths."""
    picture(page, name)
    desktop = page.viewport_size
    page.set_viewport_size(PHONE)
    fits = "[document.documentElement, document.getElementById('event')].every(e => e.scrollWidth <= e.clientWidth)"
    eventually(lambda: page.evaluate(fits))
    picture(page, f"{name}-phone")
    page.set_viewport_size(desktop)


def fail_at(page, route):
    """Have a route of the API give 503 until `page.unroute_all()`."""
    refusal = {"error": "the store cannot be read"}
    page.route(re.compile(rf"api/{route}\?"), lambda request: request.fulfill(status=503, json=refusal))


def test_the_worst_exceedance_of_a_day_is_found_among_two_bridges_and_acknowledged(cluster, page):
    cluster.gateway(f'http_hosts = ["{PLAIN_HOST}"]')
    deck, _ = start_bridges(cluster)
    worst = cluster.json(f"/api/event-list?site=viaduct&start={WORST * SECOND}&sort=ratio")["events"][0]
    with closing(sqlite3.connect(load_gateway(cluster.folder / "gateway.toml").store, timeout=60)) as db:
        give_evidence(db, worst["id"])
    url = f"http://{PLAIN_HOST}:{cluster.http}/"
    page.goto(url)
    assert not page.evaluate("isSecureContext")
    expect(page.locator("#verdict")).to_have_text(re.compile("deck – Limit exceeded.*viaduct – Limit exceeded"))
    expect(page.locator("#bridges article").last).to_contain_text(re.compile("11 mm, 110 % of 10 mm.*1 node live"))
    rows = page.locator("#events tr")
    expect(rows).to_have_count(10)
    expect(page.locator("#events")).not_to_contain_text("150 %")
    pictures(page, "front")

    page.fill("#day", utc(YESTERDAY, "%Y-%m-%d"))
    page.click("#event-table >> text=Of limit")
    expect(rows.first).to_contain_text(re.compile(f"{utc(WORST)}viaduct, west-3.*15 mm150 %"))
    rows.first.click()
    expect(page.locator("#event-facts")).to_contain_text("Peak 15 mm ± 0.2 mm Limit 150 % of 10 mm")
    expect(page.locator("#waveform")).to_have_attribute("data-shown", "measured")

    expect(page.locator("#event-evidence figure").first).to_be_visible()
    with page.expect_download() as download:
        page.click("#event-evidence >> text=Download the record")
    assert re.fullmatch(r"viaduct_.*west-3_channels_.*\.csv", download.value.suggested_filename)

    pictures(page, "open-event")
    page.fill("#event [name=note]", MARKUP)
    page.fill("#event [name=by]", "<b>Ada")
    page.click("#event >> text=Acknowledge")
    acknowledged = re.compile(f"Acknowledged by <b>Ada, .* UTC: {re.escape(MARKUP)}")
    expect(page.locator("#event-alarm")).to_contain_text(acknowledged)
    page.reload()
    expect(page.locator("#event-title")).to_have_text(f"Exceedance at west-3, viaduct, {utc(WORST)} UTC")
    expect(page.locator("#event-alarm")).to_contain_text(acknowledged)
    page.go_back()
    expect(page.locator("#event")).to_be_hidden()
    expect(rows.first).to_contain_text("150 %")
    page.click("#acknowledged-alarms")
    expect(page.locator("#alarm-rows li")).to_have_text([acknowledged])
    assert page.locator("img").count() == 0

    kinds = set()
    page.context.on("request", lambda request: kinds.add(request.resource_type))
    tabs = [new_tab(page.context, page.errors) for _ in range(10)]
    for number, tab in enumerate(tabs):
        tab.goto(f"{url}?site={('deck', 'viaduct')[number % 2]}")
    for tab in tabs:
        expect(tab.locator("#points b").first).to_have_text(re.compile(r"-[\d.]+ mm"))  # which only the stream brings
    last = tabs[-1]
    last.check("#all-alarms")
    last.fill("#alarm-form [name=note]", "Inspected")
    expect(last.locator("#alarm-form [name=by]")).to_have_value("<b>Ada")
    last.click("#alarm-form >> text=Acknowledge 2")
    expect(last.locator("#alarm-note")).to_have_text("none open")
    expect(last.locator("#verdict")).to_have_text(re.compile(r"^deck – Limit exceeded: west-3 \(\+1\)$"))
    assert all(tab.evaluate("document.visibilityState") == "visible" for tab in tabs)
    assert "eventsource" not in kinds  # each would hold one of the browser's six connections
    for tab in tabs:
        tab.close()

    def comes(start, millimetres, tab):
        """Have the deck's node report an exceedance, and the tab poll at once."""
        deck.deliver(events=(exceedance(start, millimetres),))
        eventually(
            lambda: cluster.json(f"/api/event-list?start={start}&end={start + 1}&least={(millimetres - 0.1) / 1e3}")[
                "total"
            ]
        )
        tab.evaluate("document.dispatchEvent(new Event('visibilitychange'))")

    page.goto(f"{url}?alarm-page=99999")
    page.check("#alarm-rows input")
    page.fill("#alarm-form [name=note]", "Seen")
    comes(WORST - 600, 45, page)
    expect(page.locator("#alarm-rows")).to_contain_text("13 like this")
    page.click("#alarm-form >> text=Acknowledge 12")
    expect(page.locator("#alarm-form")).to_contain_text("stays open")
    expect(page.locator("#alarm-rows small")).to_have_text(re.compile("^45 mm"))
    page.click("#alarm-rows b a")
    page.fill("#event [name=note]", "Seen")
    comes(WORST - 600, 90, page)
    expect(page.locator("#event-facts")).to_contain_text("90 mm")
    page.keyboard.press("Enter")
    expect(page.locator("#event-alarm")).to_contain_text(re.compile("is open.*grown worse"))

    alarm = cluster.json("/api/alarms?open=1")["alarms"][0]["id"]
    stranger = new_tab(page.context, [])
    with another_origin() as other:
        stranger.goto(other)
        assert stranger.evaluate(FROM_ANOTHER_PAGE, [url, alarm]) is False
    assert cluster.json(f"/api/event?id={alarm}")["alarm"]["acknowledged"] is None


def test_a_period_is_investigated_in_local_time_and_inches(cluster, page):
    cluster.gateway()
    start_bridges(cluster)
    page = new_tab(page.context.browser.new_context(timezone_id="Asia/Kolkata"), page.errors)
    page.goto(link(cluster, WORST - 1800, WORST + 1800).replace("Z", ""))  # which is still UTC
    chart = page.locator("#deflection")
    rows = page.locator("#events tr")
    expect(rows).to_have_count(2)
    expect(chart).to_have_attribute("data-marked", "1")  # the minute with a third of a second of `inferred`
    expect(chart).to_have_attribute("data-shown", "measured missing")
    page.click("#show-spectrum")
    expect(page.locator("#spectrum-notes")).to_contain_text("bins, which have no spectrum")
    picture(page, "hour")

    def point_at(share):
        chart.scroll_into_view_if_needed()
        box = chart.locator(".u-over").bounding_box()
        page.mouse.move(box["x"] + share * box["width"], box["y"] + 50, steps=2)

    point_at(0.5 - 150 / 3600)
    page.mouse.down()
    point_at(0.5 + 170 / 3600)
    page.mouse.up()
    expect(rows).to_have_text([re.compile("150 %")])
    expect(chart).to_have_attribute("data-shown", "inferred measured missing")
    page.go_back()
    expect(rows).to_have_count(2)

    page.goto(link(cluster, WORST - 159, WORST + 161) + "&spectrum=1")
    page.select_option("#compare", "east-3")
    notes = re.compile("east-3: .* from 87 % of the period, as gaps are left out; some samples are inferred")
    expect(page.locator("#spectrum-notes")).to_contain_text(notes)
    page.select_option("#zone", "local")
    local = utc(WORST + 5.5 * 3600)
    expect(rows).to_contain_text([local])
    expect(page.locator("#event-table")).to_contain_text(re.compile(r"Start \(Asia/"))
    expect(chart).to_have_attribute("data-shown", re.compile("measured"))
    point_at(0.5)
    values = rf"{local[:-1]}[01].* UTC\+5:30 · west-3: -1[345].* mm, ok · east-3: [56].* mm, ok"
    expect(chart.locator(".readout")).to_have_text(re.compile(values))

    page.mouse.down()
    page.mouse.up()
    page.click("#add-note")
    page.fill("#note-form [name=note]", MARKUP)
    page.click("#note-form >> text=Save note")
    expect(page.locator("#notes")).to_contain_text(MARKUP)
    expect(chart.locator(".uplot")).to_have_attribute("data-notes", "1")
    (note,) = cluster.json("/api/annotations?site=viaduct")
    assert note["time"] / SECOND == pytest.approx(WORST + 1, abs=1.01)
    assert page.locator("img").count() == 0
    pictures(page, "investigation")

    page.select_option("#units", "us")
    expect(rows).to_contain_text(["0.591 in"])
    for button, words in (("#csv", "[in]"), ("#events-csv", ",in,"), ("#report", "0.591")):
        with page.expect_download() as download:
            page.click(button)
        assert "viaduct" in download.value.suggested_filename
        assert words in download.value.path().read_text()
    page.click("#notes >> text=Remove")
    page.click("#notes >> text=Remove for good?")
    expect(chart.locator(".uplot")).to_have_attribute("data-notes", "0")
    page.click("#add-note")
    page.fill("#note-form [name=time]", "1969-12-31T12:00")
    page.fill("#note-form [name=note]", "Of a replay")
    page.click("#note-form >> text=Save note")
    page.click("#notes >> text=1969-12-31 12:00:00")
    expect(page.locator("#event-period")).to_contain_text("1969-12-31 11:55:00 to 12:05:00")
    go = "async period => (await import('./static/link.js')).go(period)"
    page.evaluate(go, {"start": WORST + 100, "end": WORST - 100})
    expect(page.locator("#period-problem")).to_contain_text("must come before")
    page.evaluate(go, {"start": "2026-02-30", "end": WORST})
    expect(page.locator("#period-problem")).to_contain_text("start is no time")
    page.evaluate(go, {"start": -100, "end": str((WORST + 100) * SECOND)})
    expect(rows).to_have_count(2)
    expect(page.locator("#period-problem")).to_be_hidden()

    page.goto(f"http://127.0.0.1:{cluster.http}/")
    page.click("#event-pages >> text=Next")
    expect(page.locator("#event-pages")).to_contain_text("11–15 of 15")
    page.select_option("#event-place", "deck")
    page.fill("#event-least", "1.8")
    page.keyboard.press("Enter")
    page.reload()
    expect(rows).to_have_count(3)  # those of 46, 46.5 and 47 mm
    page.fill("#day", utc(YESTERDAY, "%Y-%m-%d"))
    assert f"start={utc(YESTERDAY - 5.5 * 3600, '%Y-%m-%dT%H:%M:%SZ')}" in page.url

    # A sine of amplitude 1 has a mean square of 1/2, whatever its offset, and the gap must not change that.
    peak, power = page.evaluate(
        """async frequency => {
            const { welch } = await import("./static/welch.js");
            const sine = i => 7 + Math.sin(2 * Math.PI * frequency * i / 100);
            const values = Array.from({ length: 9000 }, (_, i) => (i === 3000 ? null : sine(i)));
            const { frequencies, densities } = welch(values, 100);
            const power = densities.reduce((sum, density) => sum + density ** 2 * frequencies[0], 0);
            return [frequencies[densities.indexOf(Math.max(...densities))], power];
        }""",
        RINGING,
    )
    assert peak == pytest.approx(RINGING, abs=0.025)
    assert power == pytest.approx(0.5, rel=0.01)


def test_a_viewer_on_a_phone_behind_a_proxy_that_passes_no_websockets(cluster, page):
    tokens = {}
    for name in ("gateway", "viewer"):
        command("keygen", cluster.folder / name, "--token")
        tokens[name] = (cluster.folder / f"{name}.token").read_text().split()[1]
    cluster.headers = {"Authorization": f"Bearer {tokens['gateway']}"}
    cluster.gateway('token = "gateway.token"\nread_token = "viewer.token"')
    crowd = "".join(f"WWW-MMM-{x} = {{ x = {x}.0, y = 6.0 }}\n" for x in (22, 30, 37, 44))
    node = DeckNode(cluster, site_of(DECK.replace("[channels]", f"{crowd}[channels]")))
    node.quality = Quality.UNVERIFIED
    node.deliver(events=(exceedance(WORST, 50),))
    eventually(lambda: cluster.json("/api/alarms")["total"])
    page.route_web_socket(re.compile("api/stream"), lambda socket: socket.close())
    page.set_viewport_size(PHONE)
    loads = []
    page.on("load", loads.append)
    fail_at(page, "sites")
    page.goto(f"http://127.0.0.1:{cluster.http}/?token={tokens['viewer']}")
    expect(page.locator("#verdict")).to_contain_text("Limit exceeded")
    expect(page.locator("#start-problem")).to_contain_text("the store cannot be read")
    assert len(loads) == 1
    page.unroute_all()

    expect(page.locator("#alarm-form")).to_contain_text("may only read")
    expect(page.locator("#alarm-rows input")).to_be_disabled()
    expect(page.locator("#alarm-form button")).to_be_disabled()
    page.click("#add-note")
    expect(page.locator("#note-form button")).to_be_disabled()
    expect(page.locator("#channels >> text=Watch live")).to_be_enabled()
    expect(page.locator("#channels >> text=Fetch the chart's period")).to_be_disabled()
    fail_at(page, "event-list")
    page.select_option("#event-kind", "displacement-limit")
    expect(page.locator("#events")).to_contain_text("cannot be read")
    page.unroute_all()
    page.click("#events a", timeout=15_000)  # before the list would be read anew anyway
    expect(page.locator("#event-evidence .stretch-reason + button")).to_be_disabled()
    expect(page.locator("#event-verdict")).to_be_in_viewport()
    expect(page.locator("#event-verdict")).to_contain_text("Limit exceeded")
    picture(page, "viewer-event")
    page.keyboard.press("Escape")
    page.errors[:] = [error for error in page.errors if "503" not in error]

    expect(page.locator("#elevation .deck.unverified").first).to_be_attached()
    names = "[...document.querySelectorAll('#elevation > text')].map(name => name.getBoundingClientRect().toJSON())"
    boxes = page.evaluate(names)
    assert len(boxes) >= 4
    for one, other in combinations(boxes, 2):
        assert one["top"] != other["top"] or one["right"] < other["left"] or other["right"] < one["left"]
    picture(page, "viewer-phone")
    node.quality = Quality.INCONSISTENT
    expect(page.locator("#elevation .deck.inconsistent").first).to_be_attached()
