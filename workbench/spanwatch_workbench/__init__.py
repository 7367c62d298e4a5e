"""The command line, the simulator and the demo. All of it is private; use the `spanwatch` command."""

__all__: list[str] = []
