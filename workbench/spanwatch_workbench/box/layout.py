"""Where things are on a box, and where the files are that come with the package."""

import re
import shlex
import shutil
import sys
import zlib
from dataclasses import dataclass
from pathlib import Path

from spanwatch.errors import InputError

USER = "spanwatch"  # runs the gateway, the nodes and the backup
MONITOR_USER = "spanwatch-monitor"  # runs Prometheus and Alertmanager, whose secrets the daemons cannot read
TRIAL = "trial"  # the name of the simulated node and of its site
PRIVATE = 0o600
FOR_GROUP = 0o640
PUBLIC = 0o644
_PLAIN_PATH = re.compile(r"[\w ./+@,=~()-]+")  # nothing that a unit expands, or that Prometheus takes for a pattern
_NODE_KEY = re.compile(rb"""^(?:\xef\xbb\xbf)?\s*node\s*=[ \t]*(?:(["'])(?P<name>.*?)\1)?""", re.MULTILINE)


def check_plain(path: Path | str) -> str:
    """Give a path as text, or raise InputError if it cannot stand in a unit."""
    if not _PLAIN_PATH.fullmatch(str(path)):
        raise InputError(f"{str(path)!r}: a unit cannot name this path; use letters, digits, spaces and . _ - only")
    return str(path)


def shipped(name: str) -> Path:
    """Give a file or folder of `configs/` or `systemd/`. A wheel carries them, and a checkout has them at its top."""
    package = Path(__file__).parents[1]
    carried = package / "shipped"
    return (carried if carried.is_dir() else package.parents[1]) / name


@dataclass(frozen=True)
class Box:
    """A box is the files under `root`. Only on a managed one are users made and services started."""

    root: Path
    is_managed: bool

    @property
    def settings(self) -> Path:
        return self.root / "etc/spanwatch"

    @property
    def keys(self) -> Path:
        return self.settings / "keys"

    @property
    def monitoring(self) -> Path:
        return self.settings / "monitoring"

    @property
    def gateway_file(self) -> Path:
        return self.settings / "gateway.toml"

    @property
    def units(self) -> Path:
        return self.root / "etc/systemd/system"

    @property
    def state(self) -> Path:
        return self.root / "var/lib/spanwatch"

    @property
    def backups(self) -> Path:
        return self.root / "var/backups/spanwatch"

    @property
    def logs(self) -> Path:
        """Give the folder of the logs that `spanwatch start` keeps."""
        return self.root / "var/log/spanwatch"

    def node_file(self, node: str) -> Path:
        return self.settings / f"{node}.toml"

    def site_file(self, site: str) -> Path:
        """Give the place of a site's file. A name that is not fit for a file is simplified, and kept distinct."""
        stem = re.sub(r"[^\w-]", "_", site, flags=re.ASCII)
        if stem != site:
            stem += f"-{zlib.crc32(site.encode()):08x}"
        return self.settings / "sites" / f"{stem}.toml"

    def nodes(self) -> list[str]:
        """Name the nodes that have a file here. A damaged file counts too, if it still has its `node` key."""
        return sorted(stem for stem, original in self._originals().items() if stem == original)

    def node_copies(self) -> dict[str, str]:
        """Give the stem of each file that is taken for a copy of a node's file, with the stem of that one."""
        return {stem: original for stem, original in self._originals().items() if stem != original}

    def _originals(self) -> dict[str, str]:
        """Of files with the same `node`, the original is the one with that name, or else with the shortest."""
        names = {}
        for path in sorted(self.settings.glob("[!.]*.toml")):
            found = _NODE_KEY.search(path.read_bytes()) if path.is_file() else None
            if found:
                names[path.stem] = (found["name"] or b"").decode(errors="replace") or path.stem
        originals: dict[str, str] = {}
        for stem in sorted(names, key=lambda stem: (stem != names[stem], len(stem))):
            originals.setdefault(names[stem], stem)
        return {stem: originals[name] for stem, name in names.items()}

    def command(self, words: str) -> str:
        """Give a spanwatch command as it is typed for this box."""
        typed = sys.argv[0]
        is_off_path = Path(typed).name == "spanwatch" and not shutil.which("spanwatch")
        program = shlex.quote(typed) if is_off_path else "spanwatch"
        return f"{program} {words}" if self.is_managed else f"{program} {words} --root {shlex.quote(str(self.root))}"


def box_at(root: Path) -> Box:
    """Give this machine itself for `/`, and otherwise a box that is only a folder."""
    resolved = root.resolve()
    check_plain(resolved)
    return Box(resolved, is_managed=resolved == Path("/"))
