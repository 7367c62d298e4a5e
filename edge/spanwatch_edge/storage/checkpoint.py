"""What a node carries over a restart: how far it had come, its open events, its levels and its count of cycles.

The spool holds the checkpoint as three JSON documents: the progress, which changes with each commit, the levels, which
are the baselines and backgrounds, and the cycles.
"""

import json
import logging
import math
from dataclasses import asdict
from typing import Any

from spanwatch.pipeline.estimation import Levels
from spanwatch.pipeline.pipeline import Pipeline
from spanwatch.results.cycles import HourOfCycles
from spanwatch.results.events import Event
from spanwatch.settings.site import Site
from spanwatch_edge.storage.spool_file import PROGRESS

_log = logging.getLogger(__name__)

_FORMAT = 1
_LEVELS = "levels"
_LEVELS_EVERY = 30.0  # s
_CYCLES = "cycles"
# A power cut loses the cycles since they were last saved, so that is done as often as these bytes of flash allow.
_CYCLES_ALLOWANCE = 150  # a second, or 13 MB a day
_CYCLES_ADVANCE = 10**6  # for the first minutes of a run, as a node that is being set up is often switched off
_PAGE_OVERHEAD = 6000  # that a save writes beyond its document, in whole pages of the spool

# For when finite sources are used up: playing them again is a new beginning.
BLANK_CHECKPOINT = {PROGRESS: b"", _LEVELS: b"", _CYCLES: b""}


def _scales(site: Site) -> dict[str, float]:
    return {name: channel.to_si for name, channel in site.channels.items()}


class Checkpoint:
    """The last run's checkpoint, from the documents that the spool has `saved`. What cannot be read is done without."""

    def __init__(self, site: Site, saved: dict[str, bytes]) -> None:
        self._site = site
        self._saved = saved
        self.reached: int | None = None  # ns: the end of the estimates that were spooled
        self.open_events: tuple[Event, ...] = ()  # ended where the last run broke off
        try:
            progress = self._read(PROGRESS)
            self.open_events = tuple(Event(**event) for event in progress.get("events", []))
            self.reached = progress.get("reached")
        except (ValueError, TypeError, KeyError) as error:
            _log.warning("the last run's progress cannot be read: %s", error)

    def _read(self, name: str) -> dict[str, Any]:
        found = json.loads(self._saved.get(name) or "{}")
        return dict(found) if found and found["format"] == _FORMAT else {}

    def restore(self, pipeline: Pipeline) -> None:
        """Give the pipeline its levels back. A gauge whose scale has been changed since starts afresh."""
        try:
            levels = self._read(_LEVELS)
            if levels:
                alike = {name for name, scale in _scales(self._site).items() if levels["scales"].get(name) == scale}
                baselines = {name: saved for name, saved in levels["baselines"].items() if name in alike}
                pipeline.restore(levels["time"], Levels(baselines, levels["backgrounds"]))
        except (ValueError, TypeError, KeyError) as error:
            _log.warning("the last run's baselines cannot be read: %s", error)

    def restore_cycles(self, pipeline: Pipeline) -> tuple[HourOfCycles, ...]:
        """Have the pipeline go on with the last run's count, and give the histograms with which that run broke off."""
        try:
            saved = self._read(_CYCLES)
            if saved and pipeline.counter:
                return tuple(pipeline.counter.restore(saved))
        except (ValueError, TypeError, KeyError) as error:
            _log.warning("the last run's count of cycles cannot be read: %s", error)
        return ()


class CheckpointWriter:
    """Makes the documents that are to be saved with each commit."""

    def __init__(self, site: Site, pipeline: Pipeline) -> None:
        self._site = site
        self._pipeline = pipeline
        self._levels_saved = 0.0  # s, by the clock that is never set
        self._cycles_due = -math.inf  # s, by that clock
        self._reports_saved = 0  # the counter's, when it was last saved

    def documents(self, reached: int | None, now: float, stopping: bool) -> dict[str, bytes]:
        """Give the progress, and now and then the rest. `reached` is the end of the newest estimates, in ns."""
        pipeline = self._pipeline
        documents: dict[str, dict[str, Any]] = {
            PROGRESS: {"reached": reached, "events": list(map(asdict, pipeline.open_events()))}
        }
        if reached and pipeline.has_run and (stopping or now - self._levels_saved >= _LEVELS_EVERY):
            self._levels_saved = now
            documents[_LEVELS] = {"time": reached, "scales": _scales(self._site), **pipeline.levels()._asdict()}
        return {name: _encoded(document) for name, document in documents.items()} | self._cycles(now, stopping)

    def _cycles(self, now: float, stopping: bool) -> dict[str, bytes]:
        """Give the count of cycles if it is due. It goes with each histogram, so that it is never behind the spool."""
        counter = self._pipeline.counter
        if counter is None or not self._pipeline.has_run:
            return {}
        if not stopping and now < self._cycles_due and counter.reports == self._reports_saved:
            return {}
        document = _encoded(counter.saved())
        self._reports_saved = counter.reports
        if self._cycles_due == -math.inf:
            self._cycles_due = now - _CYCLES_ADVANCE / _CYCLES_ALLOWANCE
        self._cycles_due += (len(document) + _PAGE_OVERHEAD) / _CYCLES_ALLOWANCE
        return {_CYCLES: document}


def _encoded(document: dict[str, Any]) -> bytes:
    return json.dumps({"format": _FORMAT, **document}).encode()
