"""Plan a node's part of a box."""

import json
import re
import socket
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit

from spanwatch.errors import InputError
from spanwatch.settings.addresses import Address
from spanwatch.settings.loading import load, loads, parse_toml, read_text
from spanwatch.settings.site import Site
from spanwatch_workbench.box import services
from spanwatch_workbench.box.asking import local
from spanwatch_workbench.box.keys import add_key_pair
from spanwatch_workbench.box.layout import TRIAL, USER, Box, shipped
from spanwatch_workbench.box.ledger import Ledger
from spanwatch_workbench.box.lines import GatewayLine, NodeLine
from spanwatch_workbench.box.membership import admit, gateway_settings, is_revoked
from spanwatch_workbench.box.moving import follow_root
from spanwatch_workbench.box.plan import Plan
from spanwatch_workbench.box.ports import check_ports, unused_metrics_address

_NAME = re.compile(r"[A-Za-z0-9][\w.-]{0,63}", re.ASCII)  # fit for a file, a credential and a unit's instance
_TAKEN = ("gateway", "site", "prometheus", "alertmanager", TRIAL)  # by other files and folders of the box
_NEW_FILE = """\
# The node's settings, which are yours to change. Paths are relative to this file. A change needs a restart.
node = "{node}"
"""
# A node cannot run without these keys of its file. Each has the flag that sets it.
_NEEDED = {
    "site": "its site: --site SITE.toml",
    "sources": "its instruments: --sources FILE, or [[sources]] in its file",
    "gateway": "its gateway: --join LINE, with the line that `spanwatch setup gateway` prints",
}


@dataclass(frozen=True)
class NodeWishes:
    """These are the flags that were given. What is left out stays as it is in the node's file."""

    name: str
    site_text: str | None = None  # checked
    sources: list[dict[str, Any]] | None = None
    gateway: GatewayLine | None = None
    metrics: Address | None = None


def node_name(box: Box, given: str | None) -> str:
    """Check the name that is given. The default is that of the box's one node, or else the box's own name."""
    present = [name for name in box.nodes() if name != TRIAL]
    if given is None and len(present) > 1:
        raise InputError(f"this box has the nodes {', '.join(present)}; name one, as in `setup node {present[0]}`")
    name = given if given is not None else next(iter(present), socket.gethostname().partition(".")[0])
    if not _NAME.fullmatch(name):
        raise InputError(f"{name!r} cannot name a node here; use up to 64 letters, digits and . _ -, as in north-1")
    if name in _TAKEN:
        raise InputError(f"the name {name!r} is kept for other uses; give another, as in `setup node north`")
    if box.node_file(name).exists() and name not in present:
        raise InputError(f"{box.node_file(name)}: is there, and is no node's file; choose another name")
    return name


def read_site(path: Path) -> str:
    """Give the text of a site file, once it is checked."""
    if load(Site, path).name == TRIAL:
        raise InputError(f"{path}: the name {TRIAL!r} is kept for --simulate; give the site another")
    return read_text(path)


def read_sources(path: Path) -> list[dict[str, Any]]:
    """Give the `[[sources]]` of a file, such as another node's, with their paths made absolute."""
    sources = parse_toml(read_text(path), path).get("sources")
    if not isinstance(sources, list) or not sources or not all(isinstance(source, dict) for source in sources):
        raise InputError(f"{path}: has no [[sources]]; see the examples in {shipped('configs/examples')}")
    plain = json.loads(json.dumps(sources, default=str))  # a time becomes text, which the ledger can hold
    return _with_absolute_paths(plain, path.absolute().parent)


def note_other_keys(plan: Plan, sources_file: Path, node: str) -> None:
    """Say which keys of the file that gave the sources are not so in the node's file."""
    path = plan.box.node_file(node)
    present = plan.keys_of(path)
    given = plan.keys_of(sources_file)
    others = [f"`{key}`" for key, value in given.items() if key != "sources" and present.get(key) != value]
    if others:
        plan.notes.append(
            f"{sources_file}: only [[sources]] are copied, and not {', '.join(others)}. Set what you need in {path}."
        )


def _with_absolute_paths(sources: list[dict[str, Any]], folder: Path) -> list[dict[str, Any]]:
    def absolute(given: Any) -> Any:
        if isinstance(given, list):
            return [absolute(each) for each in given]
        return str(folder / Path(given).expanduser()) if isinstance(given, str) else given

    return [source | {key: absolute(source[key]) for key in ("path", "port") if key in source} for source in sources]


def add_site(plan: Plan, text: str) -> Path:
    """Keep a copy of a site file on the box, and give its place."""
    path = plan.box.site_file(loads(Site, text, Path("site.toml")).name)
    if not plan.is_ours(path) and plan.read(path) != text:
        raise InputError(f"{path}: has changes of yours; give that file as --site, or remove it to have it replaced")
    plan.provide(path, text)
    return path


def add_gateways_site(plan: Plan, site: str, given: Path) -> Path | None:
    """Keep a copy of a site's file for the gateway, and give its place. None is needed if it has that text already."""
    text = read_site(given)
    if loads(Site, text, given).name != site:
        raise InputError(f"{given}: is not the file of the node's site, {site!r}")
    entry = gateway_settings(plan).sites.get(site)
    if not entry or not entry.file or entry.file.resolve() == plan.box.site_file(site).resolve():
        return add_site(plan, text)
    if plan.read(entry.file) != text:
        raise InputError(
            f"{entry.file}: is the gateway's file for the site {site!r}; change that, and leave out --site"
        )
    return None


