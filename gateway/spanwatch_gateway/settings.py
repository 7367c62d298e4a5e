"""The gateway file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from spanwatch.errors import InputError, suggest
from spanwatch.settings.addresses import Address, AddressSetting
from spanwatch.settings.loading import Document, Name, RelativePath, Table, load
from spanwatch.settings.site import Site

MOST_NODES = 1000


class SiteEntry(Table):
    file: RelativePath


class NodeEntry(Table):
    site: Name


class GatewaySettings(Document):
    listen: AddressSetting = Address("127.0.0.1", 7450)
    publish: AddressSetting = Address("127.0.0.1", 7451)
    http: AddressSetting = Address("127.0.0.1", 7452)
    state: RelativePath | None = None
    late_after: Annotated[float, Field(ge=1)] = 2.0  # s of silence
    offline_after: Annotated[float, Field(ge=1)] = 4.5
    insecure: bool = False
    sites: dict[Name, SiteEntry] = {}
    nodes: Annotated[dict[Name, NodeEntry], Field(max_length=MOST_NODES)] = {}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.late_after > self.offline_after:
            raise ValueError(f"late_after ({self.late_after:g} s) must not exceed offline_after")
        if len({self.listen, self.publish, self.http}) < 3:
            raise ValueError("listen, publish and http each need a port of their own")
        for key, address in (("listen", self.listen), ("publish", self.publish), ("http", self.http)):
            if not address.is_loopback and not self.insecure:
                raise ValueError(f"{key}: {address} is open to the network; set insecure = true to allow it")
        return self


@dataclass(frozen=True)
class GatewaySetup:
    path: Path
    settings: GatewaySettings
    sites: dict[str, Site]

    @property
    def state(self) -> Path:
        return self.settings.state or self.path.parent / "state" / "gateway"

    @property
    def store(self) -> Path:
        return self.state / "store.sqlite"

    @property
    def expected(self) -> dict[str, str]:
        """The site of each node that the file lists."""
        return {name: node.site for name, node in self.settings.nodes.items()}


def load_gateway(path: Path) -> GatewaySetup:
    settings = load(GatewaySettings, path)
    sites = {name: load(Site, entry.file) for name, entry in settings.sites.items()}
    for name, site in sites.items():
        if site.name != name:
            raise InputError(f"{path}: sites.{name}: its file names the site {site.name!r}; use the same name in both")
    for name, node in settings.nodes.items():
        if node.site not in sites and (mend := suggest(node.site, sites)).startswith("did you mean"):
            raise InputError(f"{path}: nodes.{name}.site: {node.site!r} is not under [sites]; add it, or {mend}")
    return GatewaySetup(path, settings, sites)
