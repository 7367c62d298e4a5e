"""Write counted cycles as CSV, and say in lines of text what they mean for a site's details."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path

import click

from spanwatch.fatigue import wording
from spanwatch.fatigue.assessment import assess
from spanwatch.fatigue.histogram import Histogram
from spanwatch.records.tables import escape_formula
from spanwatch.results.cycles import MICROSTRAIN
from spanwatch.results.units import Units
from spanwatch.settings.site import Site
from spanwatch.system.text import replacing


def write_cycles(path: Path, histograms: Mapping[str, Histogram]) -> None:
    """Write each gauge's ranges with their counts, the gauges in order of name and the ranges rising."""
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["channel", "range [microstrain]", "count"])
        for gauge, counted in sorted(histograms.items()):
            for size, count in zip(counted.ranges / MICROSTRAIN, counted.counts, strict=True):
                writer.writerow([escape_formula(gauge), f"{size:.5g}", f"{count:.15g}"])


def give_cycles(site: Site, histograms: Mapping[str, Histogram], path: Path | None, units: Units) -> None:
    """Write a record's cycles to `path` if there is one, and print what they mean for the site's details."""
    if path:
        write_cycles(path, histograms)
    for line in _assessed_lines(site, histograms, units):
        click.echo(line, err=True)


def _assessed_lines(site: Site, histograms: Mapping[str, Histogram], units: Units) -> Iterator[str]:
    """Give each detail's figures, its cautions and its assumptions."""
    for name, detail in site.details.items():
        found = assess(detail, histograms.get(detail.gauge))
        yield f"detail {name}: {wording.figures_text(found, units)}"
        for caution in wording.cautions(detail, found, units):
            yield f"  caution: {caution}"
        yield from (f"  {line}" for line in wording.assumptions(detail, units))


def checked_lines(site: Site, gauges: list[str], units: Units) -> Iterator[str]:
    """Say which `gauges` are counted, and what will be assumed of each detail on them."""
    if gauges:
        yield f"cycles: counted on {', '.join(gauges)}, above a gate of {site.fatigue.gate:g} microstrain"
    for name, detail in site.details.items():
        if detail.gauge in gauges:
            yield f"detail {name}:"
            yield from (f"  {line}" for line in wording.assumptions(detail, units))
            if detail.opened is None and detail.past_damage is None:
                yield "  Its past is not known, so its years left are an upper bound; set `opened` or `past_damage`."
