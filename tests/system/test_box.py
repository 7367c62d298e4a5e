"""A box from a wheel, with the real Prometheus and Alertmanager; and the doctor beside running daemons."""

import base64
import os
import re
import shutil
import subprocess
import sys
import tarfile
import zipfile

import pytest

from spanwatch_workbench.box import layout
from spanwatch_workbench.cluster import fetch
from support.boxes import line_in, node_flags, port_flags
from support.cluster import PATIENCE, eventually, exits_cleanly, metric
from support.receivers import mail_server, webhook
from support.sites import ROOT, command


def build(kind, source, output):
    words = [sys.executable, "-m", "hatchling", "build", "--target", kind, "--directory", output]
    subprocess.run(words, cwd=source, check=True, capture_output=True, timeout=PATIENCE)
    (built,) = output.iterdir()
    return built


@pytest.fixture
def unpacked(tmp_path):
    """The files of a wheel that was built from the sdist, with the kernels that the checkout has compiled."""
    with tarfile.open(build("sdist", ROOT, tmp_path / "sdist")) as sdist:
        sdist.extractall(tmp_path / "source", filter="data")
    (source,) = (tmp_path / "source").iterdir()
    folder = tmp_path / "site-packages"
    with zipfile.ZipFile(build("wheel", source, tmp_path / "wheel")) as wheel:
        wheel.extractall(folder)
    shutil.rmtree(source)
    for path in (ROOT / "core").rglob("*"):
        copy = folder / path.relative_to(ROOT / "core")
        if path.suffix == ".py":
            shutil.copystat(path, copy)
        elif path.suffix in (".nbi", ".nbc"):
            copy.parent.mkdir(exist_ok=True)
            shutil.copy(path, copy)
    return folder


def use_token(cluster, box):
    cluster.headers = {"Authorization": f"Bearer {(box.keys / 'viewer.token').read_text().split()[1]}"}


@pytest.mark.needs("prometheus", "amtool", "systemd-analyze")
def test_from_a_wheel_to_live_deflection_and_a_test_alarm(cluster, unpacked, tmp_path, monkeypatch):
    box = layout.box_at(tmp_path / "a box")
    environment = {"PYTHONPATH": str(unpacked)}

    def spanwatch(*words):
        words = [sys.executable, "-m", "spanwatch_workbench", *words, "--root", box.root]
        done = subprocess.run(
            words,
            env=os.environ | environment,
            cwd=tmp_path,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=2 * PATIENCE,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    for name in ("systemd/*", "configs/examples/*/*.toml", "configs/monitoring/*"):
        assert len(list(unpacked.glob(f"spanwatch_workbench/shipped/{name}"))) == len(list(ROOT.glob(name)))
    assert f"examples in {unpacked}" in spanwatch("setup", "node", "north", "--dry-run")

    url, summaries = cluster.enter_context(webhook())
    smtp, mail = cluster.enter_context(mail_server())
    (tmp_path / "password").write_text("secret\n")
    flags = [*port_flags(cluster), f"--metrics=127.0.0.1:{cluster.reserve_port()}", "--webhook", url]
    flags += ["--email", "me@example.org", "--smtp", smtp, "--smtp-user", "me", "--smtp-password-file", "password"]
    spanwatch("setup", "gateway", "--simulate", *flags)
    units = sorted(box.units.iterdir())
    verified = subprocess.run(["systemd-analyze", "verify", "--man=no", *units], capture_output=True, text=True)
    assert (verified.returncode, "spanwatch" in verified.stderr) == (0, False), verified.stderr

    scraping = box.monitoring / "prometheus.yml"
    scraping.write_text(scraping.read_text().replace(": 15s", ": 1s"))
    running = cluster.start("start", "start", "--root", box.root, **environment)
    use_token(cluster, box)
    eventually(lambda: cluster.states() == {"trial": "live"})
    eventually(lambda: metric(cluster.get("/metrics"), "spanwatch_deflection_peak_meters", site="trial"))

    output = command("test-alarm", "--root", box.root)
    assert "2 by email and 2 by webhook" in output
    alarm = re.search(r"the test alarm (\S+)", output)[1]
    assert summaries.count(f"Test alarm {alarm}: alerts reach you. Nothing is wrong.") == 2
    assert "RCPT TO:<me@example.org>" in mail
    assert "AUTH PLAIN " + base64.b64encode(b"\0me\0secret").decode() in mail

    report = command("doctor", "--root", box.root)
    for subject in ("settings", "keys", "services", "link", "instruments", "backup", "monitoring"):
        assert re.search(f"^ok +{subject}", report, re.MULTILINE), report
    assert cluster.json("/api/nodes")[0]["problems"] == []

    nowhere = f"--prometheus=127.0.0.1:{cluster.reserve_port()}"
    stuck = command("test-alarm", "--root", box.root, nowhere, "--timeout=0.5", status=1)
    assert "1. the gateway has raised" in stuck
    assert "has not read it" in stuck

    monkeypatch.setattr("spanwatch_workbench.commands.box.stop_on_signals", lambda: lambda: True)
    assert "running already" in command("start", "--root", box.root, status=2)
    command("setup", "end-trial", "--root", box.root)
    assert not (box.state / "trial").exists()
    running.process.terminate()
    assert exits_cleanly(running)
    with pytest.raises(OSError, match="refused"):
        cluster.get("/healthz")


def test_the_doctor_tells_a_dead_gateway_from_a_refused_key_and_finds_a_silent_instrument(
    cluster, tmp_path, monkeypatch
):
    monkeypatch.setattr("spanwatch_workbench.box.doctor.node._WATCHED", 0.5)
    gateway = layout.box_at(tmp_path / "gateway")
    node = layout.box_at(tmp_path / "node")
    line = line_in(command("setup", "gateway", "--root", gateway.root, "--no-monitoring", *port_flags(cluster)))
    metrics = f"127.0.0.1:{cluster.reserve_port()}"
    command("setup", "node", "north", "--root", node.root, "--join", line, "--metrics", metrics, *node_flags(tmp_path))
    cluster.start("node", "edge", node.node_file("north"))
    eventually(lambda: fetch(f"http://{metrics}/metrics"))

    def report_with(text):
        def report():
            return command("doctor", "--root", node.root, status=1)

        return eventually(lambda: next((each for each in [report()] if text in each), None), explain=report)

    assert "source 1 (dataq) gave no samples" in report_with("Start the gateway")
    cluster.start("gateway", "gateway", gateway.gateway_file)
    command("join", line_in(report_with("does not let the node in")), "--root", gateway.root)
    report_with("north is connected")
