"""A deck whose weights are calibrated, and ways to send trucks over it."""

from functools import cache
from itertools import pairwise

from spanwatch.pipeline.pipeline import Pipeline
from spanwatch.results.output import Output
from spanwatch.results.vehicles import Vehicle
from spanwatch.tuning.records import Source
from spanwatch.tuning.tune import tune
from spanwatch_workbench.simulator.lanes import lanes_for
from spanwatch_workbench.simulator.traffic import random_traffic
from spanwatch_workbench.simulator.true_trucks import first_in_each_direction, true_trucks
from support.decks import FOUR_GIRDERS
from support.sites import simulated, site_of

RATE = 100
TOP_GAUGE = 'top = { kind = "strain", unit = "microstrain", x = 15.0, y = 2.9, depth = -0.2 }\n'
TEXT = f'{FOUR_GIRDERS}{TOP_GAUGE}[details]\nweld = {{ gauge = "s2", category = 56 }}\n'
DRAWN = site_of(TEXT)
LANES = [lane.y for lane in lanes_for(DRAWN.beam)]


def record_of(vehicles, duration, site=DRAWN):
    return simulated(site, vehicles, duration, RATE)[0]


@cache
def traffic(seed, duration, headway=6.0, text=TEXT):
    """The samples, and the true trucks."""
    site = site_of(text)
    vehicles = random_traffic(seed, 10, duration - 8, headway, lanes=lanes_for(site.beam))
    return record_of(vehicles, duration, site), true_trucks(vehicles, site.beam.length)


def tuning_with(site, samples, known=()):
    return tune(site, [Source("record", list(samples.channels), samples.rate, [samples])], lambda _: None, known)


@cache
def calibrated():
    samples, trucks = traffic(0, 240)
    return tuning_with(DRAWN, samples, first_in_each_direction(trucks)).site


def output_of(site, samples, cuts=()):
    blocks = [samples.rows(start, stop) for start, stop in pairwise([0, *sorted(cuts), len(samples)])]
    return sum(Pipeline(site, samples.channels, samples.rate).run(blocks), Output())


def rows_of(output, kind=Vehicle):
    return [row for row in output.results if isinstance(row, kind)]
