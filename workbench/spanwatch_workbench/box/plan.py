"""A plan lists the changes to a box. Making one changes nothing, so it can be shown, or refused, as a whole."""

import os
import shlex
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from spanwatch.errors import InputError
from spanwatch.settings.editing import edited
from spanwatch.settings.loading import parse_toml, read_text
from spanwatch_workbench.box.access import allows
from spanwatch_workbench.box.layout import PRIVATE, PUBLIC, Box
from spanwatch_workbench.box.ledger import digest, ledger_file, read_ledger
from spanwatch_workbench.box.tables import with_list

_UMASK = 0o022  # so that the daemons' user can read what root writes, whatever root's own mask is


class Step(NamedTuple):
    text: str
    action: Callable[[], object]


class Plan:
    """The steps are taken in the order in which they were added. The notes are shown after them."""

    def __init__(self, box: Box) -> None:
        self.box = box
        self.ledger = read_ledger(box)
        self.steps: list[Step] = []
        self.notes: list[str] = []
        self.written: dict[Path, str] = {}  # the text that each file will have
        self.stopped: set[str] = set()  # units
        self._folders: set[Path] = set()
        self._old_ledger = self.ledger.model_copy(deep=True)

    def read(self, path: Path) -> str | None:
        """Give the text that a file will have after the steps so far, or None if there will be no such file."""
        return self.written[path] if path in self.written else _text_of(path)

    def keys_of(self, path: Path) -> dict[str, Any]:
        """Give the keys that a settings file will have. One that is absent or damaged has none."""
        try:
            return parse_toml(self.read(path) or "", path)
        except InputError:
            return {}

    def add(self, text: str, action: Callable[[], object]) -> None:
        self.steps.append(Step(text, action))

    def run(self, *command: str) -> None:
        self.add(f"run     {shlex.join(command)}", partial(_run, command))

    def folder(self, path: Path, mode: int = 0o755, owner: str | None = None) -> None:
        """Make a folder, unless it is there. One that is there is given to `owner` if that user cannot write to it."""
        if path in self._folders:
            return
        self._folders.add(path)
        is_new = not path.is_dir()
        if is_new:
            _check_place(path)
            self.add(f"make    {path}/", partial(path.mkdir, mode, parents=True, exist_ok=True))
        if owner and self.box.is_managed and (is_new or not allows(path, owner, os.R_OK | os.W_OK | os.X_OK)):
            self.run("chown", f"{owner}:{owner}", str(path))

    def write(self, verb: str, path: Path, text: str, mode: int = PUBLIC, group: str | None = None) -> None:
        """Give a file this text. One that exists keeps its owner and mode."""
        before = self.read(path)
        if text == before:
            return
        self.folder(path.parent)
        _check_place(path)
        self.written[path] = text
        owning_group = group if self.box.is_managed else None
        self.add(f"{verb:7} {path}", partial(_replace, path, before, text, mode, owning_group))

    def create(self, path: Path, text: str, mode: int = PUBLIC) -> None:
        """Write a file that is the user's from then on, unless it is there."""
        if self.read(path) is None:
            self.write("write", path, text, mode)

    def is_ours(self, path: Path) -> bool:
        """Tell whether a file is absent, or as setup last wrote it."""
        text = self.read(path)
        return text is None or digest(text) == self.ledger.digests.get(self.name_of(path))

    def provide(self, path: Path, text: str, mode: int = PUBLIC, group: str | None = None) -> None:
        """Write a file, or refresh it if it is as setup left it. Otherwise any new version goes beside it."""
        name = self.name_of(path)
        present = self.read(path)
        if self.is_ours(path) or present == text:
            self.write("write" if present is None else "refresh", path, text, mode, group)
            self.ledger.digests[name] = digest(text)
        elif self.ledger.digests.get(name) == digest(text):
            self.notes.append(f"{path} is kept as you changed it.")
        else:
            beside = path.with_name(f"{path.name}.new")
            self.provide(beside, text, mode, group)
            self.notes.append(f"{path} is yours, and is kept. Carry over what you need from {beside.name} beside it.")

    def set_keys(self, path: Path, wanted: Mapping[str, Any]) -> None:
        """Set top-level keys of a settings file, but for those that the user has given another value."""
        text = self.read(path) or ""
        present = parse_toml(text, path)
        set_before = self.ledger.values.setdefault(self.name_of(path), {})
        changed = []
        for key, value in wanted.items():
            if key in present and present[key] not in (value, set_before.get(key)):
                self.notes.append(f"{path}: `{key}` is kept as you set it. Remove it there to have setup set it.")
                continue
            set_before[key] = value
            if present.get(key) != value:
                changed.append(key)
                text = with_list(text, key, value) if isinstance(value, list) else edited(text, {(key,): value})
        self.edit(path, text, f"set {', '.join(changed)}")

    def edit(self, path: Path, text: str, what: str) -> None:
        """Change a settings file. `what` is shown with the step."""
        if text != self.read(path):
            self.write("edit", path, text)
            step = self.steps.pop()
            self.add(f"{step.text}: {what}", step.action)

    def name_of(self, path: Path) -> str:
        """Give the name by which the ledger knows a file."""
        return str(path.relative_to(self.box.root))

    def save_ledger(self) -> None:
        """Add the step that records the steps so far. The file is private, as a webhook's address may be a secret."""
        if self.ledger != self._old_ledger:
            self.write("record", ledger_file(self.box), self.ledger.model_dump_json(indent=1) + "\n", PRIVATE)

    def carry_out(self) -> None:
        mask = os.umask(_UMASK)
        try:
            for step in self.steps:
                step.action()
        finally:
            os.umask(mask)


def _text_of(path: Path) -> str | None:
    return read_text(path) if os.path.lexists(path) else None


def _check_place(path: Path) -> None:
    """Raise InputError if `path` could not be made."""
    folder = next(parent for parent in path.parents if os.path.lexists(parent))
    if os.path.lexists(path) and not path.is_file():
        raise InputError(f"{path}: is in the way; move it")
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder; move it, or choose another --root")


def _replace(path: Path, before: str | None, text: str, mode: int, group: str | None) -> None:
    """Write a file whole or not at all, as a running gateway may read it at any moment."""
    if _text_of(path) != before:
        raise InputError(f"{path}: has changed meanwhile, and is left as it is; run the command again")
    target = path.resolve()
    handle, name = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
    draft = Path(name)
    try:
        with os.fdopen(handle, "w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(handle)
        if before is not None:
            old = target.stat()
            os.chown(draft, old.st_uid, old.st_gid)
            mode = old.st_mode
        elif group:
            _run(("chown", f":{group}", name))
        draft.chmod(mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _run(command: tuple[str, ...]) -> None:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        raise ChildProcessError(f"`{shlex.join(command)}` failed: {done.stderr.strip()}\nFix that, and run this again.")
