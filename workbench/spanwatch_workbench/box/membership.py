"""Let a node into the gateway's file, or take it out. All else in the file stays as it is, comments too."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from spanwatch.errors import InputError, suggest
from spanwatch.settings.editing import edited
from spanwatch.settings.loading import loads, read_text
from spanwatch.settings.site import Site
from spanwatch_gateway.settings import GatewaySettings, with_sound_sites
from spanwatch_workbench.box.lines import NodeLine
from spanwatch_workbench.box.plan import Plan
from spanwatch_workbench.box.tables import with_table, without_table


def gateway_settings(plan: Plan) -> GatewaySettings:
    """Give the settings of the box's gateway, as they will be after the plan's steps so far."""
    return loads(GatewaySettings, _text(plan), plan.box.gateway_file)


def admit(plan: Plan, line: NodeLine, site_file: Path | None = None) -> None:
    """List a node with its key. `site_file` is named for its site, unless that has a file already."""
    path = plan.box.gateway_file
    text = _text(plan)
    with _or_nothing_changes():
        settings = gateway_settings(plan)
    known = settings.nodes.get(line.node)
    if known and (known.site, known.key) != (line.site, line.key):
        fix = plan.box.command(f"revoke {shlex.quote(line.node)}")
        raise InputError(f"{path}: has a node {line.node!r} with another key or site; to replace it, first run `{fix}`")
    site_keys = {"file": str(site_file.relative_to(path.parent))} if site_file else {}
    if line.site not in settings.sites:
        text = with_table(text, "sites", line.site, site_keys)
    elif site_keys and not settings.sites[line.site].file:
        text = edited(text, {("sites", line.site, "file"): site_keys["file"]})
    if line.node in settings.retired:
        text = edited(text, {("retired",): [name for name in settings.retired if name != line.node]})
    if not known:
        text = with_table(text, "nodes", line.node, {"site": line.site, "key": line.key})
    _remember(plan, line.key)
    _save(plan, text, f"let in the node {line.node!r} of the site {line.site!r}")


def is_revoked(plan: Plan, line: NodeLine) -> bool:
    """Tell whether the gateway has listed this key, and lists it no more."""
    listed = [node.key for node in gateway_settings(plan).nodes.values()]
    return line.key in plan.ledger.admitted and line.key not in listed


def revoke(plan: Plan, node: str) -> None:
    """Take a node out. A gateway without keys lets in any name, so there the node is listed as retired."""
    text = _text(plan)
    with _or_nothing_changes():
        settings = gateway_settings(plan)
    if settings.key and node not in settings.nodes:
        raise InputError(f"{plan.box.gateway_file}: has no node {node!r}; {suggest(node, settings.nodes)}")
    if node in settings.nodes:
        _remember(plan, settings.nodes[node].key)
        text = without_table(text, "nodes", node)
    if not settings.key and node not in settings.retired:
        text = edited(text, {("retired",): [*settings.retired, node]})
    _save(plan, text, f"take out the node {node!r}")


def forget_site(plan: Plan, site: str) -> None:
    if site in gateway_settings(plan).sites:
        _save(plan, without_table(_text(plan), "sites", site), f"take out the site {site!r}")


def _text(plan: Plan) -> str:
    text = plan.read(plan.box.gateway_file)
    if text is None:
        raise InputError(f"{plan.box.gateway_file}: is not there; run this on the gateway's box")
    return text


def site_faults(plan: Plan) -> list[InputError]:
    """Give the faults of the site files that the gateway names. Raise InputError if it would refuse its own file."""

    def load_site(path: Path) -> Site:
        return loads(Site, plan.read(path) or read_text(path), path)

    _, faults = with_sound_sites(plan.box.gateway_file, gateway_settings(plan), load_site)
    return list(faults.values())


def _remember(plan: Plan, key: str | None) -> None:
    if key and key not in plan.ledger.admitted:
        plan.ledger.admitted.append(key)


def _save(plan: Plan, text: str, what: str) -> None:
    plan.edit(plan.box.gateway_file, text, what)
    with _or_nothing_changes():
        faults = site_faults(plan)
    for fault in faults:
        note = f"{fault}\nA running gateway takes all but that site's file. It cannot start again until you fix that."
        if note not in plan.notes:
            plan.notes.append(note)


@contextmanager
def _or_nothing_changes() -> Iterator[None]:
    """Add to a fault of the gateway's file what it means for the command."""
    try:
        yield
    except InputError as error:
        raise InputError(
            f"{error}\nThe gateway refuses such a file, so nothing is changed, and no node is let in or shut out. "
            "Fix that, and run this again."
        ) from None
