"""Check a node of a box. What the running node sees of its link and instruments is read from its metrics."""

import socket
import time
from collections.abc import Iterator
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch.results.quality import CHANNEL_STATES
from spanwatch.settings.addresses import Address
from spanwatch.settings.keys import names_a_file
from spanwatch.settings.loading import parse_toml, read_text
from spanwatch_edge.settings import NodeSettings
from spanwatch_edge.setup import load_setup
from spanwatch_gateway.settings import load_gateway
from spanwatch_workbench.box import services
from spanwatch_workbench.box.asking import ask, local, metric_sums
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
from spanwatch_workbench.box.layout import Box
from spanwatch_workbench.box.ledger import Ledger
from spanwatch_workbench.box.lines import NodeLine
from spanwatch_workbench.box.node import missing_keys
from spanwatch_workbench.box.plan import Plan

_WATCHED = 5.0  # s for which a source may give nothing; a node renews its metrics every 2 s
_POLL = 0.25  # s
_TCP_TIMEOUT = 8.0  # s, in which TCP asks four times
_SAMPLES = "spanwatch_input_samples_total"


def check_node(box: Box, ledger: Ledger, node: str) -> Iterator[Finding]:
    path = box.node_file(node)
    unit = services.node_unit(node)
    try:
        missing = missing_keys(box, ledger, node, parse_toml(read_text(path), path))
        if missing:
            raise InputError(f"{path}: run `{box.command(f'setup node {node}')}` with {'; and '.join(missing)}")
        setup = load_setup(path)  # which makes the sources, and starts none
    except InputError as error:
        yield Finding("FAULT", "settings", str(error))
        return
    settings = setup.settings
    yield from check_readable(box, path, _named_files(path, settings))
    line = None
    try:
        if settings.key:
            services.check_secrets(Plan(box), services.NODES, [settings.key], node)
            line = NodeLine(settings.node, setup.site.name, public_key_of(settings.key))
            yield _check_keys(box, settings, line)
    except InputError as error:
        yield Finding("FAULT", "keys", str(error))
    yield check_disk(setup.state, settings.spool + settings.buffer, f"`spool` and `buffer` in {path.name}")
    yield from _check_places(settings)
    yield from check_unit(box, unit)
    if not settings.metrics:
        text = f"{node} serves no metrics, so its link and instruments cannot be checked from here"
        yield Finding(
            "warning", "services", text, f"Run `{box.command(f'setup node {node} --metrics 127.0.0.1:9451')}`."
        )
        return
    try:
        yield from _check_running(box, unit, settings, settings.metrics, line)
    except OSError as error:
        yield not_answering(box, unit, error)


def _named_files(path: Path, settings: NodeSettings) -> list[Path]:
    """Give the files that a node reads by itself: its site, its records, and any file with its gateway's key."""
    files = [settings.site]
    files += [record for source in settings.sources if source.type == "replay" for record in source.path]
    gateway_key = parse_toml(read_text(path), path).get("gateway_key")
    if gateway_key and names_a_file(gateway_key):
        files.append(path.parent / gateway_key)
    return files


def _check_keys(box: Box, settings: NodeSettings, line: NodeLine) -> Finding:
    """Where the node's gateway is on this box, check too that each has the other's key."""
    try:
        gateway = load_gateway(box.gateway_file).settings
        gateway_key = public_key_of(gateway.key) if gateway.key else None
    except InputError:  # there is none here, or its own check says what is wrong
        gateway = None
    if gateway and local(gateway.listen) == settings.gateway:
        listed = gateway.nodes.get(line.node)
        if settings.gateway_key != gateway_key:
            fix = "Remove `gateway` and `gateway_key` from its file, and run `spanwatch setup node` again."
            return Finding("FAULT", "keys", f"the `gateway_key` of {line.node} is not the gateway's", fix)
        if not listed or listed.key != line.key:
            return Finding(
                "FAULT", "keys", f"the gateway lacks the key of {line.node}", f"Run `{box.command(f'join {line}')}`."
            )
    return Finding("ok", "keys", f"the key of {line.node} is sound and private")


def _check_places(settings: NodeSettings) -> Iterator[Finding]:
    """Look for each serial port and WinDaq folder, without opening it."""
    for number, source in enumerate(settings.sources, 1):
        place: Path | None = source.path.parent if source.type == "windaq" else getattr(source, "port", None)
        if place and not place.exists():
            fix = "Mount that folder." if source.type == "windaq" else "Plug it in; `ls /dev/serial/by-id` lists ports."
            yield Finding("FAULT", "instruments", f"{settings.node}, source {number}: {place} is not there", fix)


def _check_running(
    box: Box, unit: str, settings: NodeSettings, address: Address, line: NodeLine | None
) -> Iterator[Finding]:
    node = settings.node
    page = ask(address, "/metrics")
    yield Finding("ok", "services", f"{node} answers at {address}")
    before = metric_sums(page, _SAMPLES, "source")
    numbers = [str(number) for number in range(1, len(settings.sources) + 1)]
    silent = numbers
    deadline = time.monotonic() + _WATCHED
    while silent and time.monotonic() < deadline:
        time.sleep(_POLL)
        page = ask(address, "/metrics")
        counts = metric_sums(page, _SAMPLES, "source")
        silent = [number for number in numbers if counts.get(number, 0) <= before.get(number, 0)]
    for number, source in zip(numbers, settings.sources, strict=True):
        name = f"{node}, source {number} ({source.type})"
        if number in silent:
            fix = f"Check its power, cable and address; {log_of(box, unit)} says what the node has tried."
            yield Finding("FAULT", "instruments", f"{name} gave no samples in {_WATCHED:g} s", fix)
        else:
            yield Finding("ok", "instruments", f"{name} gives samples")
    states = dict(enumerate(CHANNEL_STATES))
    faults = metric_sums(page, "spanwatch_channel_fault", "channel")
    left_out = {channel: states.get(int(code), "unknown") for channel, code in faults.items() if code}
    yield from check_channels(node, left_out)
    if metric_sums(page, "spanwatch_clock_synchronized").get("") == 0:
        yield Finding("FAULT", "clock", f"{node} flags its results as unsynchronized", "See `chronyc tracking`.")
    if metric_sums(page, "spanwatch_gateway_connected").get(""):
        waiting = metric_sums(page, "spanwatch_spool_batches").get("", 0)
        yield Finding("ok", "link", f"{node} is connected to {settings.gateway}, with {waiting:.0f} batches waiting")
    else:
        yield _why_not_connected(box, unit, settings, line)


def _why_not_connected(box: Box, unit: str, settings: NodeSettings, line: NodeLine | None) -> Finding:
    """Open a bare TCP connection to the gateway and close it. That tells the network's faults from those of keys."""
    gateway = settings.gateway
    try:
        socket.create_connection((gateway.host, gateway.port), _TCP_TIMEOUT).close()
        cause = "it is reached, and does not let the node in"
        fix = f"See {log_of(box, unit)}." + (
            f" If it refuses the key, run there: spanwatch join {line}" if line else ""
        )
    except socket.gaierror:
        cause = "its name cannot be looked up"
        fix = "Check the name server, and `gateway` in the node's file."
    except TimeoutError:
        cause = "there is no answer"
        fix = f"Check the link, and let TCP port {gateway.port} through the firewall."
    except OSError as error:
        cause = str(error.strerror)
        fix = "Start the gateway, and open it to other boxes with `setup gateway --address`."
    return Finding("FAULT", "link", f"{settings.node} is not connected to {gateway}: {cause}", fix)
