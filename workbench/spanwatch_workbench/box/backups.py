"""Keep a few dated copies of the gateway's store in a folder."""

import errno
import shutil
from datetime import UTC, datetime
from pathlib import Path

import tomlkit

from spanwatch.errors import InputError
from spanwatch.settings.loading import Document, loads, parse_toml, read_text
from spanwatch_gateway.settings import GatewaySettings, GatewaySetup
from spanwatch_gateway.store.opening import back_up

LEAST_FREE = 10**9  # bytes; below this, the alert on the gateway's disk fires
_NAME = "store-%Y%m%dT%H%M%SZ.sqlite"
_PATTERN = f"store-{'[0-9]' * 8}T{'[0-9]' * 6}Z.sqlite"


def store_of(path: Path) -> Path:
    """Find the store by a gateway file's `state`, whatever is wrong with its other settings or the files they name.

    An unknown key is still refused, as it may be a misspelt `state`.
    """
    unneeded = GatewaySettings.model_fields.keys() - {"state", *Document.model_fields}
    keys = {key: value for key, value in parse_toml(read_text(path), path).items() if key not in unneeded}
    return GatewaySetup(path, loads(GatewaySettings, tomlkit.dumps(keys), path), {}).store


def copies(folder: Path) -> list[Path]:
    """List the dated copies in a folder, oldest first."""
    return sorted(folder.glob(_PATTERN))


def add_copy(store: Path, folder: Path, keep: int) -> Path:
    """Make a dated copy, and only then remove all but the newest `keep`. It never fills the disk of a live store."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder; with --keep, -o names the folder for the copies")
    for draft in folder.glob(f".{_PATTERN}.part*"):  # as a power cut leaves
        draft.unlink()
    size = sum(path.stat().st_size for path in (store, Path(f"{store}-wal")) if path.exists())
    free = shutil.disk_usage(folder).free
    shares_disk = store.exists() and store.stat().st_dev == folder.stat().st_dev
    needed = size + (LEAST_FREE if shares_disk else 0)
    if free < needed:
        figures = f"{free / 1e9:.1f} GB are free, and a copy needs {needed / 1e9:.1f} GB"
        raise OSError(errno.ENOSPC, f"{folder}: {figures}; remove old copies, or mount a larger disk there")
    copy = folder / datetime.now(UTC).strftime(_NAME)
    back_up(store, copy)
    others = [path for path in copies(folder) if path != copy]  # the new one stays, even if the clock has gone back
    for path in others[: max(len(others) + 1 - keep, 0)]:
        path.unlink()
    return copy
