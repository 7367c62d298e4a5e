"""The files that WinDaq writes, which are the only public way into a DI-720."""

import json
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
from spanwatch.stages.clock import Clock, Now
from spanwatch_edge.devices.dataq import DeviceError
from spanwatch_edge.settings import WindaqSettings
from spanwatch_edge.sources.device import DeviceSource, now
from spanwatch_edge.sources.source import Start
from spanwatch_edge.sources.windaq_follower import Follower, Place

_LOOK, _LIST, _SAVE = 0.02, 0.5, 10.0  # s between looks at the file, at its folder, and savings of the place
_MOST_FILES = 50  # the newest, whose headers are read
_MEMORY_FORMAT = 1


class Windaq(DeviceSource):
    """Follows the newest recording that matches, and after a restart goes on from where the node had come to."""

    def __init__(self, settings: WindaqSettings, site: Site) -> None:
        super().__init__(f"windaq {settings.path.name}")
        self._settings, self._site = settings, site
        self._wanted = settings.channels or {
            name: c.column for name, c in site.channels.items() if isinstance(c.column, int)
        }
        if not self._wanted:
            raise InputError("give `channels`, each with its number in the file: a live file has no names yet")
        self.channels, self.rate = tuple(self._wanted), settings.rate
        for name in self.channels:
            site.channel(name)
        self._follower: Follower | None = None
        self.begun = Start(now())
        self._listed = self._saved = 0.0
        self._saved_opened: int | None = None  # of the recording that the saved place is in

    @property
    def clock(self) -> Clock | None:
        return self._follower.stamper.clock if self._follower else None

    def start(self, start: Start) -> None:
        self.begun = start
        super().start(start)

    def converse(self) -> None:
        while not self.stopping.wait(_LOOK):
            self.give(self.look(now()))

    def look(self, moment: Now) -> list[Samples]:
        """At the file, and at its folder if the file has ended or is not growing."""
        blocks = []
        if (follower := self._follower) and not follower.done:
            with suppress(FileNotFoundError):  # the look at the folder says what has become of it
                blocks = follower.read(moment)
            in_another_file = follower.place and follower.place.opened != self._saved_opened
            if blocks and (moment.steady - self._saved > _SAVE or follower.done or in_another_file):
                self._saved, self._saved_opened = moment.steady, follower.place.opened if follower.place else None
                self._save(follower.place)
        if follower and not follower.done and (blocks or moment.steady - self._listed < _LIST):
            self._listed = moment.steady if blocks else self._listed
            return blocks
        self._listed = moment.steady
        try:
            return blocks + self._move_on()
        except InputError as error:
            raise DeviceError(str(error)) from None

    def _recordings(self) -> list[tuple[Path, windaq.Header]]:
        """Oldest first. A file whose header is not whole yet is passed over."""
        pattern, found = self._settings.path, []
        paths = sorted(pattern.parent.glob(pattern.name), key=lambda path: path.stat().st_mtime)
        for path in paths[-_MOST_FILES:]:
            with suppress(FileNotFoundError, IsADirectoryError), path.open("rb") as file:
                if windaq.is_windaq(head := file.read(windaq.LARGEST_HEADER)):
                    found.append((path, windaq.parse_header(head)))
        if not found:
            raise DeviceError(f"no WinDaq file matches {pattern}")
        return sorted(found, key=lambda recording: recording[1].opened)

    def _move_on(self) -> list[Samples]:
        """To the next recording, if a newer one has begun. Gives what was held back of the last."""
        recordings, current = self._recordings(), self._follower
        if current is None:
            self._follower = self._first(recordings)
        elif newer := self._after(recordings, current):
            self._follower = self._follow(*newer, 0, None)
            return current.abandon()
        return []

    @staticmethod
    def _after(recordings: list[tuple[Path, windaq.Header]], current: Follower) -> tuple[Path, windaq.Header] | None:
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

    def _first(self, recordings: list[tuple[Path, windaq.Header]]) -> Follower:
        place, reached = self._load(), self.begun.reached
        for path, header in recordings:
            if place and reached and header.opened == place.opened:
                scan = place.scan + round((reached - place.time) / SECOND / header.interval * (1 + place.drift))
                return self._follow(path, header, max(scan, 0), place)
            if place and reached and header.opened > place.opened:
                return self._follow(path, header, 0, None)
        return self._follow(*recordings[-1], None, None)

    def _follow(self, path: Path, header: windaq.Header, first: int | None, place: Place | None) -> Follower:
        columns = [Column(f"ch{number}", unit) for number, unit in enumerate(header.units, 1)]
        return Follower(path, header, match_columns(self._site, columns, self._wanted, str(path)), first, place)

    def _load(self) -> Place | None:
        with suppress(OSError, ValueError, TypeError, KeyError):
            if self.begun.memory and (saved := json.loads(self.begun.memory.read_text()))["format"] == _MEMORY_FORMAT:
                return Place(**saved["place"])
        return None

    def _save(self, place: Place | None) -> None:
        if (path := self.begun.memory) and place:
            with suppress(OSError):  # on a full disk, the place saved before will do
                path.with_suffix(".part").write_text(json.dumps({"format": _MEMORY_FORMAT, "place": asdict(place)}))
                path.with_suffix(".part").replace(path)
