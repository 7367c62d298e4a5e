"""The SI units of results: how finely each is kept, and how people are shown it."""

from typing import Literal, NamedTuple

Units = Literal["metric", "us"]  # the system in which people are shown results

_INCH = 0.0254  # m
FOOT = 0.3048  # m
_MILE = 5280 * FOOT
_KIP = 4448.2216152605  # N
_FREEZING = 32.0  # °F


class _Unit(NamedTuple):
    # Series are rounded to this step, far below any sigma. They then pack tightly and without loss, so that a
    # stored result equals a computed one bit for bit. It is part of the wire and store formats.
    resolution: float
    shown_as: str
    factor: float  # to that


SERIES_UNITS = {
    "m": _Unit(2.0**-28, "mm", 1e3),
    "m/s": _Unit(2.0**-24, "mm/s", 1e3),
    "N": _Unit(2.0**-12, "N", 1.0),
    "N m": _Unit(2.0**-4, "kN m", 1e-3),
}


_US_UNITS = {
    "m": ("in", 1 / _INCH),
    "m/s": ("in/s", 1 / _INCH),
    "N": ("kip", 1 / _KIP),
    "N m": ("kip ft", 1 / (_KIP * FOOT)),
    "°C": ("°F", 1.8),
}


# A result may ask for one of these metric units. Each has its factor from SI, its US twin, and the factor to that.
_ASKED_FOR = {
    "kN": (1e-3, "kip", 1 / _KIP),
    "km/h": (3.6, "mph", 3600 / _MILE),
    "m": (1.0, "ft", 1 / FOOT),
    "microstrain": (1e6, "microstrain", 1e6),
    "MPa": (1e-6, "ksi", _INCH**2 / _KIP),
}


def for_people(unit: str, units: Units = "metric", shown_as: str | None = None) -> tuple[str, float]:
    """Give the unit in which people are shown an SI unit, and the factor to it. A temperature needs `as_shown`.

    `shown_as` asks for another metric unit than the usual one, such as kN for a truck's weight.
    """
    if shown_as:
        factor, us_name, us_factor = _ASKED_FOR[shown_as]
        return (us_name, us_factor) if units == "us" else (shown_as, factor)
    if units == "us" and unit in _US_UNITS:
        return _US_UNITS[unit]
    known = SERIES_UNITS.get(unit)
    return (known.shown_as, known.factor) if known else (unit, 1.0)


def as_shown(value: float, unit: str, units: Units = "metric", shown_as: str | None = None) -> float:
    """Convert a value in an SI unit to the unit that `for_people` names."""
    name, factor = for_people(unit, units, shown_as)
    return factor * value + _FREEZING if name == "°F" else factor * value
