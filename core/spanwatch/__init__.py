"""Bridge deflection from accelerometers and strain gauges.

The modules of this package are private to spanwatch and change without notice.
"""

__all__: list[str] = []
