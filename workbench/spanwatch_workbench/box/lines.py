"""Two lines are copied to join a node. They hold no secret, need no quotes in a shell, and end in a checksum."""

import zlib
from typing import NamedTuple
from urllib.parse import quote, unquote

from zmq.utils import z85

from spanwatch.errors import InputError
from spanwatch.settings.addresses import Address, parse_address
from spanwatch.settings.loading import check_name

_GATEWAY = "spanwatch-gateway-1"
_NODE = "spanwatch-node-1"
_USES = {
    _GATEWAY: "a gateway's line, which goes to `spanwatch setup node --join` on the node",
    _NODE: "a node's line, which goes to `spanwatch join` on the gateway",
}
_KEY_BYTES = 32


class GatewayLine(NamedTuple):
    """This tells a node where its gateway is, and its public key."""

    address: Address
    key: str

    def __str__(self) -> str:
        return _line(_GATEWAY, [str(self.address)], self.key)


class NodeLine(NamedTuple):
    """This tells the gateway a node's name, site and public key."""

    node: str
    site: str
    key: str

    def __str__(self) -> str:
        return _line(_NODE, [self.node, self.site], self.key)


def parse_gateway_line(text: str) -> GatewayLine:
    try:
        address, key = _fields(_GATEWAY, text)
        return GatewayLine(parse_address(address), _key(key))
    except ValueError as error:
        raise InputError(f"the gateway's line is refused: {error}") from None


def parse_node_line(text: str) -> NodeLine:
    try:
        node, site, key = _fields(_NODE, text)
        return NodeLine(check_name(node), check_name(site), _key(key))
    except ValueError as error:
        raise InputError(f"the node's line is refused: {error}") from None


def _line(kind: str, fields: list[str], key: str) -> str:
    body = "/".join([kind, *(quote(field, safe=":") for field in fields), z85.decode(key.encode()).hex()])
    return f"{body}/{_checksum(body)}"


def _checksum(body: str) -> str:
    return f"{zlib.crc32(body.encode(errors='replace')):08x}"


def _fields(kind: str, text: str) -> list[str]:
    """Check a line and give its fields. Spaces and line breaks, which mail adds, are ignored."""
    line = "".join(text.split())
    found = line.partition("/")[0]
    if found != kind:
        raise ValueError(f"this is {_USES[found]}" if found in _USES else f"it must begin with {kind}/")
    body, _, checksum = line.rpartition("/")
    if checksum != _checksum(body):
        raise ValueError("it was cut short or changed on the way; copy it again, whole")
    return [unquote(field) for field in body.split("/")[1:]]


def _key(digits: str) -> str:
    raw = bytes.fromhex(digits)
    if len(raw) != _KEY_BYTES:
        raise ValueError("its key has the wrong length")
    return str(z85.encode(raw).decode())
