"""Add, replace and remove tables in TOML text. Comments stay, which tomlkit would take even from the next table."""

import re
import tomllib
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import tomlkit

from spanwatch.settings.editing import edited

# Strings of all four kinds are matched too, so that a # within one is passed over.
_STRING_OR_COMMENT = re.compile(
    r'"{3}(?:\\.|[^\\])*?"{3,5}' r"|'{3}.*?'{3,5}" r'|"(?:\\.|[^"\\\n])*"' r"|'[^'\n]*'|(#[^\n]*)", re.DOTALL
)


def with_table(text: str, group: str, name: str, keys: Mapping[str, str]) -> str:
    """Add a table at the end, where it parts no comment from its subject. An inline group takes it within."""
    appended = f"{text.rstrip()}\n\n[{group}.{tomlkit.key(name).as_string()}]\n{tomlkit.dumps(keys)}"
    if _tables(appended) is not None:
        return appended
    table = tomlkit.inline_table()
    table.update(keys)
    return edited(text, {(group, name): table})


def without_table(text: str, group: str, name: str) -> str:
    """Remove a table's heading and keys."""
    by_lines = _replaced(text, lambda heading: heading == {group: {name: {}}}, "")
    return _checked(by_lines, edited(text, {(group, name): None}), text)


def with_list(text: str, key: str, tables: list[Any]) -> str:
    """Put a list of tables in the place of the old one, or else at the end."""
    new = tomlkit.dumps({key: tables})
    by_lines = _replaced(text, lambda heading: key in heading, new)
    return _checked(by_lines, f"{edited(text, {(key,): None}).rstrip()}\n\n{new}", text)


def _replaced(text: str, is_meant: Callable[[dict[str, Any]], bool], new: str) -> str:
    """Put `new` in the place of the first table whose heading is meant. Of all those tables, only comments stay."""
    kept = []
    is_inside = False
    for line in text.splitlines(keepends=True):
        if line.lstrip().startswith("["):
            is_inside = is_meant(_tables(line) or {})
        if is_inside:
            kept += [new, *(f"{comment}\n" for comment in _comments(line))]
            new = ""
        else:
            kept.append(line)
    return "".join(kept).rstrip() + "\n"


def _checked(by_lines: str, by_tomlkit: str, before: str) -> str:
    """Give the text that was edited by lines if it is right. Otherwise give tomlkit's, with the comments it lost."""
    if _tables(by_lines) == _tables(by_tomlkit):
        return by_lines
    lost = Counter(_comments(before)) - Counter(_comments(by_tomlkit))
    return by_tomlkit + "".join(f"{comment}\n" for comment in lost.elements())


def _comments(text: str) -> list[str]:
    return [comment for comment in _STRING_OR_COMMENT.findall(text) if comment]


def _tables(text: str) -> dict[str, Any] | None:
    """Give what TOML text holds, without empty groups of tables, or None if it is not valid."""
    with suppress(tomllib.TOMLDecodeError):
        return {key: value for key, value in tomllib.loads(text).items() if value != {}}
    return None
