"""The files of configs/monitoring, with a real Prometheus."""

import json
import re
import shutil
import subprocess
import time
from contextlib import contextmanager
from functools import partial
from urllib.parse import urlencode, urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from spanwatch.grid import SECOND
from spanwatch.results.events import Event
from spanwatch_workbench.cluster import fetch
from support.browser import picture
from support.cluster import eventually, exits_cleanly, metric
from support.deck_node import DECK, DeckNode
from support.decks import FOUR_GIRDERS, traffic_on
from support.demo import RunningDemo
from support.receivers import webhook
from support.sites import ONE_SPAN, ROOT, command, site_of

MONITORING = ROOT / "configs" / "monitoring"


def passes(*arguments, text=None):
    done = subprocess.run(arguments, input=text, cwd=MONITORING, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return True


@pytest.mark.needs("promtool", "amtool")
def test_the_scrape_file_the_rules_and_the_route_are_sound():
    assert passes("promtool", "check", "config", "prometheus.yml")
    assert passes("promtool", "test", "rules", "alerts.test.yml")
    assert passes("amtool", "check-config", "alertmanager.yml")


@contextmanager
def prometheus(cluster, target, alertmanager=""):
    """With the shipped files, but scraping `target` each second, and with no Alertmanager unless one is given."""
    folder = cluster.folder
    port = cluster.reserve_port()
    settings = (MONITORING / "prometheus.yml").read_text().replace("127.0.0.1:7452", target)
    settings = settings.replace('"127.0.0.1:9093"', alertmanager and f'"{alertmanager}"')
    (folder / "prometheus.yml").write_text(settings.replace(": 15s", ": 1s"))
    shutil.copy(MONITORING / "alerts.yml", folder)
    flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address=127.0.0.1:{port}"]
    with subprocess.Popen(["prometheus", *flags], cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield lambda route, **query: json.loads(
                fetch(f"http://127.0.0.1:{port}/api/v1/{route}?{urlencode(query)}")
            )["data"]
        finally:
            process.kill()


@contextmanager
def alertmanager(cluster):
    """With the shipped route, but in seconds. Gives its address, and the list of summaries that the engineer gets."""
    address = f"127.0.0.1:{cluster.reserve_port()}"
    flags = [
        "--config.file=am.yml",
        "--storage.path=am",
        f"--web.listen-address={address}",
        "--cluster.listen-address=",
    ]
    with webhook() as (url, summaries):
        hook = f"    webhook_configs: [{{url: '{url}'}}]\n"
        (cluster.folder / "am.yml").write_text(
            (MONITORING / "alertmanager.yml").read_text().replace("15s", "1s") + hook
        )
        with subprocess.Popen(["prometheus-alertmanager", *flags], cwd=cluster.folder) as process:
            try:
                yield address, summaries
            finally:
                process.kill()


@pytest.mark.slow
@pytest.mark.needs("prometheus", "amtool")
def test_the_engineer_hears_again_when_an_exceedance_grows_and_of_a_later_larger_one(cluster):
    with alertmanager(cluster) as (address, summaries), prometheus(cluster, f"127.0.0.1:{cluster.http}", address):
        cluster.gateway()
        node = DeckNode(cluster, site_of(DECK))
        start = time.time_ns()
        for begin, end, peak in ((0, None, 0.042), (0, 1, 0.05), (5, 6, 0.0512)):
            period = start + begin * SECOND, end and start + end * SECOND
            node.deliver(events=(Event("west-3", *period, peak, 0.0, 0.0, 0, "displacement-limit"),))
            wanted = f"deck: west-3 went beyond its limit, to {peak / 0.04:.0%} of it"
            eventually(partial(summaries.__contains__, wanted), explain=summaries.copy)


def grafana_queries():
    panels = json.loads((MONITORING / "grafana.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel.get("targets", [])]
    return [q.replace("$site", ".*").replace("$__range", "1h").replace("$__interval", "5s") for q in queries]


def start_tracking_node(cluster, gateway, page):
    """The demo is too short to identify modes in, so a fast replay on a second site adds them."""
    site = cluster.folder / "site.toml"
    site.write_text(f"{ONE_SPAN}[tracking]\ninterval = 600")
    command("simulate", site, "-o", cluster.folder / "record.csv", "--rate", 100, "--duration", 2400)
    source = f'type = "replay"\npath = "record.csv"\nspeed = 40\nstart = {int(time.time()) - 3600}'
    cluster.node("fast", source, f'metrics = "127.0.0.1:{page}"', gateway)


@pytest.mark.needs("prometheus", "promtool")
def test_prometheus_scrapes_the_demo_and_alerts_on_a_killed_node(cluster):
    demo = RunningDemo(cluster, 180)
    page = cluster.reserve_port()
    with prometheus(cluster, urlsplit(demo.url).netloc) as ask:

        def offline_alerts():
            firing = [alert["labels"] for alert in ask("alerts")["alerts"] if alert["state"] == "firing"]
            return [labels["node"] for labels in firing if labels["alertname"] == "SpanwatchNodeOffline"]

        def without_data():
            now = time.time()
            return [
                query
                for query in grafana_queries()
                if not ask("query_range", query=query, start=now - 600, end=now, step=1)["result"]
            ]

        start_tracking_node(cluster, demo.listen, page)
        eventually(lambda: ask("query", query='spanwatch_wireless_temperature_celsius{node="north"}')["result"])
        assert offline_alerts() == []
        demo.kill("north")
        eventually(lambda: metric(fetch(f"http://127.0.0.1:{page}/metrics"), "spanwatch_mode_frequency_hertz"))
        assert passes("promtool", "check", "metrics", text=fetch(f"http://127.0.0.1:{page}/metrics"))
        assert passes("promtool", "check", "metrics", text=fetch(f"{demo.url}metrics"))
        eventually(lambda: "north" in offline_alerts())
        assert len(grafana_queries()) >= 15
        eventually(lambda: without_data() == [], 60, explain=without_data)  # a temperature is a minute's mean


def write_record(path, samples):
    rows = np.column_stack([samples.times / 1e9, samples.values])
    np.savetxt(path, rows, "%.6f", ",", header=",".join(["time", *samples.channels]), comments="")


@pytest.mark.needs("prometheus", "chromium")
def test_a_gauge_reversed_between_two_runs_shows_on_the_dashboard_and_fires_an_alert(cluster, page):
    """The rules are the shipped ones. The channel's alert fires once the fault has 40 % of the time that is scraped."""
    folder = cluster.folder
    (folder / "site.toml").write_text(FOUR_GIRDERS)
    write_record(folder / "before.csv", traffic_on(FOUR_GIRDERS, seed=0, duration=600)[0])
    samples, _ = traffic_on(FOUR_GIRDERS, seed=1, duration=900)
    samples.values[:, samples.channels.index("s2")] *= -1
    write_record(folder / "after.csv", samples)
    command("tune", folder / "site.toml", folder / "before.csv", "-o", folder / "tuned.toml")
    (folder / "tuned.toml").replace(folder / "site.toml")
    start = int(time.time()) - 3600

    cluster.gateway()
    assert exits_cleanly(cluster.node("span", f'type = "replay"\npath = "before.csv"\nspeed = 0\nstart = {start}'))
    assert cluster.json("/api/agreements?name=s2")
    assert cluster.json("/api/doubts") == []
    page.goto(f"http://127.0.0.1:{cluster.http}/")
    gauge = page.locator("#channel-agreements li", has_text="s2")
    expect(gauge).to_contain_text("within")

    with prometheus(cluster, f"127.0.0.1:{cluster.http}") as ask:

        def firing():
            return [alert["annotations"]["summary"] for alert in ask("alerts")["alerts"] if alert["state"] == "firing"]

        cluster.node("span", f'type = "replay"\npath = "after.csv"\nspeed = 15\nstart = {start + 700}')
        expect(page.locator("#verdict")).to_contain_text("Disagrees with the other sensors: s2")
        expect(page.locator("#faults")).to_have_text("s2 is left out: disagrees")
        expect(gauge).to_contain_text("over")
        expect(page.locator("#doubts")).to_contain_text(re.compile("mid is in doubt .* s2"))
        picture(page, "reversed-gauge")
        wanted = "deck: channel s2 is left out, as it disagrees with the other sensors"
        eventually(lambda: wanted in firing(), explain=firing)

    # The first truck of the second run came before the fault could be seen.
    events = cluster.json("/api/events?point=mid&standing=1")
    before = [event for event in events if event["start"] < (start + 700) * 1e9]
    after = [event for event in events if event not in before]
    assert "inconsistent" in after[-1]["quality"]
    assert not any("inconsistent" in event["quality"] for event in before)
