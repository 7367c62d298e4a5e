"""A box in a folder names its state and its files by their whole paths. A copy must not use the original's."""

from pathlib import Path

from spanwatch_workbench.box.layout import TRIAL
from spanwatch_workbench.box.plan import Plan


def follow_root(plan: Plan, path: Path) -> None:
    """Point the `state` of a settings file into this box, if setup once set it for a box in another place."""
    old = _state_elsewhere(plan, path)
    if old:
        state = plan.box.state / path.stem
        plan.set_keys(path, {"state": str(state)})
        plan.notes.append(f"This box was copied or moved. {path.name} now keeps its state in {state}, not in {old}.")


def still_elsewhere(plan: Plan) -> str | None:
    """Say which parts of a copied or moved box still use the old place, and how to mend that."""
    box = plan.box
    parts = {box.gateway_file: "gateway"}
    parts |= {box.node_file(node): "node --simulate" if node == TRIAL else f"node {node}" for node in box.nodes()}
    fixes = [f"`{box.command(f'setup {part}')}`" for path, part in parts.items() if _state_elsewhere(plan, path)]
    if not fixes:
        return None
    return f"{box.root}: was copied or moved, and still uses the state in its old place; run {' and '.join(fixes)}"


def _state_elsewhere(plan: Plan, path: Path) -> str | None:
    state = plan.keys_of(path).get("state")
    is_by_setup = state == plan.ledger.values.get(plan.name_of(path), {}).get("state")
    return state if is_by_setup and state != str(plan.box.state / path.stem) else None
