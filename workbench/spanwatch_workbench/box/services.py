"""Plan a box's users and systemd units, and ask systemd about them."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch.settings.loading import read_text
from spanwatch_workbench.box.access import barrier
from spanwatch_workbench.box.layout import USER, Box, check_plain, shipped
from spanwatch_workbench.box.ledger import digest
from spanwatch_workbench.box.plan import Plan, Step

GATEWAY = "spanwatch-gateway.service"
NODES = "spanwatch-edge@.service"
BACKUP = "spanwatch-backup.service"
BACKUP_TIMER = "spanwatch-backup.timer"
PROMETHEUS = "spanwatch-prometheus.service"
ALERTMANAGER = "spanwatch-alertmanager.service"

_PROGRAM = "/opt/spanwatch/bin/spanwatch"  # as the shipped units name it
_FOLDERS = re.compile(r"(?<![\w/])/(?:etc|var/lib|var/backups)/spanwatch\S*")
_CREDENTIAL = re.compile(r"^LoadCredential=([^:\n]+):(.*\S)", re.MULTILINE)
_HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")  # from the daemons, by ProtectHome and PrivateTmp
# These units were copied by hand, before there was a setup. Unchanged, they are refreshed like setup's own.
_EARLIER_UNITS = {
    "3427e8ddefa9074642549f0fd9966a616fb6ee55964fea9543a65d106a570077",
    "80dd55f24c1dcc7145115535b78f9eec680b560a698b63c5dedd3d1fac8fc444",
    "53f135e0e56394d3e9a611cbdb7a2741d03aa64fb4e53e8d2ae7958e112fe74d",
    "8c4630172ad95b9d05172004c05ddf8cce6c78afce465da372b26499e485d617",
}


def node_unit(node: str) -> str:
    return NODES.replace("@", f"@{node}")


def program() -> list[str]:
    """Give the words that run this very installation of spanwatch."""
    script = Path(sysconfig.get_path("scripts"), "spanwatch")
    return [str(script)] if script.exists() else [sys.executable, "-m", "spanwatch_workbench"]


def check_can_manage(box: Box) -> None:
    """Raise InputError if the machine's own services could not be set up, or could not run this installation."""
    if box.root != Path("/"):
        return
    if os.geteuid():
        raise InputError("only root can set up this machine; use sudo, or --root DIR to lay the box out in a folder")
    if not Path("/run/systemd/system").is_dir():
        raise InputError("systemd is not running here; use --root DIR, and then `spanwatch start --root DIR`")
    check_visible(Path(__file__), Path(sys.prefix), Path(sys.executable))


def check_visible(*paths: Path) -> None:
    """Raise InputError if the units' sandbox would hide one of these paths."""
    for path in paths:
        for folder in _HIDDEN:
            if path.resolve().is_relative_to(folder):
                raise InputError(f"{path.resolve()}: services cannot see {folder}; put it elsewhere, such as in /opt")


def add_user(plan: Plan, user: str, readable: Path | None = None) -> None:
    """Make a system user with a group of its own, unless it is there.

    The new group is given the folder `readable`, if that exists. It has then come from another box, with other ids.
    """
    if not plan.box.is_managed or _succeeds("id", user):
        return
    home = str(plan.box.state)
    plan.run("useradd", "--system", "--user-group", "--home-dir", home, "--shell", "/usr/sbin/nologin", user)
    if readable and readable.is_dir():
        plan.run("chown", "-R", f":{user}", str(readable))


def add_unit(plan: Plan, unit: str, replaced: Mapping[str, list[str]] | None = None) -> None:
    """Provide a shipped unit, with this box's paths. `replaced` gives other words for some of its command's."""
    words = {_PROGRAM: program(), **(replaced or {})}
    lines = [_unit_line(plan.box, line, words) for line in shipped(f"systemd/{unit}").read_text().splitlines()]
    path = plan.box.units / unit
    present = digest(plan.read(path) or "")
    if present in _EARLIER_UNITS:
        plan.ledger.digests[plan.name_of(path)] = present
    plan.provide(path, "\n".join(lines) + "\n")


def _unit_line(box: Box, line: str, replaced: Mapping[str, list[str]]) -> str:
    def rooted(text: str) -> str:
        return _FOLDERS.sub(lambda found: str(box.root / found[0].lstrip("/")), text)

    key, _, value = line.partition("=")
    if key not in ("ExecStart", "ReadWritePaths"):
        return rooted(line)
    words = [new for word in value.split() for new in replaced.get(word, [rooted(word)])]
    if key == "ExecStart":
        check_plain(words[0])
    return f"{key}=" + " ".join(f'"{word}"' if " " in word else word for word in words)


