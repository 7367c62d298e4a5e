"""Carry a site's settings in parts, if they are too long for a hello. Results then need not wait for them."""

import zlib

from spanwatch.errors import InputError
from spanwatch.wire.messages import SitePart
from spanwatch.wire.packing import WireError

LARGEST_SITE = 16 * 2**20  # bytes of JSON: four times the largest settings file, as JSON spells numbers out
LONGEST_IN_HELLO = 8192  # bytes of JSON; a second at 64 kbit/s
_PART = 8192  # bytes


class SiteParts:
    """This cuts a site's settings, given as JSON, into parts. It raises InputError if they are too large."""

    def __init__(self, site: str) -> None:
        data = site.encode()
        if len(data) > LARGEST_SITE:
            raise InputError(
                f"the site's settings make {len(data) / 2**20:.1f} MiB of JSON, and a gateway takes "
                f"{LARGEST_SITE // 2**20} MiB at most; list fewer modes, or split the site"
            )
        self._packed = zlib.compress(data)

    def at(self, offset: int) -> SitePart:
        return SitePart(offset=offset, total=len(self._packed), data=self._packed[offset : offset + _PART])


class SiteAssembly:
    """An assembly joins the parts of the settings that have this hash."""

    def __init__(self, settings: str) -> None:
        self.settings = settings
        self._packed = bytearray()
        self._total = 0  # bytes

    @property
    def wanted(self) -> int:
        """Give the offset of the next part."""
        return len(self._packed)

    def add(self, part: SitePart) -> str | None:
        """Take a part if it is the next, and give the JSON once it is whole. Raise `WireError` if that is not valid."""
        if not part.offset + len(part.data) <= part.total <= LARGEST_SITE:
            raise WireError(f"a site's settings have {LARGEST_SITE // 2**20} MiB at most, and each part lies in them")
        if part.total != self._total:  # a node may have restarted with another file that has the same settings
            self._packed.clear()
            self._total = part.total
        if part.offset != self.wanted:
            return None
        self._packed += part.data
        if self.wanted < part.total:
            return None
        reader = zlib.decompressobj()
        try:
            site = reader.decompress(self._packed, LARGEST_SITE + 1).decode()
        except (zlib.error, UnicodeDecodeError) as error:
            raise WireError(f"the site's settings are damaged: {error}") from None
        finally:
            self._packed.clear()
        if not reader.eof:
            raise WireError("the site's settings are cut short, or too long")
        return site
