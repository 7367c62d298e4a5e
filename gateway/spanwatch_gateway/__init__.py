"""The gateway: intake, liveness, store, publishing and HTTP. All of it is private; use `spanwatch gateway`."""

__all__: list[str] = []
