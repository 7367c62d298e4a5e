"""The one place that says how kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused multiply-add only. Full fastmath would make isnan() false for NaN, and NaN marks a missing sample.
_OPTIONS = {"fastmath": {"contract"}, "nogil": True, "error_model": "numpy"}


def kernel(function: _Function) -> _Function:
    """Compile `function` with numba, keeping the machine code on disk if there is a place for it."""
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable cache folder: compile at each start
        return cast(_Function, numba.njit(**_OPTIONS)(function))
