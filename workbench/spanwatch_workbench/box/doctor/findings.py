"""What a check finds, and the checks that a gateway and a node share."""

import shlex
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Literal, NamedTuple

from spanwatch_workbench.box import services
from spanwatch_workbench.box.access import barrier
from spanwatch_workbench.box.backups import LEAST_FREE
from spanwatch_workbench.box.layout import USER, Box


class Finding(NamedTuple):
    level: Literal["ok", "warning", "FAULT"]
    subject: str  # such as "clock" or "keys"
    text: str
    fix: str = ""


def log_of(box: Box, unit: str) -> str:
    """Say where a unit's log is read."""
    name = unit.removesuffix(".service")
    return f"`journalctl -u {name}`" if box.is_managed else str(box.logs / f"{name}.log")


def not_answering(box: Box, unit: str, error: OSError) -> Finding:
    start = f"systemctl restart {unit}" if box.is_managed else box.command("start")
    return Finding(
        "FAULT", "services", f"{unit} does not answer: {error}", f"See {log_of(box, unit)}, and run `{start}`."
    )


def check_unit(box: Box, unit: str) -> Iterator[Finding]:
    """Ask systemd whether a unit runs, and will after a boot. Elsewhere, only a service's own answer shows that."""
    if not box.is_managed:
        return
    if not services.is_active(unit):
        yield Finding(
            "FAULT", "services", f"{unit} is not running", f"See {log_of(box, unit)}, and run `systemctl start {unit}`."
        )
    if not services.is_enabled(unit):
        yield Finding("FAULT", "services", f"{unit} will not start after a boot", f"Run `systemctl enable {unit}`.")


def check_readable(box: Box, path: Path, named: Iterable[Path]) -> Iterator[Finding]:
    """Call a checked settings file sound, if the daemons' user can read it and the files that it names."""
    barriers = {barrier(box, USER, file) for file in (path, *named)} if box.is_managed else set()
    closed = sorted(filter(None, barriers))
    for place in closed:
        fix = f"Run `chmod o+rX {shlex.quote(str(place))}`."
        yield Finding("FAULT", "settings", f"the user {USER} cannot read {place}", fix)
    if not closed:
        yield Finding("ok", "settings", f"{path} is sound")


def check_channels(node: str, states: Mapping[str, str]) -> Iterator[Finding]:
    """Name the channels that a node leaves out, given the states of those."""
    if states:
        left_out = ", ".join(f"{channel} ({state})" for channel, state in states.items())
        yield Finding("FAULT", "instruments", f"{node} leaves out {left_out}", "Check each sensor and its cable.")


def check_disk(folder: Path, allowance: int, setting: str) -> Finding:
    """Check the disk of a folder whose files may grow to `allowance` bytes, by `setting`."""
    existing = next(path for path in (folder, *folder.parents) if path.exists())
    free = shutil.disk_usage(existing).free
    text = f"{folder} has {free / 1e9:.1f} GB free"
    if free < LEAST_FREE:
        return Finding("FAULT", "disk", text, f"Make room, or lower {setting}.")
    growth = allowance - _size(folder)
    if growth > free:
        return Finding("warning", "disk", f"{text}, and may grow by {growth / 1e9:.1f} GB", f"Lower {setting}.")
    return Finding("ok", "disk", text)


def _size(folder: Path) -> int:
    total = 0
    for path in folder.rglob("*"):
        with suppress(FileNotFoundError):  # a running node drops old files
            total += path.stat().st_size
    return total
