"""Which estimators run on a node's channels, and which series each of them gives."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from spanwatch.errors import InputError
from spanwatch.estimators.problem import Problem
from spanwatch.model.modal import ModalModel
from spanwatch.results import Series
from spanwatch.settings.processing import Method
from spanwatch.settings.site import Site


@dataclass(frozen=True)
class Plan:
    """The main estimator gives the best value. Where it uses strain, the dual Kalman filter runs beside it."""

    method: Method
    main: Problem
    beside: Problem | None
    left_out: tuple[str, ...]  # gauges whose depth is not known


def plan(site: Site, model: ModalModel, channels: Collection[str], rate: float, band: float) -> Plan:
    """`band` is the highest frequency, in Hz, that reaches the estimators."""
    sensors = {name: c for name, c in site.with_channels(channels).items() if c.kind in ("acceleration", "strain")}
    usable = {name: channel for name, channel in sensors.items() if name in model.shapes}
    left_out = tuple(name for name in sensors if name not in usable)
    if not usable:
        mend = f"give {left_out[0]!r} its depth" if left_out else "add one"
        raise InputError(f"channels: there is no accelerometer, and no gauge of known depth; {mend}")
    has_gauges = any(channel.kind == "strain" for channel in usable.values())
    method = site.estimator.method or ("strain-observer" if has_gauges else "dual-kalman")

    displacements = tuple(Series(point, "displacement", "m") for point in site.points)
    whole = Problem(model, usable, displacements, site.estimator, rate, band)
    sees_vibration = whole.is_accelerometer.any() and whole.in_band.any()
    if method == "strain-observer":
        if not has_gauges:
            raise InputError("estimator.method: the strain observer needs a gauge of known depth; remove the method")
        dynamic = tuple(Series(point, "dynamic", "m") for point in site.points)
        return Plan(
            method, whole, replace(whole.vibration_only(), series=dynamic) if sees_vibration else None, left_out
        )
    if not whole.is_accelerometer.any():
        raise InputError(f"estimator.method: {method} needs an accelerometer; remove the method")
    if not sees_vibration:
        raise InputError(
            f"the first mode ({model.frequencies[0]:g} Hz) is above the {band:g} Hz that a rate of {rate:g} Hz keeps; "
            "raise the rate"
        )
    return Plan(method, whole.vibration_only(), None, left_out)
