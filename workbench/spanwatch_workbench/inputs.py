"""A site and a record, as the commands that work on files take them."""

import logging
from pathlib import Path

from spanwatch.errors import InputError
from spanwatch.records.reader import open_record
from spanwatch.records.record import ReadOptions
from spanwatch.records.selection import Selection, absence, match_columns
from spanwatch.settings.site import Site

_log = logging.getLogger(__name__)


def node_channels(site: Site, node_file: Path) -> dict[str, str | int]:
    """The channels of a node, each with its column or input at its source."""
    from spanwatch_edge.setup import load_setup

    setup = load_setup(node_file)
    if unknown := [name for name in setup.channels if name not in site.channels]:
        raise InputError(f"{node_file}: its channel {unknown[0]!r} is not at the site {site.name!r}; check `site`")
    inputs: dict[str, str | int] = {}
    for source in setup.settings.sources:  # a wireless input is named as SensorConnect names its column
        given = (source.channels or {}).items()
        inputs |= {name: "{}:ch{}".format(*each) if isinstance(each, tuple) else each for name, each in given}
    return {name: inputs.get(name, site.channels[name].column or name) for name in setup.channels}


def select_channels(site: Site, record_file: Path, options: ReadOptions, node_file: Path | None) -> Selection:
    """The site's channels that the record holds, or those of one node."""
    record, origin = open_record(record_file, options), str(record_file)
    if node_file:
        names = {column.name for column in record.columns}
        wanted = node_channels(site, node_file)
        wanted |= {name: name for name in wanted if name in names}  # as in a record that spanwatch made
        return Selection(record, match_columns(site, record.columns, wanted, origin))
    columns = match_columns(site, record.columns, None, origin)
    if absent := [name for name in site.channels if name not in columns]:
        first = absence(absent[0], site.channels[absent[0]].column or absent[0], record.columns)
        _log.warning("%s: going on without %s: %s", origin, ", ".join(absent), first)
    return Selection(record, columns)