def command_of(box: Box, unit: str, node: str = "") -> list[str]:
    """Give the command that an installed unit runs. `node` fills in the nodes' template."""
    path = box.units / unit
    commands = re.findall(r"^ExecStart=(.+)", path.read_text().replace("\\\n", " "), re.MULTILINE)
    if not commands:
        raise InputError(f"{path}: has no ExecStart; remove the file, and run setup again")
    return shlex.split(commands[-1].replace("%i", node))


def find_program(unit: str) -> str | None:
    """Find the program of the Prometheus or Alertmanager unit, by Debian's name for it or by its makers'."""
    if unit == PROMETHEUS:
        return shutil.which("prometheus")
    return shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")


def is_active(unit: str) -> bool:
    return _succeeds("systemctl", "is-active", "--quiet", unit)


def is_enabled(unit: str) -> bool:
    return _succeeds("systemctl", "is-enabled", "--quiet", unit)


def check_secrets(plan: Plan, unit: str, secrets: Iterable[Path | None], node: str = "") -> None:
    """Raise InputError if a unit's daemon would not get one of these keys or tokens. `node` fills in the template."""
    box = plan.box
    text = plan.read(box.units / unit)
    if text is None:
        return
    for folder in (f"{unit}.d", f"{node_unit(node)}.d"):
        text += "".join(f"\n{read_text(path)}" for path in sorted((box.units / folder).glob("*.conf")))
    credentials = dict(_CREDENTIAL.findall(text.replace("%i", node)))
    for secret in filter(None, secrets):
        if secret.name in credentials:
            is_got = Path(credentials[secret.name]).resolve() == secret.resolve()
        else:
            is_got = secret.exists() and not barrier(box, USER, secret)
        if not is_got:
            handed = ", ".join(credentials.values()) or "none"
            raise InputError(
                f"{secret}: the daemon could not read it, as {unit} hands over only these secrets: {handed}. "
                "Move the file there, with any .pub file, and name it so in the settings."
            )


def start_units(plan: Plan, units: Mapping[str, Iterable[Path]]) -> None:
    """Enable and start each unit. One that runs is restarted only if the plan changes one of the files given for it.

    The box's other nodes are restarted likewise, and never started.
    """
    if not plan.box.is_managed:
        return
    commands = []
    marks = {}
    others = {unit: files for unit, files in _nodes_files(plan).items() if unit not in {*units, *plan.stopped}}
    for unit, files in {**units, **others}.items():
        if unit in units and not is_enabled(unit):
            commands.append(("enable", unit))
        is_running = is_active(unit)
        is_changed = any(path in plan.written for path in files)
        mark = _due_mark(plan, unit, is_running and is_changed)
        if is_running and mark:
            commands.append(("restart", unit))
        elif not is_running and unit in units:
            commands.append(("start", unit))
        marks[unit] = mark
    has_new_units = any(path.parent == plan.box.units for path in plan.written)
    marks["daemon-reload"] = _due_mark(plan, "daemon-reload", has_new_units and not commands)
    if commands or marks["daemon-reload"]:
        plan.run("systemctl", "daemon-reload")
    for command in commands:
        plan.run("systemctl", *command)
    for mark in filter(None, marks.values()):
        plan.add(f"remove  {mark}", mark.unlink)


def _due_mark(plan: Plan, name: str, becomes_due: bool) -> Path | None:
    """Give the file that marks a restart or reload as due, or None if none is due.

    It is made before any other step, so that the next run knows if this one breaks off.
    """
    mark = plan.box.settings / f".{name}.due"
    if mark.exists():
        return mark
    if not becomes_due:
        return None
    plan.steps.insert(0, Step(f"mark    {mark}", partial(_make_mark, mark)))
    return mark


def _make_mark(mark: Path) -> None:
    mark.parent.mkdir(parents=True, exist_ok=True)
    mark.touch()


def _nodes_files(plan: Plan) -> dict[str, list[Path]]:
    """Give the unit of each of the box's nodes, with the files that call for its restart."""
    box = plan.box
    units = {}
    for node in box.nodes():
        path = box.node_file(node)
        site_file = box.settings / str(plan.keys_of(path).get("site", ""))
        units[node_unit(node)] = [box.units / NODES, path, site_file.resolve(), site_file]
    return units


def stop_unit(plan: Plan, unit: str) -> None:
    plan.stopped.add(unit)
    if plan.box.is_managed and (is_enabled(unit) or is_active(unit)):
        plan.run("systemctl", "disable", "--now", unit)


def _succeeds(*command: str) -> bool:
    return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).returncode == 0
