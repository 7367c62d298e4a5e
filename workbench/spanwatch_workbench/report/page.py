"""Fill the report's template."""

from datetime import UTC, datetime
from functools import partial
from importlib.resources import files

import jinja2
import numpy as np

from spanwatch.grid import DAY, SECOND
from spanwatch.results.quality import quality_text
from spanwatch.results.units import Units, as_shown, for_people
from spanwatch_workbench.report import pictures, truck_pictures
from spanwatch_workbench.report.facts import Facts

_LONG_PERIOD = 2 * DAY  # beyond which the events are also drawn by day


def _size(value: float | None, unit: str = "m", shown_as: str | None = None, *, units: Units) -> str:
    """Give a value in SI as three digits in the unit that people use, or a dash if it is not known."""
    if value is None or np.isnan(value):
        return "–"
    rounded = float(f"{as_shown(value, unit, units, shown_as):.3g}")
    return f"{rounded:g}"


def _unit_name(unit: str, shown_as: str | None = None, *, units: Units) -> str:
    name, _ = for_people(unit, units, shown_as)
    return name


def _duration(seconds: float) -> str:
    """Give a duration in the largest unit of which it has at least two."""
    for size, unit in ((86_400, "days"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds:.3g} s"


def render(facts: Facts, units: Units = "metric") -> str:
    """Give the report as one HTML page, with its pictures inside it."""
    loader = jinja2.FunctionLoader(lambda name: files(__package__).joinpath(name).read_text("utf-8"))
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {
        "time": lambda time: f"{datetime.fromtimestamp(time // SECOND, UTC):%Y-%m-%d %H:%M:%S}",
        "size": partial(_size, units=units),
        "unit": partial(_unit_name, units=units),
        "duration": _duration,
        "percent": lambda share: f"{np.floor(1e4 * share) / 100:g} %",  # downwards: only the whole time is 100 %
        "share": lambda share: f"{100 * share:.3g} %" if share < 1 else f"{100 * share:.0f} %",
        "quality": quality_text,
        "lowest": lambda overview: np.fmin.reduce(overview.low),
        "highest": lambda overview: np.fmax.reduce(overview.high),
    }
    environment.globals |= {"truck_pictures": truck_pictures}
    template = environment.get_template("report.html")
    return template.render(facts=facts, units=units, pictures=pictures, is_long=facts.end - facts.start > _LONG_PERIOD)
