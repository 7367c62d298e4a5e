"""Simulate a power cut: what a killed process had written and not synced is dropped, wholly or in part.

It needs a C compiler, for the library that logs the writes. Making, renaming and deleting a file count as synced.
"""

import struct
import subprocess
from pathlib import Path

HEAD = struct.Struct("=3q")  # the file's size before a write, and the write's offset and length


def build(folder):
    library = folder / "power_cut.so"
    source = Path(__file__).with_suffix(".c")
    subprocess.run(["cc", "-shared", "-fPIC", "-O1", "-w", "-o", library, source, "-ldl"], check=True)
    return library


class Disk:
    """The files under `folder`, as written by the processes that are started with `environment`."""

    def __init__(self, library, folder, logs):
        self.folder = folder
        self.logs = logs
        logs.mkdir(parents=True)
        self.environment = {"LD_PRELOAD": str(library), "POWER_CUT_FILES": f"{folder}/", "POWER_CUT_LOGS": str(logs)}

    def sync(self):
        """Count all as written, for when the files are to be changed from outside."""
        for log in self.logs.iterdir():
            log.unlink()

    def cut_power(self, rng=None):
        """Undo every write that was not synced, or with `rng` about half of them. Give how many were undone."""
        undone = 0
        for log in sorted(self.logs.iterdir()):
            path = self.folder / log.name.replace("+", "/")
            if path.exists():
                undone += _undo(path, list(_records(log.read_bytes())), rng)
        for index in self.folder.rglob("*-shm"):  # SQLite never syncs it
            index.unlink()
        self.sync()
        return undone


def _records(data):
    """Give the size, offset and old bytes of each write. The process may have died within the last record."""
    position = 0
    while position + HEAD.size <= len(data):
        size, offset, length = HEAD.unpack_from(data, position)
        position += HEAD.size + length
        if position <= len(data):
            yield size, offset, data[position - length : position]


def _undo(path, records, rng):
    undone = 0
    is_last = True  # no later write has been kept
    with path.open("r+b") as file:
        for size, offset, old in reversed(records):
            if rng and rng.random() < 0.5:
                is_last = False
                continue
            file.seek(offset)
            file.write(old)
            if is_last:
                file.truncate(size)
            undone += 1
    return undone
