"""`spanwatch identify` finds a structure's modes in records."""

from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spanwatch_workbench.commands import options

if TYPE_CHECKING:
    from spanwatch.records.record import DateOrder


@click.command()
@options.site
@options.records
@options.output
@options.plot
@click.option("--band", type=options.Number(0, 4000), nargs=2, metavar="LOW HIGH", help="In Hz. [default: up to 40]")
@click.option(
    "--modes", "most", type=click.IntRange(1, 300), default=12, help="Write the lowest modes, this many at most."
)
@click.option("--order", type=click.IntRange(4, 160), default=30, help="The highest model order in each band.")
@click.option("--reference", "references", multiple=True, metavar="CHANNEL", help="[default: several sets are tried]")
@click.option("--cmi", type=options.Number(0, 1), default=0.7, help="The least consistent-mode indicator.")
@click.option(
    "--stable", type=options.Number(0, 1), default=0.3, help="The least share of the orders that have a mode."
)
@options.node
@options.rate
@options.dates
@options.zone
def identify(
    site_file: Path,
    record_files: tuple[Path, ...],
    output: Path,
    plot_file: Path | None,
    band: tuple[float, float] | None,
    most: int,
    order: int,
    references: tuple[str, ...],
    cmi: float,
    stable: float,
    node_file: Path | None,
    rate: float | None,
    dates: "DateOrder | None",
    zone: tzinfo | None,
) -> None:
    """Find the structure's modes in records of its ambient vibration.

    The output is the site with [[modes]], or for a [beam] with its frequency and damping updated. Those are kept,
    with a warning, if the match is far or doubtful. If no mode can be trusted, nothing is written and the exit status
    is 1.
    """
    from spanwatch.errors import naming
    from spanwatch.identification.modes import Options
    from spanwatch.identification.site_modes import identify_site, select_segments, working_rate
    from spanwatch.records.record import ReadOptions
    from spanwatch.settings.loading import loads, read_text
    from spanwatch.settings.site import Site
    from spanwatch_workbench.files import select_channels, write_site

    high = None
    if band:
        low, high = band
        if low >= high:
            raise click.BadParameter("LOW must be below HIGH", param_hint="--band")
    options.refuse_overwriting([*record_files, node_file], [output, plot_file])
    text = read_text(site_file)
    site = loads(Site, text, site_file)
    recordings = []
    for path in record_files:
        options.progress(f"reading {path}")
        selection = select_channels(site, path, ReadOptions(rate, dates, zone), node_file)
        working = working_rate(site, selection.record.rate, high)
        recordings.append(select_segments(site, list(selection.columns), selection, working, selection.record.rate))
    with naming(site_file):
        widest_band = 0, max(each.rate for each in recordings) / 3
        wanted = Options(band or widest_band, order, (), cmi, stable)
        found = identify_site(site, recordings, wanted, references, most)

    click.echo(f"{sum(run.duration for run in found.lines):.0f} s of {', '.join(found.accelerometers)}")
    if found.modes:
        click.echo("mode  frequency [Hz]  damping [%]   CMI  stable [%]")
    for number, mode in zip(found.numbers, found.modes, strict=True):
        click.echo(
            f"{number:4}  {mode.frequency:14.4f}  {100 * mode.damping:11.2f}  {mode.cmi:4.2f}  "
            f"{100 * mode.stable:10.0f}"
        )
    for warning in found.warnings:
        click.echo(f"warning: {warning}")
    if plot_file:
        from spanwatch_workbench.plots.modes import draw_modes

        draw_modes(site, found, cmi, plot_file)
    if not found.modes:
        raise click.ClickException(
            "no mode can be trusted, so no model is written; record for longer, or under heavier traffic"
        )
    write_site(text, found.changes, output)
