"""Follow points through changes of name. What is stored keeps the name that it came with."""

import sqlite3

from spanwatch.settings.site import Site
from spanwatch_gateway.store.results import has_table


def present_names(db: sqlite3.Connection, site: str) -> dict[str, str]:
    """Give the name that a point has now, for each name that one had before."""
    if not has_table(db, "renames"):
        return {}
    return dict(db.execute("SELECT former, present FROM renames WHERE site = ?", (site,)))


def note_renames(db: sqlite3.Connection, before: Site | None, after: Site) -> None:
    """Note the points that have a new name since a node's settings were `before`, and those that list former names."""
    renamed = _found_by_place(before, after) if before and before.name == after.name else {}
    renamed |= {former: name for name, point in after.points.items() for former in point.formerly}
    added = after.points.keys() - before.points.keys() if before else ()
    db.executemany("DELETE FROM renames WHERE site = ? AND former = ?", [(after.name, name) for name in added])
    for former, present in renamed.items():
        db.execute("DELETE FROM renames WHERE site = ? AND former = ?", (after.name, present))
        db.execute("UPDATE renames SET present = ? WHERE site = ? AND present = ?", (present, after.name, former))
        db.execute("REPLACE INTO renames VALUES (?, ?, ?)", (after.name, former, present))


def _found_by_place(before: Site, after: Site) -> dict[str, str]:
    """Pair each point that has gone with the new one at the very same place, where there is just one of each."""
    gone = _by_place(before, without=after)
    new = _by_place(after, without=before)
    places = [place for place in gone if len(gone[place]) == len(new.get(place, [])) == 1]
    return {gone[place][0]: new[place][0] for place in places}


def _by_place(site: Site, without: Site) -> dict[object, list[str]]:
    """List the points that only `site` has by their place. Those without one are left out."""
    points: dict[object, list[str]] = {}
    for name, point in site.points.items():
        places = tuple(_place(site, each) for each in point.between or [name])
        if name not in without.points and None not in places:
            points.setdefault(places, []).append(name)
    return points


def _place(site: Site, point: str) -> object:
    """Give a point's place, or else the channel that it is at, or else None."""
    place = site.place_of(point)
    return site.points[point].at if place.x is None else place
