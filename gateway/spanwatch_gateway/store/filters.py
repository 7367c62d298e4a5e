"""Say which rows of a table are wanted, and make the SQL for that."""

import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from spanwatch.grid import LATEST


class Condition(NamedTuple):
    """A condition is an SQL expression with the values of its placeholders."""

    sql: str
    values: tuple[object, ...] = ()

    def also(self, sql: str, *values: object) -> "Condition":
        """Give this condition AND another."""
        return Condition(f"{self.sql} AND {sql}", (*self.values, *values))


@dataclass(frozen=True)
class Filter:
    """A filter chooses rows by their columns, their time and their page.

    The keys of `equal` and `least` go into SQL as they are, so they must come from the code and never from a request.
    """

    equal: Mapping[str, object] = field(default_factory=dict)  # column -> its value
    start: int = -LATEST  # ns, included
    end: int = LATEST  # ns, not included
    after: int = 0  # the cursor or id of the last row that the reader has
    limit: int = -1  # rows; SQLite takes -1 for no limit
    least: Mapping[str, float] = field(default_factory=dict)  # column -> its least value; NULL is never enough
    without_flags: int = 0  # a mask of the flags that the column `quality` must not have

    @property
    def condition(self) -> Condition:
        """Give the condition that `equal`, `least` and `without_flags` set."""
        terms = [f'"{column}" = ?' for column in self.equal]
        terms += [f'"{column}" >= ?' for column in self.least]
        condition = Condition(" AND ".join(terms) or "TRUE", (*self.equal.values(), *self.least.values()))
        return condition.also("quality & ? = 0", self.without_flags) if self.without_flags else condition


def whole_page(
    db: sqlite3.Connection, table: str, column: str, condition: Condition, wanted: Filter, newest_first: bool
) -> Condition:
    """Narrow `condition` to the first `limit` rows by the time in `column`, and all others of the last one's time.

    A page that ended among rows of one time could not be followed by `start` or `end` without losing some.
    """

    def during(start: int, end: int) -> Condition:
        return condition.also(f"{column} >= ? AND {column} < ?", start, end)

    period = during(wanted.start, wanted.end)
    if wanted.limit < 0:
        return period
    order = "DESC" if newest_first else "ASC"
    query = f"SELECT {column} FROM {table} WHERE {period.sql} ORDER BY {column} {order} LIMIT 1 OFFSET ?"
    last = db.execute(query, (*period.values, wanted.limit - 1)).fetchone()
    if last is None:
        return period
    (last_time,) = last
    return during(last_time, wanted.end) if newest_first else during(wanted.start, last_time + 1)
