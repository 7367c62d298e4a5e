"""Make the report's table for each derived result, which follows from its declaration."""

from dataclasses import dataclass

from spanwatch.results.cycles import HourOfCycles
from spanwatch.results.declaration import ResultField, ResultKind, fields_of
from spanwatch.results.derived import DERIVED_RESULTS, Agreement, Doubt
from spanwatch.results.vehicles import GirderShare, NeutralAxis, StrainRange, Vehicle
from spanwatch_gateway.store.filters import Filter
from spanwatch_gateway.store.opening import Connection
from spanwatch_gateway.store.results import ResultSummary, summarise_results

_WITH_OWN_SECTION = (Agreement, Doubt, Vehicle, GirderShare, NeutralAxis, StrainRange, HourOfCycles)


@dataclass(frozen=True)
class ResultFacts:
    """These facts cover one kind of result over the report's period, with a summary for each of its subjects."""

    kind: ResultKind
    measures: list[ResultField]
    summaries: list[ResultSummary]


def result_facts(db: Connection, wanted: Filter) -> list[ResultFacts]:
    """Give the facts of each kind that has results in the period."""
    found = []
    for result in DERIVED_RESULTS:
        if result in _WITH_OWN_SECTION:
            continue
        summaries = summarise_results(db, result, wanted)
        if summaries:
            measures = [field for field in fields_of(result) if field.unit is not None]
            found.append(ResultFacts(result.kind, measures, summaries))
    return found
