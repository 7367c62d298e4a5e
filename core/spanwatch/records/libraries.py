"""Turn what the formats' libraries raise into errors that a user can act on."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from spanwatch.errors import InputError

_LONGEST_QUOTE = 120  # characters of a library's own message

_Item = TypeVar("_Item")


@contextmanager
def library_errors(path: Path, format_: str) -> Iterator[None]:
    """Raise InputError, with `path` at its head, for any failure. Libraries raise all kinds at a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError as error:
        raise type(error)(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except ImportError as error:
        raise InputError(
            f"{path}: to read this {format_} file, install the extra: pip install 'spanwatch[formats]' ({error})"
        ) from None
    except MemoryError:
        raise InputError(f"{path}: this {format_} file is damaged, or too large for the memory") from None
    except Exception as error:
        said = "".join(filter(str.isprintable, str(error)[:_LONGEST_QUOTE])) or type(error).__name__
        raise InputError(f"{path}: this {format_} file is damaged or cut short ({said}); copy it again") from None


def guarded(items: Iterator[_Item], path: Path, format_: str) -> Iterator[_Item]:
    """Yield `items`, each of which is made under `library_errors`."""
    while True:
        with library_errors(path, format_):
            item = next(items, None)
        if item is None:
            return
        yield item
