"""From an exceedance on a real node to `estimate` on the downloaded record, and the node's channels in the page."""

import re

import pytest
from playwright.sync_api import expect

from support.browser import picture
from support.cluster import exits_cleanly
from support.sites import ONE_SPAN, command, table

START = 1_700_000_000
PEAK_TOLERANCE = 0.005  # as docs/evidence.md states it for traffic that leaves the deck empty at times
SITE = (
    ONE_SPAN.replace("x = 14.0 }", "x = 14.0, limit = 3.0 }")
    .replace("s1 = {", "s1 = { column = 3, scale = -2.0,")
    .replace("a2 = {", "a2 = { delay = 0.013,")
)


@pytest.mark.needs("chromium")
def test_the_record_behind_an_exceedance_gives_its_peak_again(cluster, page, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(SITE)
    command("simulate", site, "-o", tmp_path / "record.csv", "--rate", 200, "--duration", 200, "--seed", 1)
    cluster.gateway()
    assert exits_cleanly(cluster.node("west", f'type = "replay"\npath = "record.csv"\nspeed = 0\nstart = {START}'))
    (tmp_path / "faulty.csv").write_text(
        re.sub(r",[^,]+\n", ",70000\n", (tmp_path / "record.csv").read_text()).replace(",70000", ",s3", 1)
    )
    cluster.node("west", 'type = "replay"\npath = "faulty.csv"')

    events = cluster.json("/api/events?site=one-span&standing=1&exceedance=1")
    event = next(each for each in events if 140 < each["start"] / 1e9 - START < 185)
    (stretch,) = cluster.json(f"/api/stretches?event={event['id']}")
    assert stretch["state"] == "complete"
    page.goto(f"http://127.0.0.1:{cluster.http}/")
    page.evaluate(
        """async event => {
            const { Evidence } = await import("./static/evidence.js");
            const { Channels } = await import("./static/channels.js");
            const holders = ["behind", "watched"].map(id => Object.assign(document.createElement("section"), { id }));
            document.body.append(...holders);
            new Evidence(holders[0], true).show(event);
            new Channels(holders[1], event, () => [event.start / 1e9 - 400, event.start / 1e9], true);
        }""",
        event,
    )
    expect(page.locator("#behind figure")).to_have_count(5)
    with page.expect_download() as download:
        page.locator("#behind").get_by_text("Download the record").click()
    assert re.fullmatch(
        r"one-span_west_mid_channels_20231114T\d{6}Z_20231114T\d{6}Z.csv", download.value.suggested_filename
    )
    download.value.save_as(tmp_path / "evidence.csv")
    command(
        "estimate", site, tmp_path / "evidence.csv", "-o", tmp_path / "out.csv", "--exceedances", tmp_path / "again.csv"
    )
    (again,) = [row for row in table(tmp_path / "again.csv") if abs(float(row["start"]) - event["start"] / 1e9) < 0.1]
    assert 1e-3 * float(again["peak"]) == pytest.approx(event["peak"], rel=PEAK_TOLERANCE)

    watched = page.locator("#watched")
    watched.get_by_text("Watch live").click()
    expect(watched.locator("figure[data-channel=s3]")).to_contain_text("70000 to 70000 · left out: out-of-range")
    assert re.search(
        r"s3 +70000 +70000 +microstrain +left out: out-of-range", cluster.get("/api/channels.txt?node=west")
    )
    picture(page, "evidence")
    watched.get_by_text("Fetch the chart's period").click()
    expect(watched.locator(".stretch[data-state=partial]")).to_contain_text("it was not measuring")
    expect(watched.locator("figure")).to_have_count(5)
