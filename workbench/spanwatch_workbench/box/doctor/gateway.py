"""Check the gateway of a box: its file, keys, disk, service, nodes and backups."""

import os
import time
from collections.abc import Iterator
from typing import Any

from spanwatch.errors import InputError
from spanwatch.settings.keys import read_public
from spanwatch_gateway.reloading import named_files
from spanwatch_gateway.settings import GatewaySetup, load_gateway
from spanwatch_workbench.box import services
from spanwatch_workbench.box.access import barrier
from spanwatch_workbench.box.asking import RefusedError, ask, ask_json, metric_sums
from spanwatch_workbench.box.backups import copies
from spanwatch_workbench.box.doctor.findings import (
    Finding,
    check_channels,
    check_disk,
    check_readable,
    check_unit,
    log_of,
    not_answering,
)
from spanwatch_workbench.box.keys import public_key_of
from spanwatch_workbench.box.layout import USER, Box
from spanwatch_workbench.box.plan import Plan

_HOUR = 3600  # s
_OLDEST_BACKUP = 26 * _HOUR  # a day, the timer's random delay, a change to winter time, and the copying
# Each problem that the gateway sees in a node has a subject and a fix.
_PROBLEMS = {
    "duplicate name": ("link", "Two nodes use this name; stop one, and give it a name and key of its own."),
    "settings differ": ("settings", "Put the same site file on the gateway and on the node, and restart the node."),
    "wrong clock": ("clock", "See `chronyc tracking` on the node and here."),
    "silent source": ("instruments", "Run `spanwatch doctor` on the node."),
}


def check_gateway(box: Box) -> Iterator[Finding]:
    try:
        gateway = load_gateway(box.gateway_file)
    except InputError as error:
        yield Finding(
            "FAULT", "settings", str(error), "A running gateway does not take that file, and cannot start again."
        )
        return
    yield from check_readable(box, box.gateway_file, named_files(box.gateway_file))
    yield check_disk(gateway.state, gateway.settings.store.size, "`size` under [store]")
    yield from check_unit(box, services.GATEWAY)
    try:
        secrets = [gateway.settings.key, gateway.settings.token, gateway.settings.read_token]
        services.check_secrets(Plan(box), services.GATEWAY, secrets)
        yield _check_keys(gateway)
        token = gateway.token()
    except InputError as error:
        yield Finding("FAULT", "keys", str(error))
    else:
        yield from _check_answers(box, gateway, token)
    yield from _check_backup(box)


def _check_keys(gateway: GatewaySetup) -> Finding:
    settings = gateway.settings
    gateway.token()
    gateway.read_token()
    if not settings.key:
        return Finding("warning", "keys", "the gateway has no key, so any node is let in", "Give it a `key`.")
    public = public_key_of(settings.key)
    public_file = settings.key.with_suffix(".pub")
    if public_file.exists() and read_public(public_file) != public:
        fix = "Restore the secret key; or remove the .pub file, run `spanwatch setup gateway`, and join the nodes anew."
        return Finding("FAULT", "keys", f"{public_file} does not go with {settings.key.name}", fix)
    return Finding("ok", "keys", "the gateway's key and tokens are sound and private")


def _check_answers(box: Box, gateway: GatewaySetup, token: str | None) -> Iterator[Finding]:
    http = gateway.settings.http
    try:
        ask(http, "/healthz")
        nodes = ask_json(http, "/api/nodes", token)
        not_taken = metric_sums(ask(http, "/metrics", token), "spanwatch_settings_not_taken")
    except RefusedError as error:
        yield Finding(
            "FAULT", "services", str(error), f"See {log_of(box, services.GATEWAY)}. A new token needs a restart."
        )
        return
    except OSError as error:
        yield not_answering(box, services.GATEWAY, error)
        return
    yield Finding("ok", "services", f"the gateway answers at {http}")
    if not_taken.get(""):
        fix = f"See why in {log_of(box, services.GATEWAY)}. Fix the file, or restart the gateway if it asks for that."
        yield Finding("FAULT", "settings", "the running gateway has not taken all that its files say", fix)
    if not nodes:
        yield Finding("warning", "link", "no node has joined", "Run `spanwatch setup node`.")
    for node in nodes:
        yield from _check_heard(node)


def _check_heard(node: dict[str, Any]) -> Iterator[Finding]:
    name = node["node"]
    fix = "Check its power and link, and run `spanwatch doctor` there. If it is gone for good, `spanwatch revoke` it."
    if node["state"] == "live":
        yield Finding("ok", "link", f"the gateway hears {name}")
    else:
        yield Finding("FAULT" if node["state"] == "offline" else "warning", "link", f"{name} is {node['state']}", fix)
    for problem in node["problems"]:
        subject, fix = _PROBLEMS.get(problem, ("link", ""))
        yield Finding("FAULT", subject, f"the gateway reports of {name}: {problem}", fix)
    left_out = {channel: state for channel, state in node["channels"].items() if state not in ("ok", "unknown")}
    yield from check_channels(name, left_out)


def _check_backup(box: Box) -> Iterator[Finding]:
    timer = box.units / services.BACKUP_TIMER
    if not timer.exists():
        yield Finding("warning", "backup", "no daily backup is set up", f"Run `{box.command('setup gateway')}`.")
        return
    yield from check_unit(box, services.BACKUP_TIMER)
    closed = barrier(box, USER, box.backups, os.R_OK | os.W_OK | os.X_OK) if box.is_managed else None
    if closed:
        fix = f"Run `{box.command('setup gateway')}`." if closed == box.backups else f"Open {closed} to that user."
        yield Finding("FAULT", "backup", f"the user {USER} cannot write to {box.backups}", fix)
        return
    made = [path.stat().st_mtime for path in copies(box.backups)]
    age = time.time() - max(made, default=timer.stat().st_mtime)
    text = f"the newest is {age / _HOUR:.0f} h old" if made else f"there is none, {age / _HOUR:.0f} h after setup"
    if age > _OLDEST_BACKUP:
        yield Finding("FAULT", "backup", text, f"See {log_of(box, services.BACKUP)}, and the room in {box.backups}.")
    else:
        yield Finding("ok", "backup", text if made else "the first is due within a day of setup")
