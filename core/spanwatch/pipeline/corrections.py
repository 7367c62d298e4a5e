"""Put right what the first pass gave, where a second pass with late samples finds otherwise."""

import math
from collections.abc import Iterable
from dataclasses import replace

from spanwatch.grid import LATEST, SECOND
from spanwatch.results.alarms import is_overweight
from spanwatch.results.declaration import WithdrawableResult
from spanwatch.results.events import Event
from spanwatch.results.output import Output

# A stage gives a truck some time after it has left: under a minute in dense traffic, and this leaves room for more.
_LONGEST_DELAY = 300 * SECOND
_SAME_TIME = SECOND  # within which the two passes' rows of one kind are taken to be of one thing


class Corrections:
    """This corrects the first pass's events and results. `open_events` were going on when the second pass began."""

    def __init__(self, open_events: Iterable[Event]) -> None:
        self.events = EventCorrections(open_events)
        self._results = ResultCorrections()

    def note_first(self, output: Output) -> None:
        """Take note of what the first pass's stages have given."""
        self.events.note_first(output.events)
        self._results.note_first(output)

    def added_to(self, output: Output) -> Output:
        """Give the second pass's `output`, with corrections of all that it has come to."""
        return self._results.added_to(self.events.added_to(output))

    def finish(self) -> Output:
        """Correct all the rest, as the first pass ends here."""
        return self.events.finish() + self._results.finish()


class ResultCorrections:
    """This withdraws each `WithdrawableResult` of the first pass whose key the second pass does not give.

    That is due once the second pass has had the rows after which the first gave it. If the second gives that key even
    later, its row comes after the withdrawal, and so stands.
    """

    def __init__(self) -> None:
        # The first pass's rows by key, each with the grid index that it had come to, until they are corrected.
        self._first: dict[object, tuple[WithdrawableResult, float]] = {}
        self._second: dict[object, WithdrawableResult] = {}  # its recent rows, which the first pass may yet follow

    def note_first(self, output: Output) -> None:
        reached = output.channels[-1].end if output.channels else math.inf
        self._first.update((row.key, (row, reached)) for row in _withdrawable(output))

    def added_to(self, output: Output) -> Output:
        """Give the second pass's `output`, with corrections of the first pass's results that it has come to."""
        given = _withdrawable(output)
        for row in given:
            self._second[row.key] = row
            self._first.pop(row.key, None)
        reached = output.channels[-1].end if output.channels else -math.inf
        due = [row for row, index in self._first.values() if index <= reached or _has_twin(row, given)]
        corrections = self._correct(due)
        if output.estimates:
            oldest = output.estimates[-1].end - _LONGEST_DELAY
            self._second = {key: row for key, row in self._second.items() if _time_of(row) >= oldest}
        return replace(output, results=(*output.results, *corrections))

    def finish(self) -> Output:
        """Correct all the rest, as the first pass ends here."""
        return Output(results=tuple(self._correct([row for row, _ in self._first.values()])))

    def _correct(self, rows: list[WithdrawableResult]) -> list[WithdrawableResult]:
        corrections = []
        for row in rows:
            del self._first[row.key]
            correction = self._second.get(row.key) or row.model_copy(update={"withdrawn": True})
            if correction != row:
                corrections.append(correction)
        return corrections


def _withdrawable(output: Output) -> list[WithdrawableResult]:
    return [row for row in output.results if isinstance(row, WithdrawableResult)]


def _time_of(row: WithdrawableResult) -> int:
    _, time, _ = row.key
    return time


def _has_twin(row: WithdrawableResult, others: list[WithdrawableResult]) -> bool:
    """Tell whether one of `others` takes a row's place. Both then go in one commit, which no kill can part."""
    return any(other.kind == row.kind and abs(_time_of(other) - _time_of(row)) < _SAME_TIME for other in others)


class EventCorrections:
    """This makes the second pass's report of each event the last one, and withdraws the events that it does not see.

    `open_events` were going on when it began, so both passes have them.
    """

    def __init__(self, open_events: Iterable[Event]) -> None:
        begun = {event.key: replace(event, end=None) for event in open_events}
        self._first = dict(begun)  # the first pass's last reports, until they are confirmed or corrected
        self._second = dict(begun)  # the second pass's last reports, while the first pass may follow them

    def note_first(self, reports: Iterable[Event]) -> None:
        self._first.update((event.key, event) for event in reports)

    def added_to(self, output: Output) -> Output:
        """Give the second pass's `output`, with corrections of the first pass's events that it has come to."""
        for event in output.events:
            self._second[event.key] = event
            if event.key in self._first and _is_final(self._first[event.key]):
                del self._first[event.key]
        reached = output.estimates[-1].end if output.estimates else None
        others = [*output.events, *filter(is_overweight, self._second.values())]
        due = [event for event in self._first.values() if _is_due(event, reached, others)]
        corrections = self._correct(due)
        self._second = {key: event for key, event in self._second.items() if self._still_matters(event, reached)}
        return replace(output, events=(*output.events, *corrections))

    def _still_matters(self, report: Event, reached: int | None) -> bool:
        """Tell whether a report of the second pass may yet be needed to correct the first."""
        if report.key in self._first or not _is_final(report):
            return True
        if is_overweight(report) and (reached is None or reached < _reported_by(report)):
            return True
        return any(_overlap(report, other) for other in self._first.values())

    def closing(self, first_open: Iterable[Event], second_open: Iterable[Event]) -> list[Event]:
        """Give the reports that end both passes' open events if all breaks off here, with no two for one event."""
        own = {event.key: event for event in second_open}
        seen = [event for event in (self._second | own).values() if not event.withdrawn]
        for event in first_open:
            twin = max((other for other in seen if _overlap(event, other)), key=lambda each: each.start, default=event)
            own[event.key] = replace(event, withdrawn=True)
            own[twin.key] = replace(
                twin, end=event.end, peak=max(twin.peak, event.peak), quality=twin.quality | event.quality
            )
        return list(own.values())

    def finish(self) -> Output:
        """Correct all the rest, as the first pass ends here."""
        return Output(events=tuple(self._correct(list(self._first.values()))))

    def _correct(self, reports: list[Event]) -> list[Event]:
        corrections = []
        for report in reports:
            del self._first[report.key]
            correction = self._second.get(report.key) or replace(report, withdrawn=True)
            if correction != report:
                corrections.append(correction)
        return corrections


def _is_final(report: Event) -> bool:
    return report.end is not None or report.withdrawn


def _reported_by(report: Event) -> int:
    """Give the time by which either pass has reported an event that has ended. A truck is weighed after it has left."""
    end = report.end or report.start
    return end + _LONGEST_DELAY if is_overweight(report) else end


def _is_due(report: Event, reached: int | None, others: Iterable[Event]) -> bool:
    """Tell whether the second pass is past an event that has ended, or has `others` that take its place."""
    if not _is_final(report):
        return False
    if reached is not None and reached >= _reported_by(report):
        return True
    return any(_overlap(report, other) for other in others)


def _overlap(one: Event, other: Event) -> bool:
    """Tell whether two reports are of one point and kind, and share some time. An open one lasts for ever."""
    is_alike = (one.point, one.kind) == (other.point, other.kind)
    return is_alike and one.start < (other.end or LATEST) and other.start < (one.end or LATEST)
