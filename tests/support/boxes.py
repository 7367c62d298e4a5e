"""Boxes that are laid out in a test's folder."""

import re

from support.sites import ONE_SPAN

DATAQ = '[[sources]]\ntype = "dataq"\nport = "unplugged"\nchannels = { a1 = 1 }\n'
IN_VOLTS = ONE_SPAN.partition("[channels]")[0].replace('"one-span"', """'Main St "north"'""")
IN_VOLTS += '[channels]\na1 = { kind = "acceleration", unit = "g", scale = 0.2, x = 14.0 }\n'


def tree(folder):
    """Give all that a folder holds, so that any change shows."""
    return {path: path.is_file() and (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*")}


def line_in(output):
    return re.search(r"spanwatch-(gateway|node)-1/\S+", output)[0]


def node_flags(folder, site=IN_VOLTS, sources=DATAQ):
    """Write a site and sources, and give the flags of `setup node` that name them."""
    (folder / "site.toml").write_text(site)
    (folder / "sources.toml").write_text(sources)
    return "--site", folder / "site.toml", "--sources", folder / "sources.toml"


def port_flags(cluster):
    """Give the flags of `setup gateway` that keep it to reserved ports."""
    ports = {"listen": cluster.listen, "publish": cluster.publish, "http": cluster.http}
    ports |= {"prometheus": cluster.reserve_port(), "alertmanager": cluster.reserve_port()}
    return [f"--{name}=127.0.0.1:{port}" for name, port in ports.items()]
