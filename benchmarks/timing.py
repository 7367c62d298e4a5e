"""Time calls in this process."""

import time
from collections.abc import Callable


def least_cpu(*calls: Callable[[], object], rounds: int = 9) -> list[float]:
    """The CPU seconds of each call in its best round. The calls take turns, so that all meet the same disturbances."""

    def timed(call: Callable[[], object]) -> float:
        began = time.process_time()
        call()
        return time.process_time() - began

    return [min(times) for times in zip(*([timed(call) for call in calls] for _ in range(rounds)), strict=True)]
