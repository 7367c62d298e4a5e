"""`spanwatch tune` fills in a site's settings from a record."""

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
@click.option(
    "--trucks", "trucks_file", type=options.FILE, help="Calibrate weights by this CSV of time and gross [kN]."
)
@options.plot
@options.node
@options.rate
@options.dates
@options.zone
def tune(
    site_file: Path,
    record_files: tuple[Path, ...],
    output: Path,
    trucks_file: Path | None,
    plot_file: Path | None,
    node_file: Path | None,
    rate: float | None,
    dates: "DateOrder | None",
    zone: tzinfo | None,
) -> None:
    """Learn how a site's strain maps to deflection and to weight, and fill in its noise, filter and event levels.

    Each RECORD is ordinary traffic: ten minutes will do, and hours are better. A folder is one record. A site needs
    no model. The output keeps the site file's comments, and may be that file.
    """
    from spanwatch.errors import naming
    from spanwatch.records.record import ReadOptions
    from spanwatch.records.trucks import read_trucks
    from spanwatch.settings.loading import loads, read_text
    from spanwatch.settings.site import Site
    from spanwatch.tuning import tune as tuner
    from spanwatch.tuning.records import Source
    from spanwatch_workbench.files import select_channels, write_site
    from spanwatch_workbench.tuning_findings import findings

    options.refuse_overwriting([*record_files, node_file, trucks_file], [output, plot_file])
    text = read_text(site_file)
    site = loads(Site, text, site_file)
    trucks = read_trucks(trucks_file, ReadOptions(None, dates, zone)) if trucks_file else []
    sources = []
    for path in record_files:
        selection = select_channels(site, path, ReadOptions(rate, dates, zone), node_file)
        sources.append(Source(str(path), list(selection.columns), selection.record.rate, selection))
    with naming(f"{site_file} with {record_files[0]}" if len(record_files) == 1 else site_file):
        tuning = tuner.tune(site, sources, options.progress, trucks)
    for line in findings(tuning):
        click.echo(line)
    write_site(text, tuning.changes, output)
    if plot_file:
        from spanwatch_workbench.plots.tuning import draw_tuning

        draw_tuning(tuning, plot_file)
