"""`spanwatch export` writes stored results as CSV."""

from contextlib import ExitStack
from pathlib import Path

import click

from spanwatch.results.units import Units
from spanwatch_workbench.commands import options
from spanwatch_workbench.commands.result_files import WritesResults


@click.command(cls=WritesResults)
@options.stored_period
@options.output
@options.events
@options.exceedances
@options.units
def export(
    file: Path,
    site: str,
    output: Path,
    events_file: Path | None,
    exceedances_file: Path | None,
    start: str | None,
    end: str | None,
    units: Units,
    **result_files: Path | None,
) -> None:
    """Write a site's stored results as CSV. The gateway may be running."""
    from spanwatch.records.stamps import parse_period
    from spanwatch.records.tables import EstimateTable
    from spanwatch.system.text import replacing
    from spanwatch_gateway.settings import load_gateway
    from spanwatch_gateway.store.cycles import stored_histograms
    from spanwatch_gateway.store.events import events_of_period
    from spanwatch_gateway.store.reader import reading_site
    from spanwatch_gateway.store.results import results_during
    from spanwatch_workbench.fatigue_output import write_cycles
    from spanwatch_workbench.files import result_tables, write_event_files

    setup = load_gateway(file)
    period = parse_period(start, end)
    rows = 0
    options.refuse_overwriting([file, setup.store], [output, events_file, exceedances_file, *result_files.values()])
    with reading_site(setup, site) as reader, ExitStack() as stack:
        # The waveforms take longest and come last, so that no event or result lies beyond them.
        events = events_of_period(reader.db, site, *period)
        table = EstimateTable(stack.enter_context(replacing(output)), reader.series, units)
        for result, result_table in result_tables(stack, result_files, stored=True, units=units).items():
            for row in results_during(reader.db, result, site, *period):
                result_table.write(row)
        if result_files["cycles"]:
            write_cycles(result_files["cycles"], stored_histograms(reader.db, site, *period))
        for block in reader.estimates(*period):
            table.write(block)
            rows += len(block)
    counts = write_event_files(events, events_file, exceedances_file, units)
    click.echo(f"{output}: {rows} samples; {counts}", err=True)
