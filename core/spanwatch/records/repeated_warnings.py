"""Say once for a record what holds for each of its files."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from spanwatch.records import delimited
from spanwatch.records.record import Record, Rows


class UnevenOnce(logging.Filter):
    """This filter lets the first warning of uneven stamps in one record through, and no later one."""

    def __init__(self) -> None:
        super().__init__()
        self._is_given = False

    def filter(self, record: logging.LogRecord) -> bool:
        if "times are uneven" not in str(record.msg):
            return True
        is_first = not self._is_given
        self._is_given = True
        return is_first

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Filter the text reader's warnings within this block."""
        log = logging.getLogger(delimited.__name__)
        log.addFilter(self)
        try:
            yield
        finally:
            log.removeFilter(self)

    def read(self, record: Record, columns: Sequence[int]) -> Iterator[Rows]:
        """Read `record`. The filter is off between blocks, when other records may be read."""
        blocks = record.read(columns)
        while True:
            with self.applied():
                block = next(blocks, None)
            if block is None:
                return
            yield block
