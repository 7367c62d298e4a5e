"""The fault run's power cut has to lose what a real one may, or else the run would prove nothing."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from soak import power_cut

WRITER = """
import os, sqlite3, sys
db = sqlite3.connect(sys.argv[1], isolation_level=None)
db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
db.executescript("CREATE TABLE rows (n); INSERT INTO rows VALUES (1)")
db.executescript(f"PRAGMA synchronous = {sys.argv[2]}; INSERT INTO rows VALUES (2)")
os._exit(0)
"""


@pytest.mark.needs("cc")
@pytest.mark.parametrize(("synchronous", "kept"), [("FULL", 2), ("NORMAL", 1)])
def test_a_power_cut_keeps_only_the_commits_that_were_synced(tmp_path, synchronous, kept):
    disk = power_cut.Disk(power_cut.build(tmp_path), tmp_path / "state", tmp_path / "logs")
    disk.folder.mkdir()
    path = disk.folder / "file.sqlite"
    subprocess.run([sys.executable, "-c", WRITER, path, synchronous], env=os.environ | disk.environment, check=True)
    disk.cut_power()
    with closing(sqlite3.connect(path)) as db:
        assert db.execute("SELECT count(*) FROM rows").fetchone() == (kept,)
