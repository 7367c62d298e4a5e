"""Gather the facts of a period's trucks."""

from collections import Counter
from dataclasses import dataclass

from spanwatch.results.alarms import is_overweight
from spanwatch.results.events import Event
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.details import site_details
from spanwatch_gateway.store.filters import Filter
from spanwatch_gateway.store.opening import Connection
from spanwatch_gateway.store.truck_damage import TruckDamage, truck_damage
from spanwatch_gateway.store.trucks import TruckSummary, summarise_trucks


@dataclass(frozen=True)
class TruckFacts:
    """These facts cover the trucks of the report's period."""

    summary: TruckSummary | None  # of the node with most `ok` trucks
    overweight: list[Event]  # at all points, so that one truck may be among them several times
    overweight_count: int  # at the point that has most
    damage: dict[str, TruckDamage]  # by detail, for those that took any


def truck_facts(db: Connection, setup: GatewaySetup, wanted: Filter, events: list[Event]) -> TruckFacts:
    """Gather the facts of the site and the period that are `wanted`, which has these `events`."""
    overweight = [event for event in events if is_overweight(event)]
    by_point = Counter(event.point for event in overweight)
    site = str(wanted.equal["site"])
    details = site_details(db, setup, site)
    damage = {name: truck_damage(db, site, detail, wanted.start, wanted.end) for name, detail in details.items()}
    return TruckFacts(
        summary=summarise_trucks(db, setup, site, wanted.start, wanted.end),
        overweight=overweight,
        overweight_count=max(by_point.values(), default=0),
        damage={name: shares for name, shares in damage.items() if shares},
    )
