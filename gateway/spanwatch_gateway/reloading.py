"""Take up changes to the gateway's files while it runs."""

import logging
import threading
from dataclasses import replace
from pathlib import Path
from queue import SimpleQueue

from spanwatch.errors import InputError
from spanwatch.settings.keys import names_a_file
from spanwatch.settings.loading import load, parse_toml, read_text
from spanwatch.settings.site import Site
from spanwatch_gateway.settings import GatewaySettings, GatewaySetup, load_gateway

_log = logging.getLogger(__name__)

_INTERVAL = 0.7  # s between looks. A change is taken at the second look, so that no file is read while it is written.
# The sockets, the web server and the state folder are set up once. The secrets are also systemd's to hand over.
_FIXED = ("listen", "publish", "http", "http_hosts", "state", "key", "token", "read_token")

_Stamp = tuple[int, int, int] | None  # of a file: None if it is not there


def _stamp(path: Path) -> _Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_ctime_ns  # which also changes with the file's permissions


def _named_files(path: Path) -> list[Path]:
    """Give the gateway's file, and the site files and public keys that it names, whether or not those can be read."""
    try:
        tables = parse_toml(read_text(path), path)
    except (InputError, OSError):
        return [path]
    names = []
    for table, key in (("sites", "file"), ("nodes", "key"), ("subscribers", "key")):
        entries = tables[table].values() if isinstance(tables.get(table), dict) else ()
        given = [entry.get(key) for entry in entries if isinstance(entry, dict)]
        names += [name for name in given if isinstance(name, str) and names_a_file(name) and "\0" not in name]
    return [path, *(path.parent / name for name in names)]


class Reloader:
    """This watches the files of a running `setup`, and reads them in a thread of its own, as many sites take long.

    `problem` says why the gateway does not run as its files say, or is None.
    """

    def __init__(self, setup: GatewaySetup) -> None:
        self.problem: str | None = None
        self._path = setup.path
        self._started_with = setup.settings
        self._last = replace(setup)  # that was handed over
        self._seen: dict[Path, _Stamp] = {}  # at the last look
        self._read: dict[Path, _Stamp] = {}  # at the last reading; the first one finds any change since the start
        self._sites: dict[Path, tuple[_Stamp, Site]] = {}
        self._changed: SimpleQueue[GatewaySetup] = SimpleQueue()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="settings", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stop.set()

    def changed(self) -> GatewaySetup | None:
        """Give the next setup that the gateway is to take, if there is one."""
        return None if self._changed.empty() else self._changed.get()

    def _watch(self) -> None:
        while not self._stop.wait(_INTERVAL):
            self.look()

    def look(self) -> None:
        """Read the files if they have changed, and have been still since the last look."""
        is_same_list = self._path in self._seen and self._seen[self._path] == _stamp(self._path)
        stamps = {path: _stamp(path) for path in (self._seen if is_same_list else _named_files(self._path))}
        is_still = stamps == self._seen
        self._seen = stamps
        if not is_still or stamps == self._read:
            return
        self._read = stamps
        try:
            setup, problem = self._with_what_is_fixed(load_gateway(self._path, self._site))
        except (InputError, OSError) as error:
            self.problem = f"the changed settings are not taken: {error}"
            _log.error("%s", self.problem)
            return
        self.problem = problem
        if problem:
            _log.warning("%s", problem)
        if setup != self._last:
            self._last = replace(setup)
            self._changed.put(setup)

    def _site(self, path: Path) -> Site:
        """Give the site in this file, which is read again only if it has changed."""
        stamp = _stamp(path)
        if path not in self._sites or self._sites[path][0] != stamp:
            self._sites[path] = stamp, load(Site, path)
        return self._sites[path][1]

    def _with_what_is_fixed(self, setup: GatewaySetup) -> tuple[GatewaySetup, str | None]:
        """Give the setup with those keys left as they were that need a restart, and say which those are."""
        old = self._started_with
        new = setup.settings
        if (old.key is None) != (new.key is None):
            raise InputError(f"{self._path}: key has been added or removed; restart the gateway")
        kept = {name: getattr(old, name) for name in _FIXED if getattr(new, name) != getattr(old, name)}
        waiting = [*kept, *["subscribers"] * _changes_who_may_subscribe(old, new)]
        problem = (
            f"{self._path}: the change of {', '.join(waiting)} needs a restart of the gateway" if waiting else None
        )
        return replace(setup, settings=new.model_copy(update=kept)), problem


def _changes_who_may_subscribe(old: GatewaySettings, new: GatewaySettings) -> bool:
    """Tell whether the publish socket is to ask for keys and does not. One that has lost its last key stays locked."""
    return bool(new.subscribers) and not old.subscribers
