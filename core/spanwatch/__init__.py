"""Bridge deflection from accelerometers and strain gauges.

The names in `__all__` are the Python API (docs/python.md). The modules of this package are private, and change
without notice.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spanwatch.api import (
        Event,
        Exceedance,
        Result,
        Trace,
        estimate,
        load_site,
        parse_site,
        read_record,
        tune,
    )
    from spanwatch.errors import InputError

__all__ = [
    "Event",
    "Exceedance",
    "InputError",
    "Result",
    "Trace",
    "estimate",
    "load_site",
    "parse_site",
    "read_record",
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
