"""Change a site's settings, in memory or in the text of its file."""

from collections.abc import Callable, Mapping, MutableMapping
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from spanwatch.settings.quantities import METRES, MILLIMETRES
from spanwatch.settings.site import Site

Changes = dict[tuple[str, ...], Any]  # the keys down to a setting -> its value, or None to remove it

# These are the lengths that commands may change, by their key.
_LENGTHS = dict.fromkeys(("x", "y", "depth"), METRES)
_LENGTHS |= dict.fromkeys(("minimum", "trigger", "release", "slow", "fast"), MILLIMETRES)


def short(value: Any, digits: int = 4) -> Any:
    """Round a number, or all in nested lists and tables, to plain floats of `digits` significant digits."""
    if isinstance(value, list):
        return [short(each, digits) for each in value]
    if isinstance(value, dict):
        return {key: short(each, digits) for key, each in value.items()}
    return value if value is None or isinstance(value, str) else float(f"{value:.{digits}g}")


def _in_given_unit(key: str, value: Any, given: Any) -> Any:
    """Give a new length as text in the unit in which the old one was `given`. Any other value is left as it is."""
    if key in _LENGTHS and isinstance(given, str) and isinstance(value, float):
        return _LENGTHS[key].written_like(value, str(given))
    return value


def _apply(root: MutableMapping[str, Any], changes: Changes, new_table: Callable[[Mapping[str, Any]], Any]) -> None:
    """Make the changes in `root`, in place. `new_table` makes a missing table, given the one that will hold it."""
    for (*tables, key), value in changes.items():
        table = root
        for name in tables:
            if name not in table and value is not None:
                table[name] = new_table(table)
            table = table.get(name, {})
        if value is not None:
            table[key] = _in_given_unit(key, value, table.get(key))
        elif key in table:
            del table[key]


def changed(site: Site, changes: Changes) -> Site:
    """Give a copy of the site with the changes made, checked anew."""
    settings = site.model_dump(exclude_unset=True)
    _apply(settings, changes, lambda _: {})
    return Site.model_validate(settings)


def _value_text(value: Any) -> str:
    """Write a value on one line, or a list of lists with a line for each."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_key_lines(value)) + " }"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "[\n" + "".join(f"    {_value_text(row)},\n" for row in value) + "]"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value_text, value)) + "]"
    return tomlkit.string(value).as_string() if isinstance(value, str) else repr(value)


def _key_lines(table: Mapping[str, Any]) -> list[str]:
    return [f"{tomlkit.key(key).as_string()} = {_value_text(value)}" for key, value in table.items()]


def _table_text(heading: str, table: Mapping[str, Any]) -> str:
    return "\n".join(["", heading, *_key_lines(table), ""])


def _mode_text(mode: dict[str, Any]) -> str:
    return _table_text("[[modes]]", mode)


def _map_text(strain_map: dict[str, Any]) -> str:
    own = {key: value for key, value in strain_map.items() if key not in ("anchors", "deck")}
    text = _table_text("[[strain_maps]]  # learnt by spanwatch tune", own)
    for name, anchor in strain_map.get("anchors", {}).items():
        text += _table_text(f"[strain_maps.anchors.{tomlkit.key(name).as_string()}]", anchor)
    if strain_map.get("deck"):
        text += _table_text("[strain_maps.deck]", strain_map["deck"])
    return text


def _section_text(section: dict[str, Any]) -> str:
    own = {key: value for key, value in section.items() if key != "corrections"}
    text = _table_text("[[weighing_sections]]  # learnt by spanwatch tune", own)
    if section.get("corrections"):
        text += _table_text("[weighing_sections.corrections]", section["corrections"])
    return text


# These lists of tables are written whole.
_AT_THE_END = {"modes": _mode_text, "strain_maps": _map_text, "weighing_sections": _section_text}


def _table_within(parent: Mapping[str, Any]) -> Any:
    """Make an empty table of the kind that TOML allows inside `parent`."""
    return tomlkit.inline_table() if isinstance(parent, InlineTable) else tomlkit.table()


def edited(text: str, changes: Changes) -> str:
    """Give the text of a site file with the changes made.

    Comments, order, layout and units stay as they are. New modes and learnt tables replace the old, at the end.
    """
    document = tomlkit.parse(text if text.endswith("\n") else text + "\n")
    appended = ""
    for key, as_text in _AT_THE_END.items():
        if changes.get((key,)):
            appended += "".join(map(as_text, changes[key,]))
            changes = changes | {(key,): None}
    _apply(document, changes, _table_within)
    kept = tomlkit.dumps(document)
    return kept.rstrip() + "\n" + appended if appended else kept


def site_text(site: Site) -> str:
    """Give the text of a site file that has the settings which were given for this site, or found for it."""
    settings = site.model_dump(exclude_unset=True, exclude_none=True)
    at_the_end: Changes = {(key,): settings.pop(key, None) for key in _AT_THE_END}
    return edited(tomlkit.dumps(settings), at_the_end)
