"""Collect the settings of sites that are too large for a hello."""

from spanwatch.wire.messages import Hello, SitePart
from spanwatch.wire.site_parts import SiteAssembly


class SiteTransfers:
    """This holds what has come of each node's settings, so that a new connection goes on where the last broke off."""

    def __init__(self) -> None:
        self._assemblies: dict[str, SiteAssembly] = {}  # by node

    def completed(self, hello: Hello, last: Hello | None) -> Hello:
        """Give the hello with the settings of the node's `last`, if it leaves out the same. Else they are wanted."""
        if not hello.site and last and last.settings == hello.settings:
            hello = hello.model_copy(update={"site": last.site})
        assembly = self._assemblies.get(hello.node)
        if hello.site:
            self._assemblies.pop(hello.node, None)
        elif assembly is None or assembly.settings != hello.settings:
            self._assemblies[hello.node] = SiteAssembly(hello.settings)
        return hello

    def wanted(self, node: str) -> int | None:
        """Give the offset of the part that the node is to send next, if any."""
        assembly = self._assemblies.get(node)
        return assembly.wanted if assembly else None

    def add(self, hello: Hello, part: SitePart) -> Hello:
        """Take a part, and give the node's hello, with its settings if they are now whole."""
        assembly = self._assemblies.get(hello.node)
        site = assembly.add(part) if assembly else None
        if site is None:
            return hello
        del self._assemblies[hello.node]
        return hello.model_copy(update={"site": site})
