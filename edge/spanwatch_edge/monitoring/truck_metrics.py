"""Keep the node's metrics of trucks."""

from collections.abc import Iterator

from spanwatch.results.output import Output
from spanwatch.results.vehicles import Vehicle
from spanwatch.results.well_weighed import is_well_weighed
from spanwatch.settings.weighing import WeighingSettings
from spanwatch.wire.metrics import MetricValue


class TruckMetrics:
    """This counts the trucks of the live results, so that one which late samples correct counts once."""

    def __init__(self, settings: WeighingSettings) -> None:
        self._settings = settings
        self._counts = {"ok": 0, "flagged": 0}
        self._last: Vehicle | None = None  # that was weighed well

    def observe(self, output: Output) -> None:
        for row in output.results:
            if not isinstance(row, Vehicle):
                continue
            if is_well_weighed(row.quality):
                self._counts["ok"] += 1
                self._last = row
            else:
                self._counts["flagged"] += 1

    def metrics(self) -> Iterator[MetricValue]:
        if not self._settings.enabled:
            return
        for label, count in self._counts.items():
            yield "trucks_total", label, float(count)
        if self._settings.limit:
            yield "weight_limit_newtons", "", 1e3 * self._settings.limit
        if self._last:
            yield "truck_weight_ratio", "", self._last.relative
        if self._last and self._last.gross is not None:
            yield "truck_weight_newtons", "", self._last.gross