def add_node(plan: Plan, wishes: NodeWishes) -> dict[str, list[Path]]:
    """Add all that a node needs. Give its unit with the files that call for a restart, if it is ready to start."""
    box = plan.box
    name = wishes.name
    path = box.node_file(name)
    services.add_user(plan, USER)
    services.add_unit(plan, services.NODES)
    plan.folder(box.state)
    _add_settings(plan, wishes)
    follow_root(plan, path)
    check_ports(plan, name)
    keys = parse_toml(plan.read(path) or "", path)
    secret_file = box.settings / str(keys.get("key", f"keys/{name}.key"))
    if "key" in keys:
        services.check_secrets(plan, services.NODES, [secret_file], name)
    public_key = add_key_pair(plan, secret_file)
    missing = missing_keys(box, plan.ledger, name, keys)
    if missing:
        lacks = "".join(f"\n  {need}" for need in missing)
        plan.notes.append(f"The node {name} is not started. Run this again once you have{lacks}")
        plan.notes.append(f"There are examples in {shipped('configs/examples')}.")
    if "site" not in keys:
        return {}
    site_file = box.settings / str(keys["site"])
    site_text = plan.read(site_file) or read_text(site_file)
    line = NodeLine(str(keys.get("node")), loads(Site, site_text, site_file).name, public_key)
    if "sources" in keys and name != TRIAL:
        _check_would_run(plan, path, site_text)
    if "key" in keys:
        _introduce(plan, line, keys, site_file)
    if missing:
        return {}
    return {services.node_unit(name): [box.units / services.NODES, path, site_file, secret_file]}


def missing_keys(box: Box, ledger: Ledger, node: str, keys: dict[str, Any]) -> list[str]:
    """Say what a node's file still lacks. One that was written by hand may leave `gateway` to its default."""
    is_by_setup = "metrics" in ledger.values.get(str(box.node_file(node).relative_to(box.root)), {})
    return [need for key, need in _NEEDED.items() if key not in keys and (is_by_setup or key != "gateway")]


def _add_settings(plan: Plan, wishes: NodeWishes) -> None:
    box = plan.box
    path = box.node_file(wishes.name)
    keys: dict[str, Any] = {}
    if plan.read(path) is None:
        plan.create(path, _NEW_FILE.format(node=wishes.name))
        keys["metrics"] = str(unused_metrics_address(plan))
        if box.root != Path("/"):
            keys["state"] = str(box.state / wishes.name)
    if wishes.metrics:
        if not wishes.metrics.is_loopback:
            raise InputError(f"--metrics: {wishes.metrics} is open to the network; keep it on 127.0.0.1")
        keys["metrics"] = str(wishes.metrics)
    if wishes.site_text:
        keys["site"] = str(add_site(plan, wishes.site_text).relative_to(box.settings))
    present = parse_toml(plan.read(path) or "", path)
    gateway = wishes.gateway or _local_gateway(plan)
    if gateway and not wishes.gateway and "gateway" in present and present.get("gateway_key") != gateway.key:
        gateway = None  # the node has another gateway than this box's, or names it in its own way
    if gateway:
        keys["gateway"] = gateway.address.endpoint
    if gateway and gateway.key:
        keys |= {"gateway_key": gateway.key, "key": f"keys/{wishes.name}.key"}
    if wishes.sources:
        keys["sources"] = wishes.sources
    plan.set_keys(path, keys)


def _local_gateway(plan: Plan) -> GatewayLine | None:
    """Give the line of the gateway on this box, if there is one. Its key is empty if it has none."""
    if plan.read(plan.box.gateway_file) is None:
        return None
    settings = gateway_settings(plan)
    return GatewayLine(local(settings.listen), add_key_pair(plan, settings.key) if settings.key else "")


def _introduce(plan: Plan, line: NodeLine, keys: dict[str, Any], site_file: Path) -> None:
    """Let the node in if its gateway is on this box. Otherwise say what to run there."""
    gateway = _local_gateway(plan)
    if not gateway or keys.get("gateway_key") not in (gateway.key, "keys/gateway.pub"):
        plan.notes.append(f"On the gateway, let this node in:\n  spanwatch join {line}")
    elif is_revoked(plan, line):
        plan.notes.append(
            f"The key of {line.node} was revoked, and stays out. For a new one, remove {keys['key']} and its .pub file "
            f"in {plan.box.settings}, and run this again. To let the old one in:\n  {plan.box.command(f'join {line}')}"
        )
    else:
        admit(plan, line, site_file if site_file.is_relative_to(plan.box.settings) else None)


def _check_would_run(plan: Plan, path: Path, site_text: str) -> None:
    """Check the node's file as the node would, on copies of it and of its site. No instrument is opened."""
    from spanwatch_edge.settings import NodeSettings
    from spanwatch_edge.setup import load_setup

    text = plan.read(path) or ""
    settings = loads(NodeSettings, text, path)
    with tempfile.TemporaryDirectory() as folder:
        site_copy = Path(folder, "site.toml")
        node_copy = Path(folder, "node.toml")
        sources = _with_absolute_paths(parse_toml(text, path)["sources"], path.parent)
        site_copy.write_text(site_text, encoding="utf-8")
        node_copy.write_text(
            tomlkit.dumps({"node": settings.node, "site": site_copy.name, "sources": sources}), encoding="utf-8"
        )
        try:
            load_setup(node_copy).pipeline()
        except InputError as error:
            message = str(error).replace(str(site_copy), str(settings.site)).replace(str(node_copy), str(path))
            raise InputError(message) from None
    if plan.box.root == Path("/"):
        for source in settings.sources:
            files = getattr(source, "path", [])
            services.check_visible(*(files if isinstance(files, list) else [files]))
