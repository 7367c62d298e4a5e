"""Tell which trucks go into statistics."""

from spanwatch.results.quality import Quality, VehicleQuality

# These flags describe the installation, and are on all of its trucks alike.
_OF_THE_SITE = int(VehicleQuality.RELATIVE) | int(Quality.UNVERIFIED)
FLAWS = ~_OF_THE_SITE  # a mask of all other flags, those of later releases included


def is_well_weighed(quality: int) -> bool:
    """Tell whether a vehicle of this quality counts as `ok`, which it does with no flags but those of its site."""
    return not quality & FLAWS
