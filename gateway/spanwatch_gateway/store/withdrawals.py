"""Store the results that a node may replace or withdraw, so that its last word stands in whatever order it comes.

Each such row has the batch that it came in. A withdrawn row is deleted, and its key is kept with that batch instead.
"""

import json
import sqlite3
from typing import NamedTuple

from spanwatch.results.declaration import WithdrawableResult
from spanwatch_gateway.store.filters import Filter
from spanwatch_gateway.store.results import BATCH_COLUMNS, add_result

_BATCH = ", ".join(BATCH_COLUMNS)
_ONE_WITHDRAWAL = "site = ? AND kind = ? AND time = ? AND identity = ?"


class Origin(NamedTuple):
    """An origin is a batch of a node."""

    site: str
    node: str
    run: int  # its id in the table `runs`
    sequence: int


def create_withdrawals(db: sqlite3.Connection) -> None:
    """Create the table if there is none. Like a result's table, it is no change of format."""
    db.execute(
        """CREATE TABLE IF NOT EXISTS withdrawals (
            site TEXT NOT NULL, kind TEXT NOT NULL, time INTEGER NOT NULL, identity TEXT NOT NULL,
            _run INTEGER NOT NULL, _sequence INTEGER NOT NULL, PRIMARY KEY (site, kind, time, identity)
        ) WITHOUT ROWID"""
    )


def add_or_withdraw(db: sqlite3.Connection, origin: Origin, result: WithdrawableResult) -> bool:
    """Store or delete a row, and tell whether that was done. It is not if a later batch has spoken of the row."""
    name, time, _ = result.key
    fields = {"node": origin.node, **dict(result)}
    identity = {column: fields[column] for column in result.kind.identity}
    row = Filter({"site": origin.site, "time": time, **identity}).condition
    key = origin.site, name, time, json.dumps(list(identity.values()))
    batch = origin.run, origin.sequence
    query = f"""SELECT {_BATCH} FROM "{name}" WHERE {row.sql}
        UNION ALL SELECT {_BATCH} FROM withdrawals WHERE {_ONE_WITHDRAWAL}"""
    last = db.execute(query, (*row.values, *key)).fetchone()
    if last and _order(db, *last) > _order(db, *batch):
        return False
    if result.withdrawn:
        db.execute(f'DELETE FROM "{name}" WHERE {row.sql}', row.values)
        db.execute("REPLACE INTO withdrawals VALUES (?, ?, ?, ?, ?, ?)", (*key, *batch))
        return True
    if last:
        db.execute(f"DELETE FROM withdrawals WHERE {_ONE_WITHDRAWAL}", key)
    add_result(db, origin.site, origin.node, result, batch)
    return True


def _order(db: sqlite3.Connection, run: int, sequence: int) -> tuple[int, str, int]:
    """Give a key that sorts a node's batches as they were made."""
    generation, name = db.execute("SELECT generation, run FROM runs WHERE id = ?", (run,)).fetchone()
    return generation, name, sequence
