"""`spanwatch estimate` runs a node's pipeline on a record."""

import logging
from collections.abc import Collection
from contextlib import ExitStack
from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING

import click

from spanwatch.results.units import Units
from spanwatch_workbench.commands import options
from spanwatch_workbench.commands.result_files import WritesResults

if TYPE_CHECKING:
    from spanwatch.records.record import DateOrder
    from spanwatch.settings.site import Site

_log = logging.getLogger(__name__)


def _bridged(count: int) -> str:
    """Word the end of the closing line, for `count` lost samples of all channels together."""
    return f"; {count} lost {'sample' if count == 1 else 'samples'} bridged" if count else ""


def _check_weighing(site_file: Path, site: "Site", inputs: Collection[str], files: dict[str, Path | None]) -> None:
    """Refuse to write an empty list of trucks where none can be weighed, and warn where weights are not in kN."""
    from spanwatch.errors import InputError
    from spanwatch.pipeline.vehicles.choice import choose_section, unjudged_limit_warning, why_not_weighed

    asked = [f"--{name}" for name in ("vehicles", "shares", "axes", "ranges") if files[name]]
    choice = choose_section(site, inputs)
    if asked and not choice:
        raise InputError(f"{site_file}: {asked[0]} has no trucks to write, as {why_not_weighed(site, inputs)}")
    unjudged = unjudged_limit_warning(site, inputs)
    if unjudged:
        _log.warning("%s: %s", site_file, unjudged)
    elif files["vehicles"] and choice and not choice.section.truck:
        _log.warning("%s: weights are relative to the median truck, and gross is empty; tune with --trucks", site_file)


@click.command(cls=WritesResults, offline=True)
@options.site
@options.records
@options.output
@options.events
@options.exceedances
@click.option("--lag", type=options.Number(0, 10), metavar="S", help="Smooth each estimate over this much later data.")
@options.plot
@options.node
@options.rate
@options.dates
@options.zone
@options.units
def estimate(
    site_file: Path,
    record_files: tuple[Path, ...],
    output: Path,
    events_file: Path | None,
    exceedances_file: Path | None,
    lag: float | None,
    plot_file: Path | None,
    node_file: Path | None,
    rate: float | None,
    dates: "DateOrder | None",
    zone: tzinfo | None,
    units: Units,
    **result_files: Path | None,
) -> None:
    """Run a node's pipeline on a record, and write the estimates as CSV.

    Several files, or a folder of them, are joined in order of time.
    """
    from spanwatch.errors import InputError, naming
    from spanwatch.fatigue.histogram import CycleTotals
    from spanwatch.pipeline.pipeline import Pipeline
    from spanwatch.records.record import ReadOptions
    from spanwatch.records.tables import EstimateTable
    from spanwatch.results.events import Event, final_reports
    from spanwatch.results.vehicles import Vehicle
    from spanwatch.settings.loading import load
    from spanwatch.settings.site import Site
    from spanwatch.system.text import replacing
    from spanwatch_workbench.fatigue_output import give_cycles
    from spanwatch_workbench.files import result_tables, select_channels, write_event_files
    from spanwatch_workbench.plots.envelope import Envelope
    from spanwatch_workbench.plots.references import References

    outputs = [output, events_file, exceedances_file, plot_file, *result_files.values()]
    options.refuse_overwriting([site_file, *record_files, node_file], outputs)
    site = load(Site, site_file)
    if lag is not None:
        site = site.with_estimator(lag=lag)
    selection = select_channels(site, record_files, ReadOptions(rate, dates, zone), node_file)
    with naming(site_file):
        pipeline = Pipeline(site, selection.columns, selection.record.rate)
    if pipeline.plan.left_out_warning:
        _log.warning("%s: %s", site_file, pipeline.plan.left_out_warning)
    _check_weighing(site_file, site, pipeline.plan.main.channels, result_files)

    reports: list[Event] = []
    cycles = CycleTotals()
    rows = 0
    trucks = 0
    envelope = Envelope(len(pipeline.series))
    references = References(site, pipeline)
    if plot_file and references.unplaced:
        _log.warning("%s: no point is at %s, so it is not drawn", site_file, ", ".join(references.unplaced))
    with ExitStack() as stack:
        table = EstimateTable(stack.enter_context(replacing(output)), pipeline.series, units)
        tables = result_tables(stack, result_files, stored=False, units=units)
        for made in pipeline.run(selection):
            reports += made.events
            cycles.add(made.results)
            trucks += sum(isinstance(result, Vehicle) for result in made.results)
            if plot_file:
                references.add(made)
            for result in made.results:
                if type(result) in tables:
                    tables[type(result)].write(dict(result))
            for block in made.estimates:
                table.write(block)
                rows += len(block)
                if plot_file:
                    envelope.add(block)
        if not rows:
            raise InputError(f"{selection.record.path}: is too short to give a single estimate")
    events = final_reports(reports)
    counts = write_event_files(events, events_file, exceedances_file, units)
    if plot_file:
        from spanwatch_workbench.plots.estimates import draw_estimates

        draw_estimates(site.name, pipeline.series, envelope, references, events, plot_file, units)
    counts += f"; {trucks} {'truck' if trucks == 1 else 'trucks'}" if result_files["vehicles"] else ""
    counts += _bridged(sum(pipeline.bridged_samples.values()))
    click.echo(f"{output}: {rows} samples at {pipeline.rate:g} Hz by {pipeline.plan.method}; {counts}", err=True)
    give_cycles(site, cycles.histograms(), result_files["cycles"], units)
