"""Print the figures of docs/performance.md: all rows, or those that are named. Needs Linux."""

import argparse
import importlib
import os
import platform
import tempfile
from pathlib import Path

ROWS = {  # each is a function of that name in the module given here
    "kernels": "kernels",
    "estimate": "offline",
    "traffic": "offline",
    "startup": "node",
    "live": "node",
    "backlog": "backlog",
    "district": "district",
    "overview": "district",
    "endurance": "endurance",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    rows = parser.parse_args().rows or list(ROWS)
    unknown = [row for row in rows if row not in ROWS]
    if unknown:
        parser.error(f"there is no row {unknown[0]!r}; choose from {', '.join(ROWS)}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before numpy is imported: every figure is for one core
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.machine())
    print(f"{model}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for row in rows:
        print(f"\n{row} (load average {os.getloadavg()[0]:.1f})", flush=True)
        with tempfile.TemporaryDirectory(prefix="spanwatch-bench-") as folder:
            for line in getattr(importlib.import_module(ROWS[row]), row)(Path(folder)):
                print(f"  {line}", flush=True)


if __name__ == "__main__":
    main()
