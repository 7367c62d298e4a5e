"""Cycles through a real node that is stopped and killed, a real gateway and a real browser."""

import signal
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from spanwatch.results.cycles import HOUR
from support.browser import picture
from support.cluster import eventually, exits_cleanly
from support.cycles import assert_same_cycles, counter_of, feed, traffic
from support.deck_node import DECK, DeckNode
from support.sites import ONE_SPAN, command, site_of, table

DURATION = 240  # s


def halves_in(path):
    rows = table(path)
    sizes = [float(row["range [microstrain]"]) for row in rows]
    return np.repeat(sizes, [round(2 * float(row["count"])) for row in rows])


def test_a_node_that_is_killed_and_then_stopped_counts_what_estimate_counts(cluster, tmp_path):
    site, record = tmp_path / "site.toml", tmp_path / "record.csv"
    site.write_text(ONE_SPAN)
    values = traffic(DURATION)
    np.savetxt(record, np.c_[np.arange(len(values)) / 100, values], "%.8g", ",", header="time,s1", comments="")
    cluster.gateway()
    source = 'type = "replay"\npath = "record.csv"\nstart = 1699999100\nspeed = '  # the hour turns after 100 s

    def observed():
        return sum(row["observed"] for row in cluster.json("/api/cycles"))

    for number, seconds in ((signal.SIGKILL, 20), (signal.SIGTERM, 110)):
        node = cluster.node("near", source + "40")
        eventually(lambda seconds=seconds: observed() > seconds)
        node.process.send_signal(number)
        node.process.wait()
        assert observed() < DURATION - 10
    assert exits_cleanly(cluster.node("near", source + "0"))

    out = "-o", tmp_path / "out.csv", "--cycles"
    command("export", cluster.file, "--site", "one-span", *out, tmp_path / "stored.csv")
    command("estimate", site, record, *out, tmp_path / "offline.csv")
    assert observed() == pytest.approx(DURATION)
    assert_same_cycles(halves_in(tmp_path / "stored.csv"), halves_in(tmp_path / "offline.csv"))


@pytest.mark.needs("chromium")
def test_the_dashboard_shows_the_ranges_and_the_details(cluster, page):
    details = """[details]
        "<b>cover plate" = { gauge = "s1", category = "E'", opened = 1985, growth = 0.02 }
        stiffener = { gauge = "s1", category = 80, factor = 1.4 }
        unseen = { gauge = "s2", category = "C" }"""
    cluster.gateway()
    node = DeckNode(cluster, site_of(DECK + details))
    counter = counter_of()
    rows = feed(counter, 0.6 * traffic(3600), (time.time_ns() - 2 * HOUR) // 10**7) + counter.finish()
    node.deliver(results=tuple(rows))
    eventually(lambda: cluster.json("/api/cycles"))
    page.goto(f"http://127.0.0.1:{cluster.http}/")
    expect(page.locator("#detail-rows td").first).to_have_text("<b>cover plate")
    expect(page.locator("#detail-rows tr").last).to_contain_text("not known")
    expect(page.locator("#assumptions")).to_contain_text("Only 60 min observed")
    expect(page.locator("#stress-ranges .counts").first).to_be_visible()
    picture(page, "fatigue")

    page.select_option("#units", "us")
    expect(page.locator("#assumptions")).to_contain_text("threshold of 2.6 ksi")
    page.select_option("#fatigue-choice", "gauge s1")
    expect(page.locator("#fatigue-note")).to_have_text("1 h observed; taken as steel of 29,000 ksi")
    page.set_viewport_size({"width": 390, "height": 800})
    eventually(lambda: page.evaluate("document.documentElement.scrollWidth") <= 390)
    picture(page, "fatigue-phone")
