"""Open the store: to write, to read, or to copy it."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch.system.database import open_for_reading, open_for_writing, transaction
from spanwatch_gateway.store.alarms import create_alarms
from spanwatch_gateway.store.annotations import create_annotations
from spanwatch_gateway.store.cycles import create_cycle_weeks
from spanwatch_gateway.store.results import create_result_tables
from spanwatch_gateway.store.schema import SCHEMA
from spanwatch_gateway.store.truck_days import create_truck_days
from spanwatch_gateway.store.withdrawals import create_withdrawals

Connection = sqlite3.Connection  # which the rest of the gateway only passes on


class StoreError(InputError):
    """The store cannot be read."""


def open_store(path: Path) -> Connection:
    """Give the one connection that writes, after creating or upgrading the file."""
    try:
        db = open_for_writing(path, SCHEMA)
        create_result_tables(db)
        create_withdrawals(db)
        create_truck_days(db)
        create_cycle_weeks(db)
        create_alarms(db)
        create_annotations(db)
    except sqlite3.OperationalError as error:  # such as a full disk, which may pass
        raise OSError(f"{path}: cannot be opened: {error}") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: is damaged: {error}; restore a backup, or move it away") from None
    return db


@contextmanager
def reading(path: Path) -> Iterator[Connection]:
    """Give a connection of its own, which sees the store as it was at one moment.

    The write-ahead log cannot be cut back meanwhile, so this is for short reads only.
    """
    with reading_at_length(path) as db, transaction(db):
        yield db


@contextmanager
def reading_at_length(path: Path) -> Iterator[Connection]:
    """Give a connection of its own, on which each statement sees the store as it is then.

    It holds the write-ahead log only while a statement has rows left, so fetch them all before doing anything slow.
    """
    try:
        db = open_for_reading(path, SCHEMA)
    except InputError as error:
        raise StoreError(str(error)) from None
    try:
        with closing(db):
            yield db
    except sqlite3.DatabaseError as error:
        raise StoreError(f"{path}: cannot be read: {error}") from None


def back_up(path: Path, output: Path) -> None:
    """Copy the store as it is at one moment. A failure leaves what was at `output`."""
    draft = output.with_name(f".{output.name}.part")
    try:
        draft.unlink(missing_ok=True)
        with closing(open_for_reading(path, SCHEMA)) as db, closing(sqlite3.connect(draft)) as copy:
            db.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # one file, which can be read where nothing can be written
        draft.replace(output)
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"{output}: cannot be written: {error}") from None
    finally:
        draft.unlink(missing_ok=True)
