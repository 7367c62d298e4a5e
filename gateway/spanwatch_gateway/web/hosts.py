"""Check the name by which a request calls the gateway.

Any web page can have its own name resolve to 127.0.0.1, and then read from loopback through its visitor's browser. This
is DNS rebinding. The browser still sends the page's name in the Host header, which gives it away.
"""

import re
from collections.abc import Collection

from spanwatch.settings.addresses import Address
from spanwatch_gateway.settings import host_name

_HOST_AND_PORT = re.compile(r"(.*?)(?::\d*)?", re.DOTALL)


def host_refusal(header: str, listed: Collection[str]) -> str | None:
    """Say why a request with this Host header is refused, or give None if it names loopback or a `listed` host.

    The port does not matter, as a tunnel may have any.
    """
    found = _HOST_AND_PORT.fullmatch(header)
    try:
        name = host_name(found[1] if found else header)
    except ValueError:
        return "the Host header holds no host name; use localhost, or a name that is in the gateway's `http_hosts`"
    if name == "localhost" or Address(name, 0).is_loopback or name in listed:
        return None
    return (
        f"the gateway has no token, so it does not answer to the name {name!r}; "
        f"if that name is yours, add http_hosts = [{name!r}] at the top of the gateway's file, and restart it"
    )
