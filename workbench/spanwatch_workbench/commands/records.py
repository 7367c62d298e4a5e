"""`spanwatch convert`, `inspect` and `record` rewrite, describe and make records."""

from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spanwatch.errors import InputError
from spanwatch_workbench.commands import options
from spanwatch_workbench.stopping import stop_on_signals

if TYPE_CHECKING:
    from spanwatch.records.record import DateOrder

_PAUSES_SHOWN = 10
_NEARLY_ALL = 0.99  # share of the duration asked for, below which a recording is reported as short


@click.command()
@options.records
@options.output
@options.rate
@options.dates
@options.zone
def convert(
    record_files: tuple[Path, ...], output: Path, rate: float | None, dates: "DateOrder | None", zone: tzinfo | None
) -> None:
    """Write any readable record as plain CSV: `time` in seconds, then its channels, unscaled."""
    from spanwatch.records.reader import open_record
    from spanwatch.records.record import ReadOptions
    from spanwatch.records.tables import RecordTable
    from spanwatch.system.text import replacing

    options.refuse_overwriting([*record_files], [output])
    record = open_record(record_files, ReadOptions(rate, dates, zone))
    with replacing(output) as file:
        table = RecordTable(file, [column.title for column in record.columns])
        for times, values in (record.read_as_stamped or record.read)(range(len(record.columns))):
            table.write(times, values)


@click.command()
@options.records
@options.rate
@options.dates
@options.zone
def inspect(record_files: tuple[Path, ...], rate: float | None, dates: "DateOrder | None", zone: tzinfo | None) -> None:
    """Describe a record: its format, times, pauses and channels."""
    from spanwatch.records.reader import open_record
    from spanwatch.records.record import ReadOptions
    from spanwatch.records.survey import survey

    record = open_record(record_files, ReadOptions(rate, dates, zone))
    found = survey(record)
    if record.absolute:
        start = f"{datetime.fromtimestamp(record.start / 1e9, UTC):%Y-%m-%d %H:%M:%S.%f} UTC"
    else:
        start = f"{record.start / 1e9:g} s"
    click.echo(f"format:  {record.format}\nrate:    {record.rate:.8g} Hz\nstart:   {start}")
    click.echo(f"length:  {found.rows} rows over {found.duration:.6g} s")
    shown = [f"{length:.4g} s at {time:.6g} s" for time, length in found.pauses[:_PAUSES_SHOWN]]
    click.echo(f"pauses:  {found.pause_count or 'none'}{': ' if shown else ''}{', '.join(shown)}")
    names = ["".join(filter(str.isprintable, column.title)) for column in record.columns]
    width = max(len("channel"), *map(len, names))
    titles = "".join(f"{title:>13}" for title in ("lowest", "mean", "highest", "deviation", "missing"))
    click.echo(f"\n    {'channel':{width}}{titles}")
    for number, (name, statistics) in enumerate(zip(names, found.statistics.T, strict=True), 1):
        cells = "".join(f"{value:13.6g}" for value in statistics)
        click.echo(f"{number:3} {name:{width}}{cells}")


@click.command()
@click.argument("file", metavar="EDGE.toml", type=options.FILE)
@click.option("--duration", required=True, type=options.Number(0.1, 1e7), metavar="S", help="How much to save.")
@click.option("--start", metavar="TIME", help="Save from this past time, out of the node's buffer. [default: from now]")
@options.output
def record(file: Path, duration: float, start: str | None, output: Path) -> None:
    """Save a node's channels, at its output rate. The node may be running."""
    should_stop = stop_on_signals()
    import numpy as np

    from spanwatch.records.selection import column_titles
    from spanwatch.records.stamps import parse_period
    from spanwatch.records.tables import RecordTable
    from spanwatch.system.text import replacing
    from spanwatch_edge.recorder import recorded
    from spanwatch_edge.settings import ReplaySettings, WindaqSettings
    from spanwatch_edge.setup import load_setup

    setup = load_setup(file)
    saved = 0.0
    played = [path for source in setup.settings.sources if isinstance(source, ReplaySettings) for path in source.path]
    played += [source.path for source in setup.settings.sources if isinstance(source, WindaqSettings)]
    options.refuse_overwriting([file, setup.settings.site, *played], [output])
    names = setup.site.motion_channels(setup.channels)
    with replacing(output) as out:
        table = RecordTable(out, list(column_titles(names, setup.site).values()), digits=9)
        since, _ = parse_period(start, None)
        for samples in recorded(setup, duration, since if start else None, should_stop):
            columns = dict(zip(samples.channels, samples.values.T, strict=True))
            absent = np.full(len(samples), np.nan)
            table.write(samples.times, np.column_stack([columns.get(name, absent) for name in names]))
            saved += len(samples) / samples.rate
        if not saved:
            reason = "its buffer holds nothing of that time" if start else "its sources give no samples"
            raise InputError(f"{file}: {reason}")
    shortfall = f", not {duration:g} s" if saved < _NEARLY_ALL * duration else ""
    click.echo(f"{output}: {saved:.6g} s of {len(names)} channels{shortfall}", err=True)
