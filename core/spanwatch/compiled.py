"""The one place that says how kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Fused multiply-add only. Full fastmath would make isnan() false for NaN, and NaN marks a missing sample.
_OPTIONS = {"fastmath": {"contract"}, "nogil": True, "error_model": "numpy", "forceinline": True}


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """A power cut leaves empty cache files, and a full disk takes none. Neither may keep a node from starting."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling rubbish can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, data)


def kernel(function: _Function) -> _Function:
    """Compile `function` with numba, keeping the machine code on disk if there is a place for it."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no writable cache folder: compile at each start
        compiled._cache = _ForgivingCache(function)  # what cache=True does, with this class
    return cast(_Function, compiled)
