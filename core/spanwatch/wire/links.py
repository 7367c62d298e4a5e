"""What both ends of a link assume of it."""

SLOWEST_RATE = 1000  # bytes a second that any link is taken to carry
LONGEST_HANDSHAKE = 80.0  # s; with keys it takes four round trips, and any of its packets may be lost
_SHORT_ROUND_TRIP = 0.25  # s; up to this, the plain timers leave room for TCP's repeats
_STALL_ROUND_TRIPS = 10  # TCP doubles its wait at each repeat, so a packet that is lost three times takes about as many
_LONGEST_STALL = 60.0  # s


def longest_stall(round_trip: float) -> float:
    """Give the seconds of silence, beyond the plain timers, that a working link of this round trip (s) may have."""
    return min(_STALL_ROUND_TRIPS * max(round_trip - _SHORT_ROUND_TRIP, 0.0), _LONGEST_STALL)
