"""A node compiles every kernel before its first sample, as compiling later would stall it for seconds."""

import subprocess
import sys

import pytest

from support.sites import ONE_SPAN, command

SCRIPT = """
import gc, sys
from pathlib import Path
from numba.core.dispatcher import Dispatcher
from spanwatch.records.record import ReadOptions
from spanwatch_edge.setup import load_setup
from spanwatch_workbench.files import select_channels

def kernels():
    found = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
    return {(each.__name__, str(types)) for each in found for types in each.signatures}

setup = load_setup(Path("node.toml"))
setup.compile_kernels()
ahead = kernels()
pipeline = setup.pipeline()
record = select_channels(setup.site, Path("record.csv"), ReadOptions(), None)
blocks = [block.rows(i, i + 10) for block in record for i in range(0, len(block), 10)]
kinds = {type(row).__name__ for block in blocks for row in pipeline.process(block).results}
assert {"Vehicle", "HourOfCycles"} <= kinds, kinds
assert ahead
sys.exit(", ".join(name for name, _ in kernels() - ahead) or None)
"""


@pytest.mark.slow
def test_traffic_needs_no_kernel_that_was_not_compiled_ahead(tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(ONE_SPAN)
    command("simulate", site, "-o", tmp_path / "record.csv", "--duration", 90, "--rate", 200)
    command("tune", site, tmp_path / "record.csv", "-o", site)
    source = '[[sources]]\ntype = "replay"\npath = "record.csv"'
    (tmp_path / "node.toml").write_text(f'node = "n"\nsite = "site.toml"\ngateway = "tcp://127.0.0.1:1"\n{source}')
    ran = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr
