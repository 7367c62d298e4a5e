"""Send a test alarm, and follow it from the gateway through Prometheus and Alertmanager."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urlencode

from spanwatch.settings.addresses import Address
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_workbench.box.asking import ask, ask_json, metric_sums

ALERT = "SpanwatchTestAlarm"
_POLL = 0.25  # s
_Found = TypeVar("_Found")


class StuckError(OSError):
    """The alarm got no further. The message says where, and what to look at."""


class _Counts(NamedTuple):
    """These are Alertmanager's totals, by kind of integration, such as "email"."""

    tried: dict[str, float]
    failed: dict[str, float]


def follow_test_alarm(
    gateway: GatewaySetup, prometheus: Address, alertmanager: Address, timeout: float
) -> Iterator[str]:
    """Say each stage as the alarm passes it, or raise `StuckError`. Each may take `timeout` seconds."""

    def wait(probe: Callable[[], _Found | None], stuck: str) -> _Found:
        deadline = time.monotonic() + timeout
        while True:
            try:
                found = probe()
                cause = ""
            except OSError as error:
                found = None
                cause = f" ({error})"
            if found:
                return found
            if time.monotonic() > deadline:
                raise StuckError(f"{stuck}{cause}")
            time.sleep(_POLL)

    http = gateway.settings.http
    wait(lambda: ask(http, "/healthz"), f"the gateway at {http} does not answer")
    watch = _Watch(alertmanager)
    watch.note_counts()
    alarm = str(ask_json(http, "/api/test-alarm", gateway.token(), "{}")["id"])
    yield f"the gateway has raised the test alarm {alarm}"

    def has(series: str) -> bool:
        with suppress(OSError):
            watch.find(alarm)
        results = ask_json(prometheus, f"/api/v1/query?{urlencode({'query': series})}")["data"]["result"]
        return any(result["metric"].get("id") == alarm for result in results)

    wait(lambda: has("spanwatch_test_alarm"), f"Prometheus at {prometheus} has not read it from the gateway")
    yield "Prometheus has read it"
    wait(
        lambda: has(f'ALERTS{{alertname="{ALERT}"}}'), f"Prometheus fires no {ALERT}; its alerts.yml may be an old one"
    )
    yield "Prometheus has fired its alert"
    alert = wait(lambda: watch.find(alarm), f"Alertmanager at {alertmanager} has not got it from Prometheus")
    receivers = [receiver["name"] for receiver in alert["receivers"]]
    yield f"Alertmanager has it, for the receivers {' and '.join(receivers)}"
    if alert["status"]["state"] == "suppressed":
        raise StuckError("Alertmanager holds it back, by a silence or an inhibiting rule")
    integrations = integrations_of(alertmanager)
    idle = [name for name in receivers if not integrations.get(name)]
    if idle:
        raise StuckError(f"the receiver {idle[0]} notifies no one; give `setup gateway` --email or --webhook")
    expected = sum(integrations[name] for name in receivers)
    sent = wait(lambda: watch.sent(expected), f"Alertmanager has not sent all {expected} messages; its log says why")
    yield f"Alertmanager has handed over {sent}; look for 'Test alarm {alarm}' there"


def integrations_of(alertmanager: Address) -> dict[str, int]:
    """Count each receiver's addresses, in the settings that Alertmanager runs on. It lays them out in one fixed way."""
    text = ask_json(alertmanager, "/api/v2/status")["config"]["original"]
    counts: dict[str, int] = {}
    receiver = ""
    for line in text.partition("\nreceivers:\n")[2].splitlines():
        if line.startswith("- name: "):
            receiver = line.removeprefix("- name: ").strip("\"'")
            counts[receiver] = 0
        elif line.startswith("  - "):
            counts[receiver] += 1
    return counts


class _Watch:
    """Alertmanager counts its messages only in all. So they are counted from the last look that found no alarm."""

    def __init__(self, address: Address) -> None:
        self._address = address
        self._before = _Counts({}, {})

    def _counts(self) -> _Counts:
        page = ask(self._address, "/metrics")
        tried = metric_sums(page, "alertmanager_notification_requests_total", "integration")
        return _Counts(tried, metric_sums(page, "alertmanager_notification_requests_failed_total", "integration"))

    def note_counts(self) -> None:
        """Take the counts before the alarm is raised. An Alertmanager that is yet to start will begin at zero."""
        with suppress(OSError):
            self._before = self._counts()

    def find(self, alarm: str) -> dict[str, Any] | None:
        """Give the alarm's alert, if Alertmanager has it."""
        counts = self._counts()
        for alert in ask_json(self._address, "/api/v2/alerts"):
            if alert["labels"].get("alertname") == ALERT and alert["labels"].get("id") == alarm:
                return dict(alert)
        self._before = counts
        return None

    def sent(self, expected: int) -> str | None:
        """Say what was handed over, once that is all. Raise OSError if a try has failed and so it is not."""
        now = self._counts()
        failed = {kind: total - self._before.failed.get(kind, 0) for kind, total in now.failed.items()}
        tried = {kind: total - self._before.tried.get(kind, 0) for kind, total in now.tried.items()}
        done = {kind: count - failed.get(kind, 0) for kind, count in tried.items()}
        if sum(done.values()) >= expected:
            return " and ".join(f"{count:.0f} by {kind}" for kind, count in done.items() if count)
        if any(failed.values()):
            raise OSError(f"sending by {' and '.join(kind for kind in failed if failed[kind])} fails")
        return None
