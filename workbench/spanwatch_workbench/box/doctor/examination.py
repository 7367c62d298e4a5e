"""Go through all that a box has."""

from collections.abc import Iterator

from spanwatch.errors import InputError
from spanwatch_edge.timing.host_clock import clock_is_synchronized
from spanwatch_workbench.box.doctor.findings import Finding
from spanwatch_workbench.box.doctor.gateway import check_gateway
from spanwatch_workbench.box.doctor.monitoring import check_monitoring
from spanwatch_workbench.box.doctor.node import check_node
from spanwatch_workbench.box.layout import Box
from spanwatch_workbench.box.ledger import read_ledger
from spanwatch_workbench.box.moving import still_elsewhere
from spanwatch_workbench.box.plan import Plan


def examine(box: Box) -> Iterator[Finding]:
    """Give a finding for each check. Raise InputError if nothing is set up here."""
    nodes = box.nodes()
    has_gateway = box.gateway_file.exists()
    if not nodes and not has_gateway:
        raise InputError(f"{box.settings}: has no gateway and no node; run `spanwatch setup`, or give --root")
    ledger = read_ledger(box)
    if clock_is_synchronized():
        yield Finding("ok", "clock", "the kernel holds it to be synchronized")
    else:
        yield Finding(
            "warning",
            "clock",
            "the kernel holds it not to be synchronized",
            "Install chrony, and see `chronyc tracking`.",
        )
    elsewhere = still_elsewhere(Plan(box))
    if elsewhere:
        yield Finding("FAULT", "settings", elsewhere)
    for copy, original in box.node_copies().items():
        text = f"{box.node_file(copy)} names the same node as {original}.toml, and is passed over as a copy"
        yield Finding("warning", "settings", text, "Move it away, or give it a `node` of its own.")
    if has_gateway:
        yield from check_gateway(box)
        yield from check_monitoring(box, ledger.monitoring)
    for node in nodes:
        yield from check_node(box, ledger, node)
