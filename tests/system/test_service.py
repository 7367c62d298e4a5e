"""The systemd units, and the daemons under the conditions that the units set. systemd itself need not be running."""

import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest

from spanwatch.system.state_folder import default_state
from spanwatch_workbench.supervision import Supervision
from support.cluster import PATIENCE, eventually, exits_cleanly
from support.sites import ONE_SPAN, ROOT, command

NODE, GATEWAY = ROOT / "systemd" / "spanwatch-edge@.service", ROOT / "systemd" / "spanwatch-gateway.service"
REPLAY = 'type = "replay"\npath = "record.csv"'
# Puts the allowed system calls in force as systemd does, with EPERM for all others, and then runs the command.
CONFINED = """
import ctypes, errno, os, signal, sys
ctypes.CDLL(None).prctl(1, signal.SIGKILL)  # PR_SET_PDEATHSIG
seccomp = ctypes.CDLL("libseccomp.so.2")
seccomp.seccomp_init.restype = ctypes.c_void_p
rules = ctypes.c_void_p(seccomp.seccomp_init(0x50000 | errno.EPERM))
for name in sys.argv[1].split():
    seccomp.seccomp_rule_add(rules, 0x7FFF0000, seccomp.seccomp_syscall_resolve_name(name.encode()), 0)
assert seccomp.seccomp_load(rules) == 0
os.execv(sys.executable, [sys.executable, "-m", "spanwatch_workbench", *sys.argv[2:]])
"""

both_units = pytest.mark.parametrize("unit", [NODE, GATEWAY], ids=["node", "gateway"])
every_service = pytest.mark.parametrize("unit", sorted(ROOT.glob("systemd/*.service")), ids=lambda path: path.stem)


def analyze(*arguments):
    done = subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def setting(unit, key):
    return [line.partition("=")[2] for line in unit.read_text().splitlines() if line.startswith(f"{key}=")]


def allowed_calls(unit):
    groups = {}
    for block in analyze("syscall-filter").stdout.split("\n\n"):
        if lines := [line.strip() for line in block.splitlines() if line.strip() and "#" not in line]:
            groups[lines[0]] = lines[1:]

    def expanded(names):
        return {call for name in names for call in (expanded(groups[name]) if name[0] == "@" else [name])}

    allowed = set()
    for line in setting(unit, "SystemCallFilter"):
        calls = expanded(line.removeprefix("~").split())
        allowed = allowed - calls if line.startswith("~") else allowed | calls
    return allowed


class Manager:
    """systemd's end of the notification socket."""

    def __init__(self, address):
        self.socket, self.heard = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM), []
        self.socket.bind(address.replace("@", "\0", 1) if address.startswith("@") else address)
        self.socket.setblocking(False)
        self.environment = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "1000000"}

    def messages(self):
        with suppress(BlockingIOError):
            while True:
                self.heard.append(self.socket.recv(4096).decode())
        return self.heard

    def close(self):
        self.socket.close()


@pytest.fixture
def manager(tmp_path_factory):
    with closing(Manager(str(tmp_path_factory.mktemp("run") / "notify"))) as listening:  # the path must be short
        yield listening


@pytest.fixture
def files(cluster):
    """The arguments that start each daemon."""
    (cluster.folder / "site.toml").write_text(ONE_SPAN)
    command("simulate", cluster.folder / "site.toml", "-o", cluster.folder / "record.csv", "--rate", 200)
    ports = {"listen": cluster.listen, "publish": cluster.publish, "http": cluster.http}
    cluster.file.write_text("".join(f'{key} = "127.0.0.1:{port}"\n' for key, port in ports.items()))
    return {NODE: ("edge", cluster.node_file("north", REPLAY)), GATEWAY: ("gateway", cluster.file)}


@every_service
@pytest.mark.needs("systemd-analyze")
def test_a_unit_verifies(unit, tmp_path):
    program = tmp_path / "spanwatch"
    program.touch(0o755)
    copy = tmp_path / unit.name.replace("@", "@north")
    copy.write_text(re.sub(r"(?<=ExecStart=)\S+", str(program), unit.read_text()))
    assert copy.name not in analyze("verify", "--man=no", copy).stderr  # a misspelt key is only a warning


