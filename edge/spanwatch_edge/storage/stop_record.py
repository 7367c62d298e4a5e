"""Remember a planned stop until the next run, as the goodbye is lost if the gateway or the link is down."""

import json
import logging
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from spanwatch.results.fields import Time
from spanwatch.wire.messages import Note
from spanwatch.wire.part import Token

_log = logging.getLogger(__name__)

_STOP = "stop"  # the document's name in the checkpoint
NO_STOP = {_STOP: b""}  # saved by each run's first commit, so that a run that dies leaves no record


class StopRecord(NamedTuple):
    """A stop record is what a run saves when it is stopped on purpose."""

    clean_since: Token  # the first of the runs, up to that one, that were all stopped so
    reached: Time | None  # ns: the end of its last waveform

    @property
    def documents(self) -> dict[str, bytes]:
        return {_STOP: json.dumps(self._asdict()).encode()}

    @property
    def notes(self) -> tuple[Note, ...]:
        """Give the note that names the cause of the gap after that run, if the run had any samples."""
        if self.reached is None:
            return ()
        return (Note(kind="stop", reason="planned stop", start=self.reached, end=self.reached),)


def last_stop(saved: dict[str, bytes]) -> StopRecord | None:
    """Give the record among the checkpoint's documents, or None if the last run was not stopped on purpose."""
    if not saved.get(_STOP):
        return None
    try:
        return TypeAdapter(StopRecord).validate_json(saved[_STOP])
    except ValidationError as error:
        _log.warning("the record of the last stop cannot be read: %s", error)
        return None
