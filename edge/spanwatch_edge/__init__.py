"""The edge node: sources, the run loop, the spool and the uplink. All of it is private; use `spanwatch edge`."""

__all__: list[str] = []
