"""A trial is a node that plays simulated traffic. It has a site of its own, so its data never mix with a bridge's."""

import shutil
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch.settings.editing import edited
from spanwatch.system.state_folder import InUseError, lock_state_folder
from spanwatch_workbench.box import membership, services
from spanwatch_workbench.box.layout import TRIAL, Box, shipped
from spanwatch_workbench.box.node import NodeWishes, add_node
from spanwatch_workbench.box.plan import Plan

_STOP_TIMEOUT = 20.0  # s; a node takes about three to stop


def _record(box: Box) -> Path:
    return box.state / f"{TRIAL}.csv"


def _is_ours(plan: Plan) -> bool:
    return plan.name_of(plan.box.node_file(TRIAL)) in plan.ledger.values


def add_trial(plan: Plan, wishes: NodeWishes, simulate: Callable[[Path, Path], None]) -> dict[str, list[Path]]:
    """Add the trial's node, as `add_node` does. `simulate` takes a site file and the record to write."""
    box = plan.box
    if box.node_file(TRIAL).exists() and not _is_ours(plan):
        raise InputError(f"{box.node_file(TRIAL)}: is yours, and --simulate needs that name; move it")
    site_file = box.site_file(TRIAL)
    site_text = plan.read(site_file) or edited(shipped("configs/site.toml").read_text(), {("name",): TRIAL})
    record = _record(box)
    sources = [{"type": "replay", "path": str(record)}]
    units = add_node(plan, replace(wishes, site_text=site_text, sources=sources))
    if not record.exists():
        plan.save_ledger()  # first, as the user may break off the one step that takes a while
        plan.add(f"write   {record}: simulated traffic", partial(simulate, site_file, record))
    plan.notes.append(f"The site {TRIAL!r} is simulated. To be rid of it:\n  {box.command('setup end-trial')}")
    return units


def end_trial(plan: Plan) -> None:
    """Stop the trial's node, take it out of the gateway on this box, and remove its files."""
    box = plan.box
    if not _is_ours(plan):
        plan.notes.append("Setup has put no trial on this box.")
        return
    services.stop_unit(plan, services.node_unit(TRIAL))
    if box.gateway_file.exists():
        if TRIAL in membership.gateway_settings(plan).nodes:
            membership.revoke(plan, TRIAL)
        membership.forget_site(plan, TRIAL)
        store = membership.gateway_settings(plan).state or box.state / "gateway"
        plan.notes.append(
            f"What it delivered stays in the store, under the site {TRIAL!r}. If the store holds nothing else yet, "
            f"stop the gateway, empty {store}, and start it again."
        )
    else:
        plan.notes.append(f"On the gateway, run:\n  spanwatch revoke {TRIAL}")
    files = [box.node_file(TRIAL), box.keys / f"{TRIAL}.key", box.keys / f"{TRIAL}.pub", box.site_file(TRIAL)]
    for path in filter(Path.exists, [*files, _record(box)]):
        plan.add(f"remove  {path}", path.unlink)
    if not box.is_managed:
        plan.add("wait    until the trial's node has stopped", partial(_wait_until_free, box.state / TRIAL))
    for folder in filter(Path.exists, [box.state / TRIAL, box.root / "var/cache/spanwatch" / TRIAL]):
        plan.add(f"remove  {folder}/", partial(shutil.rmtree, folder))
    del plan.ledger.values[plan.name_of(box.node_file(TRIAL))]
    plan.ledger.digests.pop(plan.name_of(box.site_file(TRIAL)), None)


def _wait_until_free(state: Path) -> None:
    """`spanwatch start` stops a node whose file has gone. Wait until it has let go of its folder."""
    deadline = time.monotonic() + _STOP_TIMEOUT
    while state.exists():
        try:
            with lock_state_folder(state):
                return
        except InUseError:
            if time.monotonic() > deadline:
                raise InputError(f"{state}: the trial's node still runs; stop it, and run this again") from None
            time.sleep(0.2)
