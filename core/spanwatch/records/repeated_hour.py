"""Files that lie wholly in the hour that comes twice when summer time ends."""

import logging
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, timedelta, timezone

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.records.file_clocks import end_of
from spanwatch.records.many_files import natural_order
from spanwatch.records.neighbours import Opened, Opener
from spanwatch.records.record import ReadOptions, Record, RepeatedHourError
from spanwatch.records.zones import offsets_around

_log = logging.getLogger(__name__)

_SLACK = 2 * SECOND  # ns by which files that follow each other may seem to overlap, or to leave a pause


def with_passes(opened: Opened, open_file: Opener, options: ReadOptions) -> Opened:
    """Put each such file in the pass of that hour which the files around it, in order of name, leave for it."""
    choices: list[list[Record]] = []
    for path in sorted(opened, key=natural_order):
        outcome = opened[path]
        if isinstance(outcome, Record):
            choices.append([outcome])
        elif options.zone and isinstance(outcome, RepeatedHourError):
            with suppress(InputError):
                wall = open_file(path, replace(options, zone=UTC)).start
                offsets = [timedelta(seconds=offset // SECOND) for offset in offsets_around(wall, options.zone)]
                choices.append([open_file(path, replace(options, zone=timezone(offset))) for offset in offsets])
    settled = dict(opened)
    before = None
    for index, own in enumerate(choices):
        if len(own) > 1 and len(choices) > 1:
            after = choices[index + 1 :]
            before = _pass_of(own, before, min((other[-1].start for other in after), default=None))
            settled[before.path] = before
        else:
            before = own[0]
    return settled


def _pass_of(passes: list[Record], before: Record | None, next_start: int | None) -> Record:
    """Choose between a file's two `passes`. `next_start` is the latest time in ns at which the files after it begin."""
    first = passes[0]
    fitting = passes
    if next_start is not None:
        fitting = [own for own in fitting if end_of(own) <= next_start + _SLACK]
    if before:
        end = end_of(before)
        fitting = [own for own in fitting if own.start >= end - _SLACK]
        if next_start is None and abs(first.start - end) <= _SLACK:
            fitting = [first]
    if len(fitting) != 1:
        raise InputError(
            f"{first.path}: all its times lie in an hour that comes twice, and the files around it do not tell which "
            "is meant; name the files in order of time, or take this one out and read it with its offset as --zone"
        )
    which = "before" if fitting[0] is first else "after"
    _log.warning("%s: by the order of names, it is taken to lie %s the clocks were set back", first.path, which)
    return fitting[0]
