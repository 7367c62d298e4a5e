"""The files that WinDaq writes, which are the only public way into a DI-720."""

import json
import time
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch.grid import SECOND
from spanwatch.records import windaq
from spanwatch.records.record import Column
from spanwatch.records.selection import match_columns
from spanwatch.samples import Samples
from spanwatch.settings.site import Site
from spanwatch.system.text import replacing
from spanwatch_edge.settings import WindaqSettings
from spanwatch_edge.sources.device import DeviceSource
from spanwatch_edge.sources.errors import DeviceError
from spanwatch_edge.sources.windaq.follower import Follower, ScanCheckpoint
from spanwatch_edge.sources.windaq.poll_schedule import FAST_INTERVAL
from spanwatch_edge.timing.device_clock import Clock, Now
from spanwatch_edge.timing.host_clock import now

_LIST_INTERVAL = 0.5  # s between polls of the folder
_SAVE_INTERVAL = 10.0  # s between saves of the checkpoint
_MOST_FILES = 50  # the newest, whose headers are read
_CHECKPOINT_FORMAT = 1

_Recording = tuple[Path, windaq.Header]


class Windaq(DeviceSource):
    """This source follows the newest recording that matches, and after a restart resumes where the node stopped."""

    def __init__(self, settings: WindaqSettings, site: Site) -> None:
        super().__init__(f"windaq {settings.path.name}")
        self._settings = settings
        self._site = site
        self._wanted = settings.channels or {
            name: c.column for name, c in site.channels.items() if isinstance(c.column, int)
        }
        if not self._wanted:
            raise InputError("give `channels`, each with its number in the file: a live file has no names yet")
        self.channels = tuple(self._wanted)
        self.rate = settings.rate
        for name in self.channels:
            site.channel(name)
        self._follower: Follower | None = None
        self._listed = 0.0  # s, steady, when the folder was last polled or the file last gave scans
        self._saved_recording = -1  # the open time of the recording whose checkpoint was saved last
        self._saved_at = 0.0  # s, steady

    @property
    def clock(self) -> Clock | None:
        return self._follower.stamper.clock if self._follower else None

    def run_session(self) -> None:
        while not self.stopping.is_set():
            if not (self._follower and self._follower.is_behind):
                self._wait()
            self.enqueue(self.poll_file(now()))

    def _wait(self) -> None:
        if self.should_poll_fast(time.monotonic()):
            time.sleep(FAST_INTERVAL)
        elif not self.await_poll(early=FAST_INTERVAL):
            self.peek(time.monotonic())
            self.await_poll()

    def should_poll_fast(self, steady: float) -> bool:
        """Tell whether the file is to be polled fast at `steady` seconds, to time one of its writes."""
        follower = self._follower
        return follower is not None and not follower.done and follower.poll_schedule.should_poll_fast(steady)

    def peek(self, steady: float) -> None:
        """Note how far the file has come at `steady` seconds, and read no scans."""
        if self._follower and not self._follower.done:
            with suppress(FileNotFoundError):
                self._follower.peek(steady)

    def poll_file(self, moment: Now) -> list[Samples]:
        """Poll the file, and its folder if the file has ended or is not growing. Return the new samples."""
        blocks = []
        follower = self._follower
        if follower and not follower.done:
            with suppress(FileNotFoundError):  # the poll of the folder says what has become of it
                blocks = follower.read(moment)
            if blocks and follower.checkpoint:
                self._save(follower.checkpoint, moment.steady, follower.done)
        if follower and not follower.done:
            if blocks:
                self._listed = moment.steady
                return blocks
            if moment.steady - self._listed < _LIST_INTERVAL:
                return []
        self._listed = moment.steady
        if blocks:  # the file's last; they would be lost if the poll of the folder failed, so that waits for a turn
            return blocks
        try:
            return self._move_on()
        except InputError as error:
            raise DeviceError(str(error)) from None

    def _recordings(self) -> list[_Recording]:
        """Return the recordings that match, oldest first. A file whose header is not whole yet is skipped."""
        pattern = self._settings.path
        found = []
        paths = sorted(pattern.parent.glob(pattern.name), key=lambda path: path.stat().st_mtime)
        for path in paths[-_MOST_FILES:]:
            with suppress(FileNotFoundError, IsADirectoryError), path.open("rb") as file:
                head = file.read(windaq.LARGEST_HEADER)
                if windaq.is_windaq(head):
                    found.append((path, windaq.parse_header(head)))
        if not found:
            raise DeviceError(f"no WinDaq file matches {pattern}")
        return sorted(found, key=lambda recording: recording[1].opened)

    def _move_on(self) -> list[Samples]:
        """Go to the next recording, if a newer one has begun, and return what was held back of the last."""
        recordings = self._recordings()
        current = self._follower
        if current is None:
            self._follower = self._first(recordings)
            return []
        newer = self._after(recordings, current)
        if newer is None:
            return []
        self._follower = self._follow(*newer, 0, None)
        return current.abandon()

    @staticmethod
    def _after(recordings: list[_Recording], current: Follower) -> _Recording | None:
        """Return the recording that follows the `current` one, if there is one."""
        others = [(path, header) for path, header in recordings if header.opened != current.header.opened]
        later = [(path, header) for path, header in others if header.opened > current.header.opened]
        # After the computer's clock was set back, the new recording is the older by its open time.
        fresh = [
            (path, header)
            for path, header in others
            if current.done
            and not header.closed
            and path.stat().st_mtime >= max(p.stat().st_mtime for p, _ in recordings)
        ]
        return next(iter(later + fresh), None)

    def _first(self, recordings: list[_Recording]) -> Follower:
        """Resume where the node's last run stopped, or else begin at the end of the newest recording."""
        checkpoint = self._load()
        reached = self.started.reached
        for path, header in recordings:
            if checkpoint and reached and header.opened == checkpoint.opened:
                elapsed = (reached - checkpoint.time) / SECOND
                scan = checkpoint.scan + round(elapsed / header.interval * (1 + checkpoint.drift))
                return self._follow(path, header, max(scan, 0), checkpoint)
            if checkpoint and reached and header.opened > checkpoint.opened:
                return self._follow(path, header, 0, None)
        return self._follow(*recordings[-1], None, None)

    def _follow(
        self, path: Path, header: windaq.Header, first: int | None, checkpoint: ScanCheckpoint | None
    ) -> Follower:
        columns = [Column(f"ch{number}", unit) for number, unit in enumerate(header.units, 1)]
        matched = match_columns(self._site, columns, self._wanted, str(path))
        return Follower(path, header, matched, first, checkpoint)

    def _load(self) -> ScanCheckpoint | None:
        """Return the saved checkpoint, or None if there is none that can be read."""
        path = self.started.checkpoint_file
        if path is None:
            return None
        with suppress(OSError, ValueError, TypeError, KeyError):
            saved = json.loads(path.read_text())
            if saved["format"] == _CHECKPOINT_FORMAT:
                return ScanCheckpoint(**saved["place"])
        return None

    def _save(self, checkpoint: ScanCheckpoint, steady: float, is_last: bool) -> None:
        """Save a checkpoint now and then, and always the first and the last of each recording."""
        path = self.started.checkpoint_file
        is_first = checkpoint.opened != self._saved_recording
        is_due = steady - self._saved_at > _SAVE_INTERVAL
        if path and (is_first or is_due or is_last):
            self._saved_recording = checkpoint.opened
            self._saved_at = steady
            with suppress(InputError, OSError), replacing(path) as file:  # on a full disk, the last one will do
                json.dump({"format": _CHECKPOINT_FORMAT, "place": asdict(checkpoint)}, file)
