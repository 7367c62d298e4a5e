"""The commands that work on files share these steps: finding a site's channels in a record, and writing results."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

import click

from spanwatch.errors import InputError
from spanwatch.records.reader import open_record
from spanwatch.records.record import ReadOptions
from spanwatch.records.result_tables import ResultTable, write_events, write_exceedances
from spanwatch.records.selection import Selection, explain_missing, match_columns
from spanwatch.results.cycles import HourOfCycles
from spanwatch.results.declaration import DerivedResult
from spanwatch.results.derived import DERIVED_RESULTS
from spanwatch.results.events import Event
from spanwatch.results.units import Units
from spanwatch.settings.editing import Changes, edited
from spanwatch.settings.loading import loads
from spanwatch.settings.site import Site
from spanwatch.system.text import replacing

_log = logging.getLogger(__name__)


def write_site(text: str, changes: Changes, path: Path) -> None:
    """Write the site file `text` with these changes to `path`, if it is still a valid one."""
    changed = edited(text, changes)
    loads(Site, changed, path)
    with replacing(path) as file:
        file.write(changed)
    click.echo(f"{path}: written")


def write_event_files(
    events: list[Event], events_file: Path | None, exceedances_file: Path | None, units: Units
) -> str:
    """Write the events and the exceedances to the files that are given, and give their counts as text."""
    for path, write in ((events_file, write_events), (exceedances_file, write_exceedances)):
        if path:
            with replacing(path) as file:
                write(file, events, units)
    movements = sum(event.is_movement for event in events)
    exceedances = sum(event.is_exceedance for event in events)
    warnings = sum(event.is_warning for event in events)
    counts = [f"{movements} events"]
    if exceedances:
        counts.append(f"{exceedances} exceedances")
    if warnings:
        counts.append(f"{warnings} beyond a warning level")
    return ", ".join(counts)


def result_tables(
    stack: ExitStack, paths: Mapping[str, Path | None], stored: bool, units: Units
) -> dict[type[DerivedResult], ResultTable]:
    """Open a table for each derived result whose name has a path. The files take their place when `stack` closes."""
    tables = {}
    for result in DERIVED_RESULTS:
        path = paths.get(result.kind.name)
        if path and result is not HourOfCycles:  # which are summed, and written by `write_cycles`
            file = stack.enter_context(replacing(path))
            tables[result] = ResultTable(file, result, stored and result.kind.by_node, units)
    return tables


def node_channels(site: Site, node_file: Path) -> dict[str, str | int]:
    """Give the channels of a node, each with its column or input at its source."""
    from spanwatch_edge.setup import load_setup

    setup = load_setup(node_file)
    unknown = [name for name in setup.channels if name not in site.channels]
    if unknown:
        raise InputError(f"{node_file}: its channel {unknown[0]!r} is not at the site {site.name!r}; check `site`")
    inputs: dict[str, str | int] = {}
    for source in setup.settings.sources:  # a wireless input is named as SensorConnect names its column
        for name, given in (source.channels or {}).items():
            inputs[name] = "{}:ch{}".format(*given) if isinstance(given, tuple) else given
    return {name: inputs.get(name, site.channels[name].column or name) for name in setup.channels}


def select_channels(
    site: Site, paths: Path | Sequence[Path], options: ReadOptions, node_file: Path | None
) -> Selection:
    """Open a record, and select the site's channels that it holds, or those of one node."""
    record = open_record(paths, options)
    origin = str(record.path)
    if node_file:
        names = {column.name for column in record.columns}
        wanted = node_channels(site, node_file)
        wanted = {name: wanted[name] for name in wanted if name in names or site.channels[name].sensor.measures_motion}
        wanted |= {name: name for name in wanted if name in names}  # as in a record that spanwatch made
        return Selection(record, match_columns(site, record.columns, wanted, origin))
    columns = match_columns(site, record.columns, None, origin)
    absent = [name for name in site.channels if name not in columns]
    if absent:
        first = explain_missing(absent[0], site.channels[absent[0]].column or absent[0], record.columns)
        _log.warning("%s: going on without %s: %s", origin, ", ".join(absent), first)
    return Selection(record, columns)
