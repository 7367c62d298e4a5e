"""Keep the programs of a box off each other's ports."""

from itertools import count
from typing import Any

from spanwatch.errors import InputError
from spanwatch.settings.addresses import Address, parse_address
from spanwatch_gateway.settings import GatewaySettings, check_own_ports
from spanwatch_workbench.box.plan import Plan

_FIRST_METRICS_PORT = 9451


def address_in(keys: dict[str, Any], key: str, default: Address | None = None) -> Address | None:
    """Give an address among a file's unchecked keys, or None if it is not valid."""
    try:
        return parse_address(keys[key]) if key in keys else default
    except ValueError:
        return None


def gateway_address(plan: Plan, key: str) -> Address | None:
    """Give `listen`, `publish` or `http` of the box's gateway, or None if the box has no gateway."""
    path = plan.box.gateway_file
    if plan.read(path) is None:
        return None
    return address_in(plan.keys_of(path), key, GatewaySettings.model_fields[key].default)


def check_ports(plan: Plan, *new_nodes: str) -> None:
    """Raise InputError if two programs of the box would listen at one port."""
    try:
        check_own_ports(_addresses(plan, *new_nodes))
    except ValueError as error:
        raise InputError(str(error)) from None


def unused_metrics_address(plan: Plan) -> Address:
    """Give the first usual address that no program of the box has."""
    taken = {address.port for address in _addresses(plan).values()}
    return Address("127.0.0.1", next(port for port in count(_FIRST_METRICS_PORT) if port not in taken))


def _addresses(plan: Plan, *new_nodes: str) -> dict[str, Address]:
    """Give each address at which the box will listen, by the flag that sets it."""
    addresses = {f"--{key}": gateway_address(plan, key) for key in ("listen", "publish", "http")}
    monitoring = plan.ledger.monitoring
    if monitoring and monitoring.is_wanted:
        addresses["--prometheus"] = parse_address(monitoring.prometheus)
        addresses["--alertmanager"] = parse_address(monitoring.alertmanager)
    for node in (*plan.box.nodes(), *new_nodes):
        addresses[f"--metrics of {node}"] = address_in(plan.keys_of(plan.box.node_file(node)), "metrics")
    return {flag: address for flag, address in addresses.items() if address}