@every_service
@pytest.mark.needs("systemd-analyze")
def test_a_unit_exposes_little(unit):
    verdict = analyze("security", "--offline=true", unit).stdout.strip().splitlines()[-1]
    assert float(verdict.rpartition(": ")[2].split()[0]) <= 2.5


@both_units
def test_state_goes_where_the_unit_lets_it(unit):
    file = Path(setting(unit, "ExecStart")[0].split()[-1].replace("%i", "north"))
    assert default_state(file, "any") == Path("/var/lib", setting(unit, "StateDirectory")[0].replace("%i", "north"))


@both_units
def test_a_daemon_alone_says_ready_feeds_the_watchdog_and_says_stopping(unit, cluster, files, manager):
    daemon = cluster.start("daemon", *files[unit], **manager.environment)
    eventually(lambda: manager.messages() or daemon.process.poll() is not None)
    assert "is running on" in daemon.last_words if unit == NODE else cluster.get("/healthz")
    eventually(lambda: manager.messages().count("WATCHDOG=1") >= 3)
    daemon.process.terminate()
    assert exits_cleanly(daemon)
    first, *between, last = manager.messages()
    assert (first, set(between), last) == ("READY=1", {"WATCHDOG=1"}, "STOPPING=1")


@pytest.mark.needs("systemd-analyze")
def test_the_daemons_work_within_their_system_call_filters(cluster, files, tmp_path):
    def start(unit):
        arguments = [sys.executable, "-c", CONFINED, " ".join(allowed_calls(unit)), *files[unit]]
        process = stack.enter_context(subprocess.Popen(arguments, stderr=log))
        stack.callback(process.kill)
        return process

    def has_stored():
        assert [daemon.poll() for daemon in daemons] == [None, None], Path(log.name).read_text()
        return any(site["has_results"] for site in cluster.json("/api/sites"))

    with ExitStack() as stack:
        log = stack.enter_context((tmp_path / "confined.log").open("a"))
        daemons = [start(NODE), start(GATEWAY)]
        eventually(has_stored)
        for daemon in daemons:
            daemon.send_signal(signal.SIGTERM)
            assert daemon.wait(PATIENCE) == 0
    assert "Traceback" not in Path(log.name).read_text()


def test_ready_is_said_again_until_it_gets_through(monkeypatch):
    address = f"@spanwatch-test-{os.getpid()}"
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    supervision = Supervision(lambda: False)
    assert supervision.goes_on()
    with closing(Manager(address)) as manager:
        assert supervision.goes_on()
        assert manager.messages() == ["READY=1"]


@both_units
@pytest.mark.parametrize(("line", "cause"), [("stat = 1", "stat"), ('key = "x.key"\ngateway_key = "x.pub"', "x.key")])
def test_bad_settings_end_with_the_status_that_is_not_restarted(unit, line, cause, cluster, files, manager, tmp_path):
    command("keygen", tmp_path / "x")
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials" / "x.key").write_text(setting(unit, "SetCredential")[0].partition(":")[2])
    file = files[unit][1]
    file.write_text(f"{line if unit == NODE else line.splitlines()[0]}\n{file.read_text()}")
    environment = manager.environment | {"CREDENTIALS_DIRECTORY": str(tmp_path / "credentials")}
    daemon = cluster.start("daemon", *files[unit], **environment)
    assert [str(daemon.process.wait(PATIENCE))] == setting(unit, "RestartPreventExitStatus")
    assert cause in daemon.last_words
    assert manager.messages() == []


def test_a_port_that_is_taken_ends_with_a_status_that_is_restarted(cluster, files):
    with socket.create_server(("127.0.0.1", cluster.http)):
        gateway = cluster.start("gateway", *files[GATEWAY])
        assert str(gateway.process.wait(PATIENCE)) not in ["0", *setting(GATEWAY, "RestartPreventExitStatus")]
    assert "cannot listen" in gateway.last_words


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("configs/examples/*/*.toml")), ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_an_example_passes_the_check(file):
    assert "left out" not in command("check", file)
