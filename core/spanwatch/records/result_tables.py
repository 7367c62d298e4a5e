"""Write events and derived results as CSV."""

import csv
from collections.abc import Iterable, Mapping
from typing import Any, TextIO

from spanwatch.records.tables import escape_formula, seconds_text
from spanwatch.results.declaration import DerivedResult, ResultField, fields_of
from spanwatch.results.events import MOVEMENT, Event
from spanwatch.results.quality import quality_text
from spanwatch.results.units import Units, as_shown, for_people


def write_events(file: TextIO, events: Iterable[Event], units: Units = "metric") -> None:
    """Write the movements among `events`. One that has not ended has an empty `end`."""
    unit = for_people(MOVEMENT.unit, units)[0]
    titles = [f"{name.replace('_', ' ')} [{unit}]" for name in MOVEMENT.measures]
    rows = [(event, _sizes(event, MOVEMENT.measures, units)) for event in events if event.is_movement]
    _write_intervals(file, titles, rows)


def write_exceedances(file: TextIO, events: Iterable[Event], units: Units = "metric") -> None:
    """Write the exceedances among `events`."""
    measures = "peak", "sigma"
    rows = [
        (event, [event.quantity, *_sizes(event, measures, units), for_people(event.unit, units)[0]])
        for event in events
        if event.is_exceedance
    ]
    _write_intervals(file, ["quantity", *measures, "unit"], rows)


def _sizes(event: Event, measures: Iterable[str], units: Units) -> list[str]:
    factor = for_people(event.unit, units)[1]
    return [f"{factor * getattr(event, name):.6f}" for name in measures]


def _write_intervals(file: TextIO, titles: list[str], rows: list[tuple[Event, list[str]]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["point", "start", "end", *titles, "quality"])
    for event, cells in sorted(rows, key=lambda row: (row[0].start, row[0].point)):
        end = "" if event.end is None else seconds_text(event.end)
        writer.writerow(
            [escape_formula(event.point), seconds_text(event.start), end, *cells, quality_text(event.quality)]
        )


class ResultTable:
    """Has `time`, then the node if `with_node` is set, then the result's other fields in people's units."""

    def __init__(
        self, file: TextIO, result: type[DerivedResult], with_node: bool = False, units: Units = "metric"
    ) -> None:
        self._units = units
        self._fields = [field for field in fields_of(result) if field.name != "time"]
        if with_node:
            self._fields.insert(0, ResultField("node", str, unit=None, least=None))
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(["time", *(field.title_in(units) for field in self._fields)])

    def write(self, row: Mapping[str, Any]) -> None:
        cells = [_cell(field, row[field.name], self._units) for field in self._fields]
        self._writer.writerow([seconds_text(row["time"]), *cells])


def _cell(field: ResultField, value: Any, units: Units) -> str:
    if value is None:
        return ""
    if field.name == "quality":
        return quality_text(value)
    if field.is_time:
        return seconds_text(value)
    if field.type is float:
        return f"{as_shown(value, field.unit or '', units, field.shown_as):.7g}"
    return escape_formula(value) if field.type is str else str(value)
