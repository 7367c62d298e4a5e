"""A real browser on the dashboard."""

import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from spanwatch.grid import SECOND
from spanwatch.results.quality import Quality
from spanwatch.results.series import Estimates, Series
from spanwatch.settings.places import Place
from spanwatch.wire.messages import Block
from support.browser import picture
from support.cluster import PATIENCE, eventually, metric
from support.deck_node import DECK, PLACES, DeckNode, sag
from support.demo import RunningDemo
from support.sites import ONE_SPAN, command, site_of

MARKUP = "<img src=x onerror=alert(1)>"
INFERRED_STRETCH = 10 * SECOND  # of the cut's 15 s, which is enough to be seen in a picture of the chart

pytestmark = pytest.mark.needs("chromium")


def test_the_dashboard_follows_the_demo_through_a_cut_link_and_a_dead_node(cluster, page):
    demo = RunningDemo(cluster, 150)
    page.goto(demo.url)
    verdict, chart = page.locator("#verdict"), page.locator("#deflection")
    # A slow start and the demo's heavy trucks leave alarms, which stay open.
    expect(verdict).not_to_contain_text(re.compile("Connecting|No data|Offline|Inferred|left out|not judged"))
    values = set()
    eventually(lambda: values.add(page.inner_text("#points b >> nth=1")) or len(values) > 5)
    expect(chart.locator("canvas")).to_be_visible()
    expect(page.locator("#elevation .deck").first).to_be_attached()

    expect(verdict).to_have_text(re.compile("Offline: middle.*Inferred: mid"))  # the demo's own cut
    expect(chart).to_have_attribute("data-shown", re.compile("inferred"))
    cut = demo.nodes()["middle"]["last_sample"]
    eventually(lambda: demo.nodes()["north"]["last_sample"] >= cut + INFERRED_STRETCH)
    picture(page, "desktop")
    expect(page.locator("#outages")).to_contain_text("middle: lost link")
    expect(verdict).not_to_contain_text(re.compile("Offline|Inferred"))
    expect(page.locator("#alarm-rows")).to_contain_text("Node middle went offline")  # until it is acknowledged
    # Within the chart's minute, so that the stretch cannot just have scrolled away.
    expect(chart).to_have_attribute("data-shown", "measured", timeout=35_000)
    page.click("#ranges >> text=Year")
    expect(page.locator("#resolution")).to_contain_text(re.compile(r"bins of [\d.]+ h"))
    expect(chart).to_have_attribute("data-shown", re.compile("missing"))
    page.click("#ranges >> text=Live")

    demo.kill("north")
    expect(verdict).to_have_text(re.compile("Offline: north.*Inferred: north-mid"))
    expect(page.locator("#nodes tr", has_text="north")).to_contain_text("offline")
    expect(page.locator("#points button", has_text="north-mid")).to_have_class("inferred")

    page.locator("#events tr", has_text=" mm").first.click()
    expect(page.locator("#waveform")).to_have_attribute("data-shown", re.compile("measured"))
    expect(page.locator("#event-facts")).to_contain_text(re.compile(r"Peak [\d.]+ mm.* Lasted \d"))
    picture(page, "event")
    with page.expect_download() as download:
        page.click("#event-csv")
    assert len(download.value.path().read_text().splitlines()) > 300
    page.keyboard.press("Escape")

    page.set_viewport_size({"width": 390, "height": 800})
    eventually(lambda: page.evaluate("document.documentElement.scrollWidth") <= 390)
    picture(page, "phone")


