"""Trucks, through a real gateway to a real browser."""

import time

import pytest
from playwright.sync_api import expect

from spanwatch.grid import SECOND
from spanwatch.results.events import Event
from support.browser import picture
from support.cluster import eventually
from support.deck_node import DECK, DeckNode
from support.sites import site_of
from support.trucks import overweight, traffic, truck, withdrawn

pytestmark = pytest.mark.needs("chromium")

SITE = site_of(f"{DECK}[weighing]\nlimit = 440")
DAY = 86_400  # s


def test_trucks_show_as_they_cross_and_in_the_trends(cluster, page):
    cluster.gateway()
    node = DeckNode(cluster, SITE)
    now = int(time.time())
    how = {"clock": lambda seconds: now * SECOND + round(seconds * SECOND), "point": "west-3"}
    eventually(lambda: cluster.json("/api/sites"))
    page.goto(f"http://127.0.0.1:{cluster.http}/")
    expect(page.locator("#verdict")).to_have_text("All is well")
    expect(page.locator("#trucks")).to_be_hidden()

    first = truck(-21 * DAY, 300, is_relative=True, speed=None, y=None, deflection=None, lane=0, **how)
    node.deliver(results=(first,))
    rows = page.locator("#truck-rows tr")
    expect(rows.locator("td:not(.time)")).to_have_text(["–", "–", "1.20 ± 0.04 ×", "–", "relative"])
    expect(page.locator("#truck-relative")).to_be_visible()
    picture(page, "trucks-relative")

    past = traffic(1, range(-20 * DAY, -60, 1800), damaged_from=-6 * DAY, **how)
    for start in range(0, len(past), 1000):
        node.deliver(results=tuple(past[start : start + 1000]))
    mistaken = truck(-20.2, 510, **how)
    heavy = truck(-20, 500, speed=-25.0, lane=2, **how)
    movement = Event("west-3", heavy.enters, heavy.leaves, 5e-3, 2e-3, 3e-3, 0)
    node.deliver(results=(mistaken,), events=(movement,))
    expect(rows.first).to_contain_text("510 ± 15 kN")
    expect(page.locator("#events .truck")).to_have_text("510 ± 15 kN, lane 1")
    node.deliver(results=(heavy, withdrawn(mistaken)), events=(overweight(heavy),))
    expect(rows.first.locator("td:not(.time)")).to_have_text(["2", "← 90", "500 ± 15 kN", "5.00", "ok"])
    expect(page.locator("#truck-rows")).not_to_contain_text("510 ±")
    expect(page.locator("#events .truck")).to_have_text("500 ± 15 kN, lane 2")
    expect(page.locator("#verdict")).to_have_text("Truck over the weight limit: west-3 · 1 open alarm")
    page.locator("#events tr", has_text="over the weight limit").click()
    expect(page.locator("#event-facts")).to_contain_text("Gross weight 500 kN ± 15 kN")
    page.keyboard.press("Escape")

    page.click("#truck-periods >> text=Month")
    expect(page.locator("#truck-facts")).to_contain_text("962 trucks")
    expect(page.locator("#truck-trends figure")).to_have_count(4)
    expect(page.locator("#truck-relative")).to_be_hidden()
    picture(page, "trucks")
    page.set_viewport_size({"width": 390, "height": 800})
    page.select_option("#units", "us")
    expect(rows.first.locator("td:not(.time)")).to_have_text(["2", "← 56", "112.4 ± 3.4 kip", "0.197", "ok"])
    expect(page.locator("#events")).to_contain_text("112 kip")
    eventually(lambda: page.evaluate("document.documentElement.scrollWidth") <= 390)
    picture(page, "trucks-phone")
