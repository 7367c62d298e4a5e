"""Ask the programs that run on a box, over HTTP. Each function raises OSError if there is no proper answer."""

import http.client
import json
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from spanwatch.settings.addresses import Address

_TIMEOUT = 5.0  # s; they are on the same box
_LOOPBACK_FOR = {"0.0.0.0": "127.0.0.1", "::": "::1"}


class RefusedError(OSError):
    """The program runs, and has answered with an error."""


def local(address: Address) -> Address:
    """Give the address at which a program on the same box reaches one that listens at `address`."""
    return Address(_LOOPBACK_FOR.get(address.host, address.host), address.port)


def ask(address: Address, path: str, token: str | None = None, body: str | None = None) -> str:
    """Get a page, or post a JSON `body` to it. No proxy is used and no redirect followed, so the token stays here."""
    target = local(address)
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    if body:
        headers["Content-Type"] = "application/json"
    connection = http.client.HTTPConnection(target.host, target.port, timeout=_TIMEOUT)
    try:
        connection.request("POST" if body else "GET", path, body, headers)
        response = connection.getresponse()
        text = response.read().decode(errors="replace")
    except http.client.HTTPException:
        raise OSError(f"what listens at {target} gives no answer in HTTP") from None
    finally:
        connection.close()
    if response.status >= http.HTTPStatus.MULTIPLE_CHOICES:
        raise RefusedError(f"{target} answers {path} with {response.status} {text[:200].strip()!r}")
    return text


def ask_json(address: Address, path: str, token: str | None = None, body: str | None = None) -> Any:
    try:
        return json.loads(ask(address, path, token, body))
    except ValueError:
        raise RefusedError(f"{address} answers {path} with no JSON; another program may have that port") from None


def metric_sums(page: str, name: str, label: str = "") -> dict[str, float]:
    """Give the values of a metric on a page, summed by one label. Without a label, the sum is under ""."""
    sums: dict[str, float] = {}
    try:
        samples = [sample for family in text_string_to_metric_families(page) for sample in family.samples]
    except ValueError:
        raise RefusedError("the answer is no page of metrics; another program may have that port") from None
    for sample in samples:
        if sample.name == name:
            key = sample.labels.get(label, "")
            sums[key] = sums.get(key, 0.0) + sample.value
    return sums
