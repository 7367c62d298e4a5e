"""Take up changes to the gateway's files while it runs."""

import logging
import threading
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from queue import SimpleQueue

from spanwatch.errors import InputError
from spanwatch.settings.keys import names_a_file
from spanwatch.settings.loading import load, parse_toml, read_text
from spanwatch.settings.site import Site
from spanwatch_gateway.settings import GatewaySettings, GatewaySetup, NodeEntry, SubscriberEntry, with_sound_sites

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


def named_files(path: Path) -> list[Path]:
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
        self._numbers = count(1)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="settings", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stop.set()

    def changed(self) -> GatewaySetup | None:
        """Give the next setup that the gateway is to take, if there is one."""
        return None if self._changed.empty() else self._changed.get()

    def log_taken(self, old: GatewaySetup, new: GatewaySetup) -> None:
        """Log a change that the gateway takes. Each has a number, so that none is held back as a repeat."""
        _log.info("the changed settings are taken (change %d): %s", next(self._numbers), _describe_change(old, new))

    def _watch(self) -> None:
        while not self._stop.wait(_INTERVAL):
            self.look()

    def look(self) -> None:
        """Read the files if they have changed, and have been still since the last look."""
        is_same_list = self._path in self._seen and self._seen[self._path] == _stamp(self._path)
        stamps = {path: _stamp(path) for path in (self._seen if is_same_list else named_files(self._path))}
        is_still = stamps == self._seen
        self._seen = stamps
        if not is_still or stamps == self._read:
            return
        self._read = stamps
        try:
            setup, faults = with_sound_sites(self._path, load(GatewaySettings, self._path), self._site)
            setup, waiting = self._with_what_is_fixed(setup)
        except (InputError, OSError) as error:
            self.problem = f"the changed settings are not taken: {error}"
            _log.error("%s", self.problem)
            return
        # A bad site file holds up nothing else, least of all the removal of a stolen key.
        setup.sites |= {name: site for name, site in self._last.sites.items() if name in faults}
        problems = [
            f"the file of the site {name!r} is not taken, and the site stays as it was: {fault}"
            for name, fault in faults.items()
        ]
        self.problem = "; ".join(filter(None, [*problems, waiting])) or None
        if self.problem:
            _log.log(logging.ERROR if faults else logging.WARNING, "%s", self.problem)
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


def _describe_change(old: GatewaySetup, new: GatewaySetup) -> str:
    """Say in one line how two setups differ. No key is shown."""
    before = old.settings
    after = new.settings
    parts = [
        *_differences("nodes", _keys(before.nodes), _keys(after.nodes), "rekeyed"),
        *_listed("nodes moved to another site", _altered(old.expected, new.expected)),
        *_differences("subscribers", _keys(before.subscribers), _keys(after.subscribers), "rekeyed"),
        *_differences("sites", _sites(old), _sites(new), "changed"),
        *_differences("retired nodes", dict.fromkeys(before.retired), dict.fromkeys(after.retired), "changed"),
    ]
    others = [
        key for key in _altered(dict(before), dict(after)) if key not in ("nodes", "subscribers", "sites", "retired")
    ]
    return "; ".join([*parts, *_listed("settings changed", others)]) or "nothing that matters"


def _keys(entries: Mapping[str, NodeEntry | SubscriberEntry]) -> dict[str, str | None]:
    return {name: entry.key for name, entry in entries.items()}


def _sites(setup: GatewaySetup) -> dict[str, object]:
    return {name: (entry, setup.sites.get(name)) for name, entry in setup.settings.sites.items()}


def _differences(kind: str, old: Mapping[str, object], new: Mapping[str, object], verb: str) -> list[str]:
    return [
        *_listed(f"{kind} added", [name for name in new if name not in old]),
        *_listed(f"{kind} removed", [name for name in old if name not in new]),
        *_listed(f"{kind} {verb}", _altered(old, new)),
    ]


def _altered(old: Mapping[str, object], new: Mapping[str, object]) -> list[str]:
    return [name for name in new if name in old and new[name] != old[name]]


def _listed(what: str, names: list[str]) -> list[str]:
    return [f"{what}: {', '.join(map(repr, names))}"] if names else []


def _changes_who_may_subscribe(old: GatewaySettings, new: GatewaySettings) -> bool:
    """Tell whether the publish socket is to ask for keys and does not. One that has lost its last key stays locked."""
    return bool(new.subscribers) and not old.subscribers
