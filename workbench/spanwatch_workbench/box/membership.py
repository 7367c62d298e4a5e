"""Let a node into the gateway's file, or take it out. All else in the file stays as it is, comments too."""

import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomlkit

from spanwatch.errors import InputError, suggest
from spanwatch.settings.editing import edited
from spanwatch.settings.loading import loads
from spanwatch_gateway.settings import GatewaySettings
from spanwatch_workbench.box.lines import NodeLine
from spanwatch_workbench.box.plan import Plan


def gateway_settings(plan: Plan) -> GatewaySettings:
    """Give the settings of the box's gateway, as they will be after the plan's steps so far."""
    return loads(GatewaySettings, _text(plan), plan.box.gateway_file)


def admit(plan: Plan, line: NodeLine, site_file: Path | None = None) -> None:
    """List a node with its key. `site_file` is named for its site, unless that has a file already."""
    path = plan.box.gateway_file
    settings = gateway_settings(plan)
    text = _text(plan)
    known = settings.nodes.get(line.node)
    if known and (known.site, known.key) != (line.site, line.key):
        fix = plan.box.command("revoke NAME")
        raise InputError(f"{path}: has a node {line.node!r} with another key or site; to replace it, first run `{fix}`")
    site_keys = {"file": str(site_file.relative_to(path.parent))} if site_file else {}
    if line.site not in settings.sites:
        text = _with_table(text, "sites", line.site, site_keys)
    elif site_keys and not settings.sites[line.site].file:
        text = edited(text, {("sites", line.site, "file"): site_keys["file"]})
    if line.node in settings.retired:
        text = edited(text, {("retired",): [name for name in settings.retired if name != line.node]})
    if not known:
        text = _with_table(text, "nodes", line.node, {"site": line.site, "key": line.key})
    _save(plan, text, f"let in the node {line.node!r} of the site {line.site!r}")


def revoke(plan: Plan, node: str) -> None:
    """Take a node out. A gateway without keys lets in any name, so there the node is listed as retired."""
    settings = gateway_settings(plan)
    if settings.key and node not in settings.nodes:
        raise InputError(f"{plan.box.gateway_file}: has no node {node!r}; {suggest(node, settings.nodes)}")
    text = _without_table(_text(plan), "nodes", node) if node in settings.nodes else _text(plan)
    if not settings.key and node not in settings.retired:
        text = edited(text, {("retired",): [*settings.retired, node]})
    _save(plan, text, f"take out the node {node!r}")


def forget_site(plan: Plan, site: str) -> None:
    if site in gateway_settings(plan).sites:
        _save(plan, _without_table(_text(plan), "sites", site), f"take out the site {site!r}")


def _text(plan: Plan) -> str:
    text = plan.read(plan.box.gateway_file)
    if text is None:
        raise InputError(f"{plan.box.gateway_file}: is not there; run this on the gateway's box")
    return text


def _save(plan: Plan, text: str, what: str) -> None:
    loads(GatewaySettings, text, plan.box.gateway_file)
    plan.edit(plan.box.gateway_file, text, what)


def _tables(text: str) -> dict[str, Any] | None:
    """Give what TOML text holds, without empty groups of tables, or None if it is not valid."""
    with suppress(tomllib.TOMLDecodeError):
        return {key: value for key, value in tomllib.loads(text).items() if value != {}}
    return None


def _with_table(text: str, group: str, name: str, keys: Mapping[str, str]) -> str:
    """Add a table at the end, where it parts no comment from its subject. An inline group takes it within."""
    appended = f"{text.rstrip()}\n\n[{group}.{tomlkit.key(name).as_string()}]\n{tomlkit.dumps(keys)}"
    if _tables(appended) is not None:
        return appended
    table = tomlkit.inline_table()
    table.update(keys)
    return edited(text, {(group, name): table})


def _without_table(text: str, group: str, name: str) -> str:
    """Remove a table's heading and keys. Comment lines stay, which tomlkit would take even from the next table."""
    kept = []
    is_inside = False
    for line in text.splitlines(keepends=True):
        if line.lstrip().startswith("["):
            is_inside = _tables(line) == {group: {name: {}}}
        if not is_inside or line.lstrip().startswith("#"):
            kept.append(line)
    by_lines = "".join(kept).rstrip() + "\n"
    by_tomlkit = edited(text, {(group, name): None})
    return by_lines if _tables(by_lines) == _tables(by_tomlkit) else by_tomlkit
