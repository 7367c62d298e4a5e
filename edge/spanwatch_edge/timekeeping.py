"""Whether the kernel holds its clock to be synchronized, as chrony, ntpd and systemd-timesyncd tell it."""

import ctypes
import sys

_TIME_ERROR = 5
_TIMEX_BYTES = 512  # more than struct timex takes; all zeros only asks


def clock_is_synchronized() -> bool:
    """True where there is no way to ask."""
    return (
        sys.platform != "linux"
        or int(ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES))) != _TIME_ERROR
    )
