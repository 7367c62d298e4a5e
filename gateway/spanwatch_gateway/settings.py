"""The gateway file holds the gateway's addresses, its keys, and the sites and nodes that it expects."""

import ipaddress
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from spanwatch.errors import InputError, suggest
from spanwatch.settings.addresses import Address, AddressSetting
from spanwatch.settings.keys import SECRET, TOKEN, PublicKey, read_private
from spanwatch.settings.loading import Document, Moment, Name, Positive, RelativePath, Size, Table, load
from spanwatch.settings.site import Site
from spanwatch.system.state_folder import default_state

MOST_NODES = 1000
_HOST_NAME = re.compile(r"[\w.-]{1,253}", re.ASCII)  # the longest that DNS allows


def host_name(text: str) -> str:
    """Give a host's name or IP address in the one form in which it is compared. Raise ValueError if it is neither."""
    if _HOST_NAME.fullmatch(text):
        return text.lower().removesuffix(".")
    try:
        return str(ipaddress.IPv6Address(text.removeprefix("[").removesuffix("]")))
    except ValueError:
        raise ValueError(
            f'{text!r} is no host name; write it without scheme, port or wildcard, as in "bridge.example.org"'
        ) from None


def _overlap(one: Address, other: Address) -> bool:
    """Tell whether two programs could not listen at these addresses at once."""
    hosts = {"127.0.0.1" if address.host == "localhost" else address.host for address in (one, other)}
    is_covered = "::" in hosts or ("0.0.0.0" in hosts and one.is_ipv6 == other.is_ipv6)
    return one.port == other.port and (len(hosts) == 1 or is_covered)


def check_own_ports(addresses: Mapping[str, Address]) -> None:
    """Raise ValueError if two of these named addresses could not both be listened at."""
    for one, other in combinations(addresses, 2):
        if _overlap(addresses[one], addresses[other]):
            raise ValueError(f"{one} and {other} each need a port of their own, and both have {addresses[one].port}")


class SiteEntry(Table):
    """A `[sites.NAME]` table says where a site's file is, and from when its frequencies count as normal."""

    file: RelativePath | None = None
    learn_from: Moment | None = None  # frequencies before this are not taken as normal, as after a repair


class NodeEntry(Table):
    """A `[nodes.NAME]` table lists a node that the gateway expects, with its site and its public key."""

    site: Name
    key: PublicKey | None = None


class SubscriberEntry(Table):
    """A `[subscribers.NAME]` table gives the public key of a subscriber that may listen."""

    key: PublicKey


class StoreSettings(Table):
    """The `[store]` table says how much of the waveforms is kept. Events, outages and summaries stay for good."""

    days: Positive = 90.0
    size: Annotated[Size, Field(ge=10**6)] = 20 * 10**9  # bytes, of the whole store with its log


class GatewaySettings(Document):
    """These are the keys of the gateway file. docs/settings.md describes each."""

    listen: AddressSetting = Address("127.0.0.1", 7450)
    publish: AddressSetting = Address("127.0.0.1", 7451)
    http: AddressSetting = Address("127.0.0.1", 7452)
    http_hosts: list[Annotated[str, AfterValidator(host_name)]] = []  # answered beside the loopback names
    state: RelativePath | None = None
    late_after: Annotated[float, Field(ge=1)] = 2.0  # s of silence
    offline_after: Annotated[float, Field(ge=1)] = 4.5  # s of silence
    key: RelativePath | None = None
    token: RelativePath | None = None
    read_token: RelativePath | None = None
    insecure: bool = False
    store: StoreSettings = StoreSettings()
    sites: dict[Name, SiteEntry] = {}
    nodes: Annotated[dict[Name, NodeEntry], Field(max_length=MOST_NODES)] = {}
    retired: list[Name] = []  # nodes that are gone for good
    subscribers: dict[Name, SubscriberEntry] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.late_after > self.offline_after:
            raise ValueError(f"late_after ({self.late_after:g} s) must not exceed offline_after")
        check_own_ports({"listen": self.listen, "publish": self.publish, "http": self.http})
        for name in self.retired:
            if name in self.nodes:
                raise ValueError(f"retired: {name!r} is also expected; remove [nodes.{name}]")
        keys = [node.key for node in self.nodes.values() if node.key]
        if (keys or self.subscribers) and not self.key:
            raise ValueError("keys of nodes and subscribers need the gateway's own; make it with `spanwatch keygen`")
        if self.read_token and not self.token:
            raise ValueError("read_token needs `token` too, as without that anyone may write")
        keyless = [name for name, node in self.nodes.items() if not node.key]
        if self.key and keyless:
            raise ValueError(f"nodes.{keyless[0]}: add its key, as the gateway has one")
        if len(set(keys)) < len(keys):
            raise ValueError("nodes: two have the same key; each needs its own, as the key proves the name")
        guards = (
            ("listen", self.listen, self.key, "key"),
            ("publish", self.publish, self.subscribers, "[subscribers.NAME] with their keys"),
            ("http", self.http, self.token, "token"),
        )
        for name, address, guard, fix in guards:
            if not address.is_loopback and not guard and not self.insecure:
                raise ValueError(f"{name}: {address} is open to the network; give {fix}, or set insecure = true")
        return self


