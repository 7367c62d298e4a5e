"""`spanwatch report` writes one HTML page on a site."""

from pathlib import Path

import click

from spanwatch.results.units import Units
from spanwatch_workbench.commands import options


@click.command()
@options.stored_period
@options.output
@options.units
def report(file: Path, site: str, start: str | None, end: str | None, output: Path, units: Units) -> None:
    """Write one HTML page on a site for its owner. The gateway may be running."""
    from spanwatch.records.stamps import parse_period
    from spanwatch.system.text import replacing
    from spanwatch_gateway.settings import load_gateway
    from spanwatch_gateway.store.reader import reading_site
    from spanwatch_workbench.report.facts import gather
    from spanwatch_workbench.report.page import render

    setup = load_gateway(file)
    options.refuse_overwriting([file, setup.store], [output])
    with reading_site(setup, site) as reader:
        facts = gather(reader, setup, *parse_period(start, end))
    with replacing(output) as out:
        out.write(render(facts, units))
    click.echo(f"{output}: written", err=True)
