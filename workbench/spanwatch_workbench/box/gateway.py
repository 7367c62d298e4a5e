"""Plan the gateway's part of a box."""

import socket
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spanwatch.errors import InputError
from spanwatch.settings.addresses import Address
from spanwatch.settings.loading import parse_toml
from spanwatch_gateway.settings import GatewaySettings
from spanwatch_workbench.box import services
from spanwatch_workbench.box.asking import local
from spanwatch_workbench.box.keys import add_key_pair, add_token
from spanwatch_workbench.box.layout import USER
from spanwatch_workbench.box.ledger import Monitoring
from spanwatch_workbench.box.lines import GatewayLine
from spanwatch_workbench.box.membership import gateway_settings, site_faults
from spanwatch_workbench.box.monitoring import add_monitoring
from spanwatch_workbench.box.moving import follow_root
from spanwatch_workbench.box.plan import Plan
from spanwatch_workbench.box.ports import address_in, check_ports, gateway_address

_NEW_FILE = """\
# The gateway's settings, which are yours to change. Paths are relative to this file.
# Changes to sites and nodes take effect at once. Addresses, the key and the tokens need a restart.
key = "keys/gateway.key"
token = "keys/gateway.token"
read_token = "keys/viewer.token"
"""
_READ_TOKEN = "viewer.token"  # the name of its file, and of the unit's credential


@dataclass(frozen=True)
class GatewayWishes:
    """These are the flags that were given. What is left out stays as the last run had it."""

    addresses: dict[str, Address] = field(default_factory=dict)  # by their key in the gateway's file
    public_address: Address | None = None  # at which nodes reach it; with port 0 for that of `listen`
    monitoring: dict[str, Any] = field(default_factory=dict)  # fields of `Monitoring`
    smtp_password: str | None = None


def add_gateway(plan: Plan, wishes: GatewayWishes) -> dict[str, list[Path]]:
    """Add all that the gateway needs. Give the units to start, each with the files that call for a restart."""
    box = plan.box
    services.add_user(plan, USER)
    for unit in (services.GATEWAY, services.BACKUP, services.BACKUP_TIMER):
        services.add_unit(plan, unit)
    plan.folder(box.state)
    plan.folder(box.backups, 0o750, USER)
    old_listen = gateway_address(plan, "listen")
    _add_settings(plan, wishes)
    follow_root(plan, box.gateway_file)
    settings = gateway_settings(plan)
    faults = site_faults(plan)
    if faults:  # the gateway would not come back from a restart
        raise faults[0]
    secrets = list(filter(None, [settings.key, settings.token, settings.read_token]))
    services.check_secrets(plan, services.GATEWAY, secrets)
    public_key = add_key_pair(plan, settings.key) if settings.key else None
    if old_listen:
        _take_nodes_along(plan, old_listen, settings.listen, public_key)
    if settings.token:
        add_token(plan, settings.token)
    read_token = add_token(plan, settings.read_token) if settings.read_token else None
    restarting = [box.units / services.GATEWAY, *secrets]
    if box.gateway_file in plan.written:  # so far only keys that need a restart; a node may be let in later
        restarting.append(box.gateway_file)
    units = {services.GATEWAY: restarting, services.BACKUP_TIMER: [box.units / services.BACKUP_TIMER]}

    monitoring = (plan.ledger.monitoring or Monitoring()).model_copy(update=wishes.monitoring)
    plan.ledger.monitoring = monitoring
    check_ports(plan)
    if not monitoring.is_wanted:
        services.stop_unit(plan, services.PROMETHEUS)
        services.stop_unit(plan, services.ALERTMANAGER)
        return units
    return units | add_monitoring(plan, monitoring, settings.http, read_token, wishes.smtp_password)


def _add_settings(plan: Plan, wishes: GatewayWishes) -> None:
    box = plan.box
    path = box.gateway_file
    keys = {key: str(address) for key, address in wishes.addresses.items()}
    if plan.read(path) is None and box.root != Path("/"):
        keys["state"] = str(box.state / "gateway")
    plan.create(path, _NEW_FILE)
    present = parse_toml(plan.read(path) or "", path)
    if "token" in present and "read_token" not in present:
        unit = box.units / services.GATEWAY
        if _READ_TOKEN not in (plan.read(unit) or ""):
            line = f"LoadCredential={_READ_TOKEN}:{box.keys / _READ_TOKEN}"
            raise InputError(
                f"{unit}: is yours, and lacks the read-only token; add the line {line}, or remove the file"
            )
        keys["read_token"] = f"keys/{_READ_TOKEN}"
    public = wishes.public_address
    if public:
        listen = wishes.addresses.get("listen") or gateway_settings(plan).listen
        if local(public) != public:
            raise InputError(f"--address: no node can reach {public.host}; give this box's name or IP address")
        plan.ledger.host = public.host
        plan.ledger.port = public.port
        if "listen" not in keys and listen.is_loopback and not public.is_loopback:
            keys["listen"] = str(Address("::" if public.is_ipv6 else "0.0.0.0", listen.port))
    plan.set_keys(path, keys)


def _take_nodes_along(plan: Plan, old: Address, new: Address, public_key: str | None) -> None:
    """Give the gateway's address to its nodes on this box, and say what those on other boxes need."""
    for node in plan.box.nodes():
        path = plan.box.node_file(node)
        keys = plan.keys_of(path)
        has_our_key = public_key is not None and keys.get("gateway_key") in (public_key, "keys/gateway.pub")
        may_use_default = bool(keys) and (has_our_key or not public_key)
        address = address_in(keys, "gateway", GatewaySettings().listen if may_use_default else None)
        if not address or address == local(new):
            continue
        if address == local(old) or (has_our_key and address.port not in (new.port, plan.ledger.port)):
            plan.set_keys(path, {"gateway": local(new).endpoint})
    if old.port != new.port:
        plan.notes.append(
            f"The gateway has left port {old.port}. Run `setup node --join` with the new line on each other box."
        )


def gateway_line(plan: Plan, settings: GatewaySettings) -> GatewayLine | None:
    """Give the line that nodes on other boxes join by, or None if the gateway has no key."""
    if not settings.key:
        return None
    address = settings.listen
    if plan.ledger.host:
        address = Address(plan.ledger.host, plan.ledger.port or address.port)
    elif local(address) != address:
        address = Address(socket.gethostname(), address.port)
    return GatewayLine(address, add_key_pair(plan, settings.key))
