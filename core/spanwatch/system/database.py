"""Open the SQLite files that spanwatch keeps: the node's spool and the gateway's store."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from spanwatch.errors import InputError

_JOURNAL_LIMIT = 8 * 2**20  # bytes to which the write-ahead log is cut back after it has grown
_MOST_REBUILT = 16 * 2**20  # bytes in use; rebuilding a larger file would hold up the start


@dataclass(frozen=True)
class Schema:
    """A schema names one kind of database, and says how to build it or bring it up to date."""

    name: str  # for messages
    application_id: int  # marks a file as one of this kind
    migrations: Sequence[str]  # script n takes format n to format n + 1; a released one never changes
    oldest_readable: int | None = None  # the oldest format that readers cope with; by default only the present one
    page_size: int = 4096  # bytes; an older file is given it at a start at which it is nearly empty


def _check_format(connection: sqlite3.Connection, path: Path, schema: Schema) -> int:
    """Return the file's format, 0 if it is new. Raise InputError if it is of another kind, or too new."""
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version and connection.execute("PRAGMA application_id").fetchone()[0] != schema.application_id:
        raise InputError(f"{path}: is no spanwatch {schema.name}; choose another state folder")
    if version > len(schema.migrations):
        raise InputError(
            f"{path}: format {version} is newer than this spanwatch reads ({len(schema.migrations)}); upgrade spanwatch"
        )
    return version


def _set_page_size(connection: sqlite3.Connection, size: int) -> None:
    """Give a new file this page size, and rebuild a small one that has another."""
    connection.execute(f"PRAGMA page_size = {size}")
    if connection.execute("PRAGMA page_size").fetchone()[0] != size and used_bytes(connection) <= _MOST_REBUILT:
        with suppress(sqlite3.OperationalError):  # such as a full disk; the file works as it is
            connection.executescript(f"PRAGMA journal_mode = DELETE; PRAGMA page_size = {size}; VACUUM")


def open_for_writing(path: Path | str, schema: Schema) -> sqlite3.Connection:
    """Create or upgrade the file. A commit on this connection is on the disk when it returns."""
    connection = sqlite3.connect(path, isolation_level=None)
    try:
        version = _check_format(connection, Path(path), schema)
        _set_page_size(connection, schema.page_size)
        connection.executescript(
            "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            f"PRAGMA journal_size_limit = {_JOURNAL_LIMIT};"
        )
        for number, script in enumerate(schema.migrations[version:], version + 1):
            marks = f"PRAGMA application_id = {schema.application_id}; PRAGMA user_version = {number};"
            connection.executescript(f"BEGIN IMMEDIATE; {script}; {marks} COMMIT;")
    except BaseException:
        connection.close()
        raise
    return connection


def open_for_reading(path: Path, schema: Schema) -> sqlite3.Connection:
    """Open the file read-only. Raise InputError unless it exists and is in a format that readers cope with."""
    if not path.exists():
        raise InputError(f"{path}: there is no {schema.name} yet; check `state`")
    try:
        connection = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, isolation_level=None)
        if _check_format(connection, path, schema) < (schema.oldest_readable or len(schema.migrations)):
            raise InputError(f"{path}: is in an older format; start the process that keeps it once, to upgrade it")
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
    return connection


def used_bytes(connection: sqlite3.Connection) -> int:
    """Return the size of the file in bytes, less the free pages that it will use again."""
    pages = connection.execute("PRAGMA page_count").fetchone()[0]
    free_pages = connection.execute("PRAGMA freelist_count").fetchone()[0]
    page_size = connection.execute("PRAGMA page_size").fetchone()[0]
    return int((pages - free_pages) * page_size)


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    """Commit what the block does, or roll it back if the block or the commit fails."""
    connection.execute("BEGIN")
    try:
        yield
        connection.execute("COMMIT")
    finally:
        if connection.in_transaction:
            connection.execute("ROLLBACK")
