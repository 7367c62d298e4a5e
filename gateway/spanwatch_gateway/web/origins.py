"""Refuse a write that another site's page has sent through its visitor's browser.

Such a request would carry the visitor's cookie, and needs none where the gateway has no token. But a browser says whose
page sent it, in headers that no page can set. A program such as curl sends neither header, and is let through.
"""

import ipaddress
from collections.abc import Collection, Mapping
from urllib.parse import urlsplit

from spanwatch_gateway.settings import host_name

_DEFAULT_PORTS = {"http": 80, "https": 443}


def _name_and_port(scheme: str, place: str) -> tuple[str, int] | None:
    """Split a host with an optional port, or give None if it is none or the scheme is not the web's."""
    try:
        parts = urlsplit(f"//{place}")
        return host_name(parts.hostname or ""), parts.port or _DEFAULT_PORTS[scheme]
    except (ValueError, KeyError):
        return None


def origin_refusal(headers: Mapping[str, str], listed: Collection[str]) -> str | None:
    """Say why a write is refused, or give None if it comes from the gateway's own page or from no page.

    Browsers send Sec-Fetch-Site only over TLS and to loopback. Elsewhere the Origin must be the Host, under any scheme,
    or have a `listed` name, as a proxy may change the Host.
    """
    if "Sec-Fetch-Site" in headers:
        is_own = headers["Sec-Fetch-Site"] in ("same-origin", "none")
        return None if is_own else "a page of another origin may not write to the gateway"
    if "Origin" not in headers:
        return None
    scheme, _, place = headers["Origin"].partition("://")
    origin = _name_and_port(scheme, place)
    if origin and (origin == _name_and_port(scheme, headers.get("Host", "")) or origin[0] in listed):
        return None
    return (
        "a page of another origin may not write to the gateway; "
        "if that is its own page behind a proxy, add the proxy's name to `http_hosts` in the gateway's file"
    )


def is_address(header: str) -> bool:
    """Tell whether a Host header holds an IP address, which unlike a name cannot be rebound to the gateway."""
    name, _ = _name_and_port("http", header) or ("", 0)
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
