"""How often each mode of a simulated bridge is found: `python tests/soak/modes.py [HOURS]`."""

import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np

from support.long_bridge import FREQUENCIES, found_in_hour

if __name__ == "__main__":
    hours = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    shares = np.mean([found_in_hour(seed) for seed in range(hours)], axis=0)
    for frequency, share in zip(FREQUENCIES, shares, strict=True):
        print(f"{frequency} Hz: found in {100 * share:.1f} % of {hours} hours")
    sys.exit(bool(shares.min() < 0.9))