def test_markup_in_a_name_stays_text_and_a_lost_gateway_shows(cluster, tmp_path, page):
    (tmp_path / "site.toml").write_text(ONE_SPAN.replace("one-span", MARKUP).replace("mid =", f'"{MARKUP}" ='))
    command("simulate", tmp_path / "site.toml", "-o", tmp_path / "record.csv", "--rate", 100, "--duration", 900)
    gateway = cluster.gateway()
    node = cluster.node_file("node", 'type = "replay"\npath = "record.csv"\nspeed = 4')
    node.write_text(node.read_text().replace('"node"', f'"{MARKUP}"'))
    cluster.start("node", "edge", node)
    eventually(lambda: cluster.states() == {MARKUP: "live"})

    page.goto(f"http://127.0.0.1:{cluster.http}/")
    for part in ("#site", "#points", "#nodes", "#events"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    page.locator("#events tr").first.click()
    expect(page.locator("#event-title")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0
    assert page.errors == []

    gateway.process.kill()
    expect(page.locator("#verdict")).to_contain_text("No connection to the gateway")
    with page.expect_websocket(timeout=1000 * PATIENCE) as socket:
        cluster.gateway()
    socket.value.wait_for_event("framereceived")
    expect(page.locator("#verdict")).not_to_contain_text("No connection")
    page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]


def test_a_warning_is_shown_as_such_and_the_units_are_remembered(cluster, tmp_path, page):
    levels = 'x = 14.0, limit = "0.5 in", warning = "0.1 in" }'
    (tmp_path / "site.toml").write_text(ONE_SPAN.replace("x = 14.0 }", levels))
    command("simulate", tmp_path / "site.toml", "-o", tmp_path / "record.csv", "--rate", 100, "--duration", 900)
    cluster.gateway()
    cluster.node("node", 'type = "replay"\npath = "record.csv"\nspeed = 4')
    eventually(lambda: metric(cluster.get("/metrics"), "spanwatch_recent_warnings", point="mid"))
    eventually(lambda: metric(cluster.get("/metrics"), "spanwatch_warnings_total", point="mid"))
    assert metric(cluster.get("/metrics"), "spanwatch_exceedances_total", point="mid") == 0

    page.goto(f"http://127.0.0.1:{cluster.http}/")
    expect(page.locator("#verdict")).to_contain_text("Warning level passed: mid")
    expect(page.locator("#verdict")).to_have_class("warn")
    expect(page.locator("#points")).to_contain_text(re.compile(r"limit 12.7 mm\s*warning 2.54 mm"))
    page.select_option("#units", "us")
    expect(page.locator("#points")).to_contain_text(re.compile(r"limit 0.5 in\s*warning 0.1 in"))
    page.goto(f"http://127.0.0.1:{cluster.http}/?site=one-span")
    expect(page.locator("#points b")).to_contain_text(" in")
    picture(page, "inches")
    page.locator("#events tr", has_text="over the warning level").first.click()
    expect(page.locator("#event-title")).to_contain_text("Warning at mid")
    expect(page.locator("#event-facts")).to_contain_text(re.compile(r"Peak [\d.]+ in"))


def open_site(cluster, page, text, **node):
    """Start a gateway and a node that sends a still shape, and open the dashboard once it draws that."""
    cluster.gateway()
    running = DeckNode(cluster, site_of(text), **node)
    eventually(lambda: cluster.json("/api/sites"))
    page.goto(f"http://127.0.0.1:{cluster.http}/")
    expect(page.locator("#elevation .deck").first).to_be_attached()
    return running


def test_a_point_that_only_a_node_knows_has_a_tile_and_dead_gauges_are_no_all_clear(cluster, page):
    (cluster.folder / "deck.toml").write_text(re.sub("west-3 = .*", "", DECK))
    cluster.gateway('[sites.deck]\nfile = "deck.toml"')
    node = DeckNode(cluster, site_of(DECK))
    node.quality = Quality.DYNAMIC_ONLY
    series = tuple(Series(point, "displacement", "m") for point in site_of(DECK).points)
    values = np.zeros((100, len(series)), np.float32)
    quality = np.zeros(values.shape, np.uint8)
    quality[:25] = Quality.DYNAMIC_ONLY
    node.deliver(blocks=(Block.of(Estimates(series, 10.0, 10 * int(time.time() - 20), values, values, quality)),))
    eventually(lambda: cluster.json("/api/sites")[0]["has_results"])
    assert cluster.json("/api/limits?site=deck")[0]["judged"] == pytest.approx(0.7)
    page.goto(f"http://127.0.0.1:{cluster.http}/")
    tile = page.locator("#points button", has_text="west-3")
    expect(tile).to_contain_text(re.compile(r"limit 40 mm\s*not judged: dynamic-only\s*judged [\d.]+ % of \d+ s"))
    expect(page.locator("#verdict")).to_contain_text("Limit not judged: west-3 (dynamic-only)")
    picture(page, "not-judged")
    node.quality = 0
    expect(page.locator("#verdict")).not_to_contain_text("not judged")


def drawn_sag(page, view):
    """Give the deflection in mm at the start of each piece of a view's deck. The full 38 px stand for 5 mm."""
    tops = page.evaluate(f"[...document.querySelectorAll('#{view} .deck')].map(line => line.y1.baseVal.value)")
    return [(62 - top) * 5 / 38 for top in tops]


def expect_girder(page, y):
    wanted = [1e3 * sag(place) for place in PLACES if place.y == y][:-1]
    eventually(lambda: drawn_sag(page, "elevation") == pytest.approx(wanted, abs=1e-3))


def expect_section(page, x):
    wanted = [1e3 * sag(Place(x, y)) for y in (0.0, 3.0, 6.0, 9.0)]
    eventually(lambda: drawn_sag(page, "section")[1:] == pytest.approx(wanted, abs=1e-3))


def test_a_deck_shows_the_girder_and_the_section_that_the_keyboard_chooses(cluster, page):
    node = open_site(cluster, page, DECK)
    pressed = page.locator("#girders [aria-pressed=true]")
    names = page.locator("#elevation > text")
    sensors = page.locator("#elevation > path > title")
    expect(pressed).to_have_text("3")  # the girder of the point that has a limit
    expect(names).to_have_text(["west-3", "east-3"])
    expect(sensors).to_have_text(["a2: ok", "a3: ok", "s3: ok"])
    expect(page.locator("#elevation .joint")).to_have_count(1)
    expect(page.locator("#cut-note")).to_contain_text("35°")
    expect_girder(page, 6.0)
    expect_section(page, 16.0)
    picture(page, "deck")

    pressed.focus()
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(pressed).to_have_text("4")
    expect(sensors).to_have_text(["s4: ok"])
    expect(names).to_have_count(0)
    expect_girder(page, 9.0)

    page.keyboard.press("Tab")  # to the slider
    page.keyboard.press("End")
    expect(page.locator("#cut-x")).to_have_text("x = 70 m")
    expect(page.locator("#cut-point option:checked")).to_have_text("another place")
    expect_section(page, 70.0)

    page.keyboard.press("Tab")  # to the list of points
    page.keyboard.type("east-2")
    expect(pressed).to_have_text("2")
    expect(page.locator("#section .point")).to_have_count(2)
    expect_section(page, 51.0)

    page.set_viewport_size({"width": 390, "height": 800})
    eventually(lambda: page.evaluate("document.documentElement.scrollWidth") <= 390)
    assert page.locator("#section").bounding_box()["y"] > page.locator("#elevation").bounding_box()["y"]
    picture(page, "deck-phone")

    node.close()
    expect(page.locator("#scale")).to_have_text("no live shape")
    expect(page.locator("#views .deck")).to_have_count(0)
    expect(page.locator("#section .girder")).to_have_count(4)


def test_a_deck_with_no_limit_opens_at_its_first_point_and_fills_in_a_girder_without_stations(cluster, page):
    text = DECK.replace(', limit = "L/800"', "").replace("continuous = false", "")
    text = text.replace("west-1 = { x = 16.0, y = 0.0 }", f'"{MARKUP}" = {{ x = 16.0, y = 3.5 }}')
    open_site(cluster, page, text, places=[place for place in PLACES if place.y != 3.0])
    expect(page.locator("#girders [aria-pressed=true]")).to_have_text("2")
    halfway = 1e3 * (sag(Place(16.0, 0.0)) + sag(Place(16.0, 6.0))) / 2
    assert drawn_sag(page, "elevation")[4] == pytest.approx(halfway, abs=1e-3)
    expect(page.locator("#elevation .joint")).to_have_count(0)
    for part in ("#cut-point", "#section", "#elevation"):
        expect(page.locator(part)).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0


def test_one_girder_has_no_choosers_and_shows_its_joints(cluster, page):
    chain = ONE_SPAN.replace("spans = [28.0]", "spans = [32.0, 38.0]\ncontinuous = false")
    open_site(cluster, page, chain, places=[Place(place.x) for place in PLACES if place.y == 0.0])
    expect(page.locator("#elevation .joint")).to_have_count(1)
    expect(page.locator("#elevation text")).to_have_text("mid")
    for part in ("#girders", "#cut-place", "#section"):
        expect(page.locator(part)).to_be_hidden()


def test_a_page_that_stays_open_lets_go_of_old_charts(cluster, page):
    open_site(cluster, page, DECK)
    observing = page.evaluate("""async () => {
        const { timeChart } = await import("./static/chart.js");
        const observers = new Set();
        window.ResizeObserver = class extends ResizeObserver {
            observe(holder) { observers.add(this); super.observe(holder); }
            disconnect() { observers.delete(this); super.disconnect(); }
        };
        const chart = timeChart(document.getElementById("frequencies"), 200, "", { series: [{}, {}] });
        const before = observers.size;
        await new Promise(requestAnimationFrame);
        chart.destroy();
        return [before, observers.size];
    }""")
    assert observing == [1, 0]
