"""Text records for tests: write one, and read it whole."""

import numpy as np

from spanwatch.records.reader import open_record
from spanwatch.records.record import ReadOptions
from spanwatch.records.selection import Selection


def read(tmp_path, text, **options):
    """Return the record of `text`, its times in ns and its values."""
    (tmp_path / "record").write_text(text)
    record = open_record(tmp_path / "record", ReadOptions(**options))
    times, values = zip(*record.read(range(len(record.columns))), strict=True)
    return record, np.concatenate(times), np.concatenate(values)


def titles(record):
    return [column.title for column in record.columns]


def feeds(record):
    """Return each channel's rate, times in ms and values, as an estimator gets them."""
    found = {}
    for block in Selection(record, {column.name: i for i, column in enumerate(record.columns)}):
        for name, values in zip(block.channels, block.values.T, strict=True):
            _, times, own = found.setdefault(name, (round(block.rate, 3), [], []))
            times += (block.times / 1e6).tolist()
            own += values.tolist()
    return found
