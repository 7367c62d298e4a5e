"""Run what a box's units would run, where systemd does not: as the caller, with no sandbox, and until told to stop."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch.settings.loading import parse_toml, read_text
from spanwatch.system.state_folder import InUseError, lock_state_folder
from spanwatch_workbench.box import services
from spanwatch_workbench.box.layout import Box
from spanwatch_workbench.box.ledger import read_ledger
from spanwatch_workbench.box.moving import still_elsewhere
from spanwatch_workbench.box.node import missing_keys
from spanwatch_workbench.box.plan import Plan
from spanwatch_workbench.processes import Child

_TURN = 0.25  # s
_RESTART_PAUSE = 5.0  # s, as in the units
_BAD_SETTINGS = 2  # the status after which the units are not restarted
_FIRST_BACKUP = 3600.0  # s after the start
_DAY = 86_400.0  # s
_BACKUP = "spanwatch-backup"


@dataclass
class _Service:
    command: list[str]
    due: float  # s, steady, at which it is started next
    child: Child | None = None


def run_box(box: Box, should_stop: Callable[[], bool], say: Callable[[str], None]) -> None:
    """Start each service, and again when it ends. Nodes that are set up or removed meanwhile are followed."""
    elsewhere = still_elsewhere(Plan(box))
    if elsewhere:
        raise InputError(elsewhere)
    if not _commands(box):
        raise InputError(
            f"{box.root}: has nothing to start; run `{box.command('setup gateway')}`, or finish `setup node`"
        )
    running: dict[str, _Service] = {}
    with ExitStack() as stack:
        try:
            stack.enter_context(lock_state_folder(box.logs))
        except InUseError:
            raise InputError(f"{box.root}: is running already; stop the other `spanwatch start` first") from None
        try:
            while not should_stop():
                _follow(box, running, say)
                for name, service in running.items():
                    _tend(name, service, box.logs / f"{name}.log", say)
                time.sleep(_TURN)
        finally:
            # Nodes stop first, so that the gateway logs a planned stop.
            for name in sorted(running, key=lambda name: "@" not in name):
                _stop(running[name])


def _commands(box: Box) -> dict[str, list[str]]:
    """Give the command of each service that the box has, by its unit's name."""
    ledger = read_ledger(box)
    units = [services.GATEWAY, services.BACKUP]
    if ledger.monitoring and ledger.monitoring.is_wanted:
        units += [services.ALERTMANAGER, services.PROMETHEUS]
    commands = {unit: services.command_of(box, unit) for unit in units if (box.units / unit).exists()}
    for node in box.nodes() if (box.units / services.NODES).exists() else []:
        path = box.node_file(node)
        if not missing_keys(box, ledger, node, parse_toml(read_text(path), path)):
            commands[services.node_unit(node)] = services.command_of(box, services.NODES, node)
    return {unit.removesuffix(".service"): words for unit, words in commands.items() if Path(words[0]).exists()}


def _follow(box: Box, running: dict[str, _Service], say: Callable[[str], None]) -> None:
    try:
        commands = _commands(box)
    except (InputError, OSError):  # a file is being edited, which must not stop what runs
        return
    for name in running.keys() - commands.keys():
        _stop(running.pop(name))
        say(f"{name}: stopped, as it is no longer set up")
    for name, command in commands.items():
        delay = _FIRST_BACKUP if name == _BACKUP else 0.0
        running.setdefault(name, _Service(command, time.monotonic() + delay)).command = command


def _tend(name: str, service: _Service, log: Path, say: Callable[[str], None]) -> None:
    child = service.child
    if child is None and time.monotonic() >= service.due:
        service.child = Child(log, *service.command, module="spanwatch_workbench.box.become")
        say(f"{name}: started, with its log in {log}")
    if child is None or child.process.poll() is None:
        return
    status = child.process.returncode
    service.child = None
    service.due = time.monotonic() + (_DAY if name == _BACKUP else _RESTART_PAUSE)
    cause = child.last_words.rpartition("\n")[2]
    if status == _BAD_SETTINGS and name != _BACKUP:
        service.due = float("inf")
        say(f"{name}: cannot run; fix this, and start again: {cause}")
    else:
        say(f"{name}: failed, and will be tried again: {cause}" if status else f"{name}: ended, and will start again")


def _stop(service: _Service) -> None:
    if service.child:
        service.child.close()
