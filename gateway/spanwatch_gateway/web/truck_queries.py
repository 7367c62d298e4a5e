"""Answer the HTTP queries on trucks. docs/http.md describes them."""

from collections.abc import Mapping
from dataclasses import replace

from spanwatch.results.vehicles import Vehicle
from spanwatch.results.well_weighed import FLAWS
from spanwatch_gateway.settings import GatewaySetup
from spanwatch_gateway.store.opening import reading
from spanwatch_gateway.store.results import find_results
from spanwatch_gateway.store.trucks import summarise_trucks, with_event
from spanwatch_gateway.views import View, result_view
from spanwatch_gateway.web.parameters import Parameters

_EQUAL = ("site", "node", "point", "lane")
_LEAST = {"least_gross": "gross", "least_relative": "relative"}  # the column of each parameter


def vehicles(setup: GatewaySetup, given: Mapping[str, str]) -> list[View]:
    """Give a page of vehicles, each with the id of its deflection event."""
    query = Parameters(given, *_EQUAL, *_LEAST, "ok", "start", "end", "limit", "newest")
    query.whole("lane", 0)
    least = {column: query.number(name) for name, column in _LEAST.items() if name in query.given}
    wanted = replace(query.filter(*_EQUAL), least=least, without_flags=FLAWS if query.flag("ok") else 0)
    with reading(setup.store) as db:
        return [result_view(with_event(db, row)) for row in find_results(db, Vehicle, wanted, query.flag("newest"))]


def trucks(setup: GatewaySetup, given: Mapping[str, str]) -> View | None:
    """Give the summary and the trends of one node's trucks in a period, or None if there are none."""
    query = Parameters(given, "site", "node", "start", "end")
    with reading(setup.store) as db:
        summary = summarise_trucks(db, setup, query.text("site"), *query.period, query.given.get("node"))
    if summary is None:
        return None
    return vars(summary) | {
        "histogram": vars(summary.histogram),
        "lanes": list(map(vars, summary.lanes)),
        "heaviest": list(map(result_view, summary.heaviest)),
        "heaviest_flagged": list(map(result_view, summary.heaviest_flagged)),
        "trends": list(map(vars, summary.trends)),
    }
