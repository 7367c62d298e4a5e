"""How a derived result is declared.

A derived result is a row of values with a time, such as a minute's mean temperature. Its declaration alone gives
it a key in batches, a table in the store, a route, a topic, a flag of `export`, and a table in the report.
"""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar, get_args

from pydantic import BaseModel, ConfigDict

from spanwatch.results.fields import CHECKED, Instant, Measured
from spanwatch.results.units import Units, for_people


@dataclass(frozen=True)
class ResultKind:
    """What is said of a kind of result beside its fields."""

    name: str  # a plural of lower-case letters, which names its key, table, route, topic and flag
    title: str  # for people
    subject: tuple[str, ...]  # the fields that say what a row is of; a later row of that subject and time replaces it
    by_node: bool = True  # each node has rows of its own, as several may report on one subject
    offline: bool = True  # the pipeline gives it, and so `estimate` can write it

    @property
    def identity(self) -> tuple[str, ...]:
        """The columns that tell the rows of one site and time apart."""
        return ("node", *self.subject) if self.by_node else self.subject


@dataclass(frozen=True)
class ResultField:
    """One field of a result, as the store and the outputs need to know it."""

    name: str
    type: object  # int, float or str
    unit: str | None  # SI; None unless it is a measurement
    least: float | None
    is_time: bool = False
    shown_as: str | None = None  # see `Measured`
    may_be_none: bool = False

    def title_in(self, units: Units) -> str:
        """Give its name for people, with the unit that they are shown it in."""
        name = self.name.replace("_", " ")
        if units == "us":
            name = name.replace("celsius", "fahrenheit")
        return (
            f"{name} [{for_people(self.unit or '', units, self.shown_as)[0]}]" if self.unit or self.shown_as else name
        )


class DerivedResult(BaseModel):
    """One row of a result. Its fields are int, float or str, in SI. A float may be None where it is not known.

    Every result has a `time` in nanoseconds. A field called `quality` holds flags, and is shown as text.
    """

    model_config = CHECKED | ConfigDict(frozen=True)
    kind: ClassVar[ResultKind]


class WithdrawableResult(DerivedResult):
    """A result whose time is itself an estimate, so that a better row cannot replace it by its key.

    It is sent again with `withdrawn` set, which removes it. That field is no column of the store or of a file.
    """

    withdrawn: bool = False

    @property
    def key(self) -> tuple[str, int, tuple[object, ...]]:
        """What a row shares with one that replaces or withdraws it: its kind, its time and its subject."""
        fields = vars(self)
        return self.kind.name, fields["time"], tuple(fields[name] for name in self.kind.subject)


@cache
def fields_of(result: type[DerivedResult]) -> tuple[ResultField, ...]:
    """Describe a result's fields, in the order of their declaration."""
    if "time" not in result.model_fields:
        raise TypeError(f"{result.__name__}: a result needs the field `time`")
    found = []
    for name, field in result.model_fields.items():
        if name in ("site", "node"):
            raise TypeError(f"{result.__name__}.{name}: the gateway adds that to every result; choose another name")
        if name == "withdrawn" and issubclass(result, WithdrawableResult):
            continue
        # The bounds of a float that may be None stay inside its annotation.
        options = [get_args(each)[0] if get_args(each) else each for each in get_args(field.annotation)]
        may_be_none = options == [float, type(None)]
        plain = float if may_be_none else field.annotation
        if plain not in (int, float, str):
            raise TypeError(f"{result.__name__}.{name}: a field of a result is an int, a float or a str")
        measured = next((mark for mark in field.metadata if isinstance(mark, Measured)), None)
        unit = measured.unit if measured else None
        shown_as = measured.shown_as if measured else None
        least = next((mark.ge for mark in field.metadata if hasattr(mark, "ge")), None)
        is_time = Instant() in field.metadata
        found.append(ResultField(name, plain, unit, least, is_time, shown_as, may_be_none))
    return tuple(found)
