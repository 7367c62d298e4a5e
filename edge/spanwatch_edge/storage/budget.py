"""Keep the evidence that a node sends within its budget for each UTC day, over restarts too.

Nobody knows in the morning how bad the evening will be. So lesser exceedances must leave a part of the budget to one
that is the worst of its day so far, and overweight trucks must leave most of it to exceedances.
"""

import json
import logging
import math
import os
from collections.abc import Callable
from pathlib import Path

from spanwatch.grid import DAY, SECOND

_log = logging.getLogger(__name__)

_TRUCK_SHARE = 0.25  # of the budget, beyond which nothing is sent for an overweight truck
_LESSER_SHARE = 0.7  # likewise for an exceedance, unless it is the day's worst
_SAVES_A_DAY = 100  # The file is kept ahead of what is spent by one such part, so that it is seldom written.


class Budget:
    """A budget of `daily` bytes, whose account is the file at `path`. `clock` gives the time in ns since 1970."""

    def __init__(self, path: Path, daily: int, clock: Callable[[], int]) -> None:
        self._path = path
        self._daily = daily
        self._clock = clock
        self._day = 0  # since 1970
        self._spent = 0  # bytes
        self._worst = 0.0  # the highest severity for which anything was sent on that day
        self._load()
        self._saved = self._spent  # bytes that the file counts as spent

    def _load(self) -> None:
        try:
            saved = json.loads(self._path.read_bytes())
            self._day = int(saved["day"])
            self._spent = int(saved["spent"])
            self._worst = float(saved["worst"])
        except FileNotFoundError:
            pass
        except (OSError, ValueError, KeyError, TypeError, OverflowError) as error:
            _log.warning("%s cannot be read, so today's budget for evidence begins anew: %s", self._path, error)

    @property
    def renewed_in(self) -> int:
        """Give the seconds until the next day begins."""
        return math.ceil((DAY - self._clock() % DAY) / SECOND)

    def allows(self, size: int, severity: float) -> bool:
        """Tell whether `size` more bytes may be sent today for an event of this severity."""
        today = self._clock() // DAY
        if today > self._day:  # a clock that is set back gives no new budget
            self._spent = 0
            self._saved = 0
            self._worst = 0.0
        self._day = today
        return self._spent + size <= self._share(severity) * self._daily

    def _share(self, severity: float) -> float:
        if not severity:
            return _TRUCK_SHARE
        return 1.0 if severity >= self._worst else _LESSER_SHARE

    def spend(self, size: int, severity: float) -> None:
        """Count bytes that are about to be sent. From now on, nothing below `severity` counts as the worst."""
        self._spent += size
        if self._spent > self._saved or severity > self._worst:
            self._worst = max(self._worst, severity)
            self._saved = self._spent + self._daily // _SAVES_A_DAY
            self._save()

    def _save(self) -> None:
        draft = self._path.with_suffix(".part")
        try:
            with draft.open("w") as file:
                json.dump({"day": self._day, "spent": self._saved, "worst": self._worst}, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
        except OSError as error:
            _log.warning("what evidence has been sent cannot be saved, so a restart forgets it: %s", error.strerror)
