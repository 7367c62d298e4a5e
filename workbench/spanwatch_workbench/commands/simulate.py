"""`spanwatch simulate` makes a record of a bridge under traffic."""

from contextlib import ExitStack
from pathlib import Path

import click

from spanwatch_workbench.commands import options

_FIRST_VEHICLE = 10.0  # s for which the deck is empty


@click.command()
@options.site
@options.output
@click.option("--truth", type=options.FILE, help="Also write each point's true displacement to this CSV file.")
@click.option("--trucks", type=options.FILE, help="Also write each truck's true time and weight to this CSV file.")
@click.option("--duration", type=options.Number(1, 1e7), default=300.0, metavar="S", help="Length of the record.")
@click.option("--rate", type=options.Number(10, 20_000), default=1000.0, metavar="HZ", help="The logger's rate.")
@click.option("--headway", type=options.Number(0.5, 1e7), default=6.0, metavar="S", help="Mean time between vehicles.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Chooses the traffic and the noise.")
@click.option("--as-drawn", is_flag=True, help="Make a deck exactly as the site says, and not as one is built.")
def simulate(
    site_file: Path,
    output: Path,
    truth: Path | None,
    trucks: Path | None,
    duration: float,
    rate: float,
    headway: float,
    seed: int,
    as_drawn: bool,
) -> None:
    """Make a record of a [beam] site under road traffic. The deck is empty for the first ten seconds."""
    from spanwatch.errors import naming
    from spanwatch.records.tables import RecordTable
    from spanwatch.settings.loading import load
    from spanwatch.settings.site import Site
    from spanwatch.system.text import replacing
    from spanwatch_workbench.simulator import simulation, traffic
    from spanwatch_workbench.simulator.as_built import AsBuilt
    from spanwatch_workbench.simulator.lanes import lanes_for
    from spanwatch_workbench.simulator.true_trucks import true_trucks, write_trucks

    options.refuse_overwriting([site_file], [output, truth, trucks])
    site = load(Site, site_file)
    with naming(site_file):
        beam = simulation.beam_of(site)
    as_built = AsBuilt.as_drawn(beam) if as_drawn and not beam.is_uniform else None
    vehicles = traffic.random_traffic(seed, _FIRST_VEHICLE, duration, headway, lanes=lanes_for(beam))
    with ExitStack() as stack:
        record = RecordTable(stack.enter_context(replacing(output)), list(site.channels), digits=8)
        points = [f"{point} [mm]" for point in site.points]
        truths = RecordTable(stack.enter_context(replacing(truth)), points, digits=7) if truth else None
        with naming(site_file):
            for block in simulation.simulate(site, vehicles, duration, rate, seed, as_built=as_built):
                record.write(block.samples.times, block.samples.values)
                if truths:
                    truths.write(block.samples.times, 1e3 * block.truth)
        if trucks:
            crossed = [each for each in vehicles if each.leaves(beam.length) < duration]
            write_trucks(stack.enter_context(replacing(trucks)), true_trucks(crossed, beam.length))
    click.echo(
        f"{output}: {duration:g} s of {len(site.channels)} channels at {rate:g} Hz; {len(vehicles)} vehicles", err=True
    )
