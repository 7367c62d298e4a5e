"""The store's epoch changes whenever its cursors can have gone back, so that clients know to read again."""

import json
import logging
import secrets
import sqlite3
from pathlib import Path

from spanwatch.system.database import transaction

_log = logging.getLogger(__name__)

_CURSORS = """SELECT (SELECT coalesce(max(cursor), 0) FROM events), (SELECT coalesce(max(id), 0) FROM outages),
    (SELECT coalesce(max(rowid), 0) FROM notes)"""


class Epoch:
    """An epoch is kept in the store, and with the highest cursors in a witness file beside it.

    A store that is copied back alone is behind its witness, or has none. One that comes back with its witness is
    found out only when a node misses a batch that it had acknowledged.
    """

    def __init__(self, db: sqlite3.Connection, store: Path) -> None:
        self._db = db
        self._witness = store.with_name("epoch.json")
        self._witnessed: tuple[str, list[int]] | None = None  # what was last written there
        found = db.execute("SELECT epoch FROM epoch").fetchone()
        self.name: str = found[0] if found else ""
        self._stored = self.name
        self._is_new = False  # it has begun since the gateway started
        if not self._agrees_with_witness():
            self.renew("the store is not as the last gateway left it")
        self.save()

    def _cursors(self) -> list[int]:
        return list(self._db.execute(_CURSORS).fetchone())

    def _agrees_with_witness(self) -> bool:
        try:
            seen = json.loads(self._witness.read_bytes())
            pairs = zip(self._cursors(), seen["cursors"], strict=True)
            return seen["epoch"] == self.name and all(now >= then for now, then in pairs)
        except (OSError, ValueError, TypeError, KeyError):
            return False

    def renew(self, reason: str) -> None:
        """Begin a new epoch, unless one has begun since the start: a store cannot go back under a running gateway."""
        if self._is_new:
            return
        if self.name:
            _log.warning("%s, as after a restore; a new epoch begins, and the nodes refill the store", reason)
        self.name = secrets.token_hex(8)
        self._is_new = True

    def save(self) -> None:
        """Write what has changed. Call it after each commit; what fails is tried again at the next call."""
        try:
            if self._stored != self.name:
                with transaction(self._db):
                    self._db.execute("DELETE FROM epoch")
                    self._db.execute("INSERT INTO epoch VALUES (?)", (self.name,))
                self._stored = self.name
            cursors = self._cursors()
            if self._witnessed != (self.name, cursors):
                # It is not synced: one that a power cut has emptied only begins a needless epoch.
                draft = self._witness.with_suffix(".part")
                draft.write_text(json.dumps({"epoch": self.name, "cursors": cursors}))
                draft.replace(self._witness)
                self._witnessed = (self.name, cursors)
        except (sqlite3.Error, OSError) as error:
            _log.error("cannot save the store's epoch: %s", error)
