"""The report comes from a process of its own, and shows what people have written as text."""

import os
import re
import sys
from pathlib import Path

import pytest

from spanwatch_gateway import daemon
from spanwatch_gateway.web import report as report_route
from support.cluster import eventually
from support.console import Console
from support.network import at
from support.sender import Sender, exceedance
from support.sites import command

MARKUP = "<script>alert(1)</script> $\\x$ {{ 7 * 7 }}"
# It stands in for the report, and takes the site as what to do.
STAND_IN = """
import os, pathlib, sys, time
folder, site = sys.argv[1:3]
pathlib.Path(folder, f"{site}.new").write_text(str(os.getpid()))
os.rename(f"{folder}/{site}.new", f"{folder}/{site}.pid")
if site == "waits":
    time.sleep(600)
sys.exit(site == "fails")
"""


@pytest.mark.slow
def test_the_gateways_command_makes_a_report_in_which_notes_are_text(tmp_path, monkeypatch):
    from spanwatch_workbench.report import pictures

    handed_in = []
    monkeypatch.setattr(daemon, "run_gateway", lambda *given: handed_in.extend(given[2]))
    monkeypatch.setattr("spanwatch_workbench.commands.daemons.stop_on_signals", lambda: None)
    (tmp_path / "gateway.toml").touch()
    command("gateway", tmp_path / "gateway.toml")
    (tmp_path / "file").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "file"))  # in which nothing can be written, as under systemd
    monkeypatch.delenv("MPLCONFIGDIR", raising=False)
    with Console(tmp_path, report_command=handed_in) as console:
        node = Sender(console.network)
        node.measures(0, 60)
        node.sees(exceedance(10, 12), exceedance(20, 22))
        console.acknowledge(*console.alarms(), note=MARKUP, by="<b>Ada")
        console.post("annotations", site="one-span", time=at(30), text=MARKUP, by="<b>Ada")
        console.post("annotations", site="one-span", time=at(-30), text="before the period")
        listed = console.open("annotations", site="one-span")
        assert (listed.headers["Content-Type"][:16], listed.json[1]["text"]) == ("application/json", MARKUP)
        answer = console.open("report", site="one-span", start=at(0), end=at(60), units="us")
        assert answer.status == 200, answer.text
        assert "one-span_report_20270115T080000Z_20270115T080100Z.html" in answer.headers["Content-Disposition"]
        assert answer.text.count("&lt;script&gt;alert(1)&lt;/script&gt; $\\x$ {{ 7 * 7 }}") == 2
        assert not re.search("<script|<b>|before the period", answer.text)
        assert "was exceeded, and 1 more like it" in answer.text
        assert "Lowest [in]" in answer.text
        assert any((console.network.setup.state / "cache" / "matplotlib").iterdir())
    numbers = []
    monkeypatch.setattr(pictures, "data_url", lambda drawn: numbers.append([t.get_text() for t in drawn.axes[0].texts]))
    command("report", tmp_path / "gateway.toml", "--site", "one-span", "-o", tmp_path / "report.html")
    assert numbers[0] == [" 2", " 3"]


@pytest.fixture
def console(tmp_path):
    with Console(tmp_path, report_command=[sys.executable, "-S", "-c", STAND_IN, str(tmp_path)]) as console:
        yield console


def started(folder, site):
    return int(eventually((folder / f"{site}.pid").read_text))


def test_reports_are_made_one_at_a_time_at_a_low_priority_and_end_with_their_client(console, tmp_path):
    first = console.send("GET", "/api/report?site=waits")
    pid = started(tmp_path, "waits")
    second = console.send("GET", "/api/report?site=next")
    assert console.open("overview").status == 200
    assert os.getpriority(os.PRIO_PROCESS, pid) >= 10
    assert not (tmp_path / "next.pid").exists()
    first.close()
    with second.getresponse() as response:
        assert response.status == 200
    assert not Path(f"/proc/{pid}").exists()


def test_where_the_niceness_may_not_be_set_the_report_runs_as_idle(console, tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError

    policies = []
    monkeypatch.setattr(os, "setpriority", refuse)
    monkeypatch.setattr(os, "sched_setscheduler", lambda pid, policy, _: policies.append((pid, policy)))
    assert console.open("report", site="any").status == 200
    assert policies == [(started(tmp_path, "any"), os.SCHED_IDLE)]


def test_a_report_that_fails_or_never_ends_is_a_clear_error(console, monkeypatch):
    assert console.open("report", site="a\0b").status == 400
    assert "see the gateway's log" in console.open("report", site="fails").json["error"]
    monkeypatch.setattr(report_route, "_TIMEOUT", 0.2)
    answer = console.open("report", site="waits")
    assert (answer.status, "choose a shorter period" in answer.text) == (503, True)