@dataclass
class GatewaySetup:
    """A setup holds the checked gateway file at `path`, and the site files that it names, by site.

    A running gateway replaces both when the files change. So read them when they are needed, and keep nothing of them.
    """

    path: Path
    settings: GatewaySettings
    sites: dict[str, Site]

    @property
    def state(self) -> Path:
        return self.settings.state or default_state(self.path, "gateway")

    @property
    def store(self) -> Path:
        return self.state / "store.sqlite"

    @property
    def expected(self) -> dict[str, str]:
        """Give the site of each node that the file lists."""
        return {name: node.site for name, node in self.settings.nodes.items()}

    def is_retired(self, node: str) -> bool:
        """Tell whether a node is gone for good: the file says so, or has keys and so lets in only those it lists."""
        return node in self.settings.retired or (self.settings.key is not None and node not in self.settings.nodes)

    def secret_key(self) -> str | None:
        """Read the gateway's secret key from its file, if the settings name one."""
        return read_private(self.settings.key, SECRET) if self.settings.key else None

    def token(self) -> str | None:
        """Read the HTTP token from its file, if the settings name one."""
        return read_private(self.settings.token, TOKEN) if self.settings.token else None

    def read_token(self) -> str | None:
        """Read the HTTP token that may not write from its file, if the settings name one."""
        token = read_private(self.settings.read_token, TOKEN) if self.settings.read_token else None
        if token and token == self.token():
            raise InputError("read_token is the same as token; make another with `spanwatch keygen viewer --token`")
        return token


def _load_site(path: Path) -> Site:
    return load(Site, path)


def load_gateway(path: Path, load_site: Callable[[Path], Site] = _load_site) -> GatewaySetup:
    """Read a gateway file and its site files, and check that they agree on the sites' names."""
    setup, faults = with_sound_sites(path, load(GatewaySettings, path), load_site)
    if faults:
        raise next(iter(faults.values()))
    return setup


def with_sound_sites(
    path: Path, settings: GatewaySettings, load_site: Callable[[Path], Site]
) -> tuple[GatewaySetup, dict[str, InputError]]:
    """Give a setup with those sites whose files are sound, and the fault of each other site's file."""
    files = {name: entry.file for name, entry in settings.sites.items() if entry.file}
    sites = {}
    faults = {}
    for name, file in files.items():
        try:
            site = load_site(file)
            if site.name != name:
                raise InputError(
                    f"{path}: sites.{name}: its file names the site {site.name!r}; use the same name in both"
                )
            sites[name] = site
        except InputError as error:
            faults[name] = error
    for name, node in settings.nodes.items():
        if node.site in settings.sites:
            continue
        fix = suggest(node.site, files)
        if fix.startswith("did you mean"):
            raise InputError(f"{path}: nodes.{name}.site: {node.site!r} is not under [sites]; add it, or {fix}")
    return GatewaySetup(path, settings, sites), faults
