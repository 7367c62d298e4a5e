"""Bridge deflection from accelerometers and strain gauges.

The names in `__all__` are the Python API (docs/python.md). The modules of this package are private, and change
without notice.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spanwatch.api import (
        Event,
        Exceedance,
        Identification,
        Mode,
        Result,
        Trace,
        estimate,
        identify,
        load_site,
        parse_site,
        read_record,
        save_site,
        tune,
    )
    from spanwatch.api_trucks import GirderShare, NeutralAxis, Vehicle
    from spanwatch.errors import InputError
    from spanwatch.fatigue.public import Cycles, DetailAssessment

__all__ = [
    "Cycles",
    "DetailAssessment",
    "Event",
    "Exceedance",
    "GirderShare",
    "Identification",
    "InputError",
    "Mode",
    "NeutralAxis",
    "Result",
    "Trace",
    "Vehicle",
    "estimate",
    "identify",
    "load_site",
    "parse_site",
    "read_record",
    "save_site",
    "tune",
]


def __getattr__(name: str) -> Any:
    """The API loads numba and scipy, which the gateway and `--help` must do without, so it is loaded on first use."""
    if name not in __all__:
        raise AttributeError(f"module 'spanwatch' has no attribute {name!r}")
    from importlib import import_module

    return getattr(import_module("spanwatch.api"), name)


def __dir__() -> list[str]:
    return __all__
