"""Find a site's channels among a record's columns, and read them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from spanwatch.errors import InputError, naming, suggest
from spanwatch.records.headers import heading
from spanwatch.records.record import Column, Record
from spanwatch.samples import Samples
from spanwatch.settings.channels import Channel
from spanwatch.settings.site import Site
from spanwatch.settings.units import kind_of, si_factor, si_offset

_LOGGER_UNITS = ("v", "mv", "volt", "volts", "mv/v", "count", "counts", "bits")
_LARGEST_CALIBRATION = 1.5  # factor, either way; a scale further from 1 is taken for a wrong unit


def match_columns(
    site: Site, columns: Sequence[Column], wanted: Mapping[str, str | int] | None, origin: str
) -> dict[str, int]:
    """Give each channel's column, from 0: for the `wanted` channels, or else for all of the site's that are there.

    `wanted` gives a channel's column by its name, or by its number from 1. `origin` names the record in messages.
    """
    found = {}
    # A record that spanwatch made has the channels' own names, and not the logger's order.
    named = not wanted and all(column.name in site.channels for column in columns)
    given: dict[str, str | int] = {}
    for name, channel in site.channels.items():
        if named and isinstance(channel.column, int):
            given[name] = name
        else:
            given[name] = channel.column or name
    for name, column in (wanted or given).items():
        with naming(origin):
            site.channel(name)
        index = _index(columns, column, origin)
        if index is None and not wanted:
            index = _index(columns, name, origin)
        if index is not None:
            check_unit(name, site.channels[name], columns[index].unit, origin)
            found[name] = index
        elif wanted:
            raise InputError(f"{origin}: {explain_missing(name, column, columns)}")
    if not found:
        name, channel = next(iter(site.channels.items()))
        raise InputError(
            f"{origin}: holds none of the site's channels; {explain_missing(name, channel.column or name, columns)}"
        )
    return found


def column_titles(channels: Sequence[str], site: Site | None) -> dict[str, str]:
    """Give the title under which the site file finds each channel again, for a record that is to be written.

    That is its own name, unless a `column` names another channel, as where two crossed wires are put right that way.
    A channel that the site no longer has is left out: it would make the record count as the logger's own.
    """
    names = [name for name in channels if site and name in site.channels]
    if site is None or not names:
        return {name: name for name in channels}
    given = [site.channels[name].column for name in names]
    loggers = [column if isinstance(column, str) else name for name, column in zip(names, given, strict=True)]
    for titles in (names, loggers):
        with suppress(InputError):
            found = match_columns(site, list(map(heading, titles)), None, "the record")
            if found == {name: index for index, name in enumerate(names)}:
                return dict(zip(names, titles, strict=True))
    raise InputError(
        "the site file would mix up this record's channels, as a `column` names another channel; rename it"
    )


def explain_missing(channel: str, column: str | int, columns: Sequence[Column]) -> str:
    """Word the fault and the fix for a channel whose `column` is not among `columns`."""
    if isinstance(column, int):
        return f"there is no column {column} for channel {channel!r}; there are {len(columns)}, not counting the time"
    return f"there is no column {column!r} for channel {channel!r}; {suggest(column, (c.name for c in columns))}"


def _index(columns: Sequence[Column], column: str | int, origin: str) -> int | None:
    """Find a column by its number from 1, or by its name, and give its index from 0, or None.

    The name's case counts only if some column matches it exactly. A name that several columns have is refused.
    """
    if isinstance(column, int):
        return column - 1 if column <= len(columns) else None
    parsed = heading(column)
    matches = [i for i, c in enumerate(columns) if c.name == column or Column(c.name, c.unit) == parsed]
    if not matches:
        matches = [i for i, c in enumerate(columns) if c.name.casefold() == parsed.name.casefold()]
    if len(matches) > 1:
        numbers = " and ".join(str(i + 1) for i in matches)
        raise InputError(f"{origin}: columns {numbers} are all called {column!r}; choose one by its number")
    return matches[0] if matches else None


def check_unit(name: str, channel: Channel, unit: str, origin: str) -> None:
    """Refuse a column whose stated unit contradicts the channel's unit and scale."""
    factor = si_factor(channel.kind, unit)
    other_kind = kind_of(unit)
    if factor is not None:
        # A scale near 1 is a calibration, and its sign the sensor's direction.
        ratio = abs(channel.scale) * channel.unit_in_si / factor
        same_zero = si_offset(channel.kind, unit) == channel.offset_in_si  # no scale turns °F into °C
        agrees = same_zero and abs(math.log(ratio)) < math.log(_LARGEST_CALIBRATION)
        fix = f"set unit = {unit!r} and leave out the scale"
    elif other_kind:
        agrees = False
        fix = f"that is a unit of {other_kind}; check the column"
    else:
        agrees = unit.lower() not in _LOGGER_UNITS or "scale" in channel.model_fields_set
        fix = f"give the factor from {unit} to {channel.unit} as the channel's scale"
    if not agrees:
        raise InputError(f"{origin}: channel {name!r} is in {channel.unit} at the site, but in {unit} here; {fix}")


@dataclass(frozen=True)
class Selection:
    """A selection is some channels of a record. Iterating over it reads them, as blocks of samples."""

    record: Record
    columns: dict[str, int]  # channel -> its column, from 0

    def __iter__(self) -> Iterator[Samples]:
        names = list(self.columns)
        groups: dict[tuple[float | None, int], list[int]] = {}
        for position, index in enumerate(self.columns.values()):
            column = self.record.columns[index]
            groups.setdefault((column.rate, column.clock), []).append(position)
        for times, values in self.record.read(list(self.columns.values())):
            if list(groups) == [(None, 0)]:
                yield Samples(tuple(names), self.record.rate, times, values)
                continue
            # Channels of different rates or clocks share the rows, and go on as feeds of their own, a second at a time.
            size = math.ceil(self.record.rate)
            for start in range(0, len(times), size):
                for (rate, _), positions in groups.items():
                    own = values[start : start + size, positions]
                    rows = ~np.isnan(own).all(axis=1)
                    channels = tuple(names[position] for position in positions)
                    yield Samples(channels, rate or self.record.rate, times[start : start + size][rows], own[rows])
