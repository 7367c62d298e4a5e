"""Read lengths, weights, moments and stiffnesses as engineers write them, such as "82 ft", 82'-6" or "900 kip ft".

Text becomes the number that would stand bare under the same key, so nothing beyond the settings sees it. The
arithmetic is exact, and so "82 ft" and 24.9936 are the very same setting.
"""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any

from pydantic import BeforeValidator

_INCH = Fraction("0.0254")  # m
_FOOT = 12 * _INCH
_POUND = Fraction("4.4482216152605")  # N
_GRAVITY = Fraction("9.80665")  # m/s²
_LONGEST_TEXT = 60  # characters, which also bounds the size of a number

_LENGTHS = {"m": Fraction(1), "cm": Fraction(1, 100), "mm": Fraction(1, 1000), "ft": _FOOT, "in": _INCH}
_FORCES = {"n": Fraction(1), "kn": Fraction(10**3), "mn": Fraction(10**6), "lb": _POUND, "kip": 1000 * _POUND}

# Each pattern is replaced in turn, in text of lower case.
_SPELLINGS = (
    (r"[’‘′]", "'"),
    (r"[”“″]|''", '"'),
    (r"[−–]", "-"),
    (r"'|(?<![a-z])(feet|foot|ft\.)", "ft"),
    (r'"|(?<![a-z])(inches|inch|in\.)', "in"),
    (r"millimet(re|er)s?", "mm"),
    (r"centimet(re|er)s?", "cm"),
    (r"met(re|er)s?", "m"),
    (r"(?<![a-z])(kips|k)(?![a-z])", "kip"),
    (r"lbf|lbs", "lb"),
)
_DECIMAL = r"(?:[1-9]\d{0,2}(?:,\d{3})+\.\d*|\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?"
_FRACTION = r"(?:\d+[ -])?\d+/[1-9]\d*"  # as in 3/4 and 6 1/2
_NUMBER = rf"(?:{_FRACTION}|{_DECIMAL})"
_WITH_UNIT = re.compile(rf"([+-]?)({_NUMBER}) ?([a-z].*)")
_FEET_AND_INCHES = re.compile(rf"([+-]?)(\d+) ?ft ?-? ?({_NUMBER}) ?(?:in)?")


def _products(power: int) -> dict[str, Fraction]:
    """Give each force times each length to that power in SI, under names such as "kipft", "ftkip" and "knm2"."""
    exponent = "" if power == 1 else str(power)
    products = {}
    for force, newtons in _FORCES.items():
        for length, metres in _LENGTHS.items():
            products[f"{force}{length}{exponent}"] = newtons * metres**power
            if length in ("ft", "in"):  # "mn" must not be read as metres times newtons
                products[f"{length}{exponent}{force}"] = newtons * metres**power
    return products


def _normalised(text: str) -> str:
    """Give the text in lower case, with single spaces, plain fractions, and one spelling for each unit."""
    spaced = re.sub(r"([¼-¾⅐-⅞])", r" \1", text)  # or else 6½ would become 61/2
    plain = unicodedata.normalize("NFKC", spaced).replace("⁄", "/").lower()
    for pattern, spelling in _SPELLINGS:
        plain = re.sub(pattern, spelling, plain)
    return " ".join(plain.split())


def _number(text: str) -> Fraction:
    """Give the value of text that matches `_NUMBER`."""
    if "/" in text:
        return sum(map(Fraction, re.split("[ -]", text)), Fraction(0))
    return Fraction(text.replace(",", ""))


@dataclass(frozen=True)
class Quantity:
    """This is what a key measures: the units that it may be given in, and the one that a bare number has."""

    units: dict[str, Fraction]  # each in SI, under its name without spaces or signs
    bare: str  # one of those
    advice: str  # ends the message about text that cannot be read

    def read(self, given: Any) -> Any:
        """Give text as a number in the bare unit, or raise ValueError. Anything else is passed on as it is."""
        if not isinstance(given, str):
            return given
        value, _ = self._parse(given)
        return float(value / self.units[self.bare])

    def written_like(self, number: float, model: str) -> str:
        """Write a number of the bare unit as text, in the unit of the text `model`."""
        if self.read(model) == number:
            return model
        _, unit = self._parse(model)
        return f"{number * float(self.units[self.bare] / self.units[unit]):.5g} {unit}"

    def _parse(self, given: str) -> tuple[Fraction, str]:
        """Give the text's value in SI, and the name of its unit."""
        text = _normalised(given) if len(given) <= _LONGEST_TEXT else ""
        mixed = _FEET_AND_INCHES.fullmatch(text)
        if mixed and "ft" in self.units:
            sign, feet, inches = mixed.groups()
            if _number(inches) >= 12:
                raise ValueError(f"{given!r} has 12 inches or more after its feet; check it")
            length = int(feet) * _FOOT + _number(inches) * _INCH
            return (-length if sign == "-" else length), "ft"
        simple = _WITH_UNIT.fullmatch(text)
        if simple:
            sign, number, spelt = simple.groups()
            unit = re.sub(r"[ ·⋅*^.-]+(?=\w)", "", spelt)
            if unit in self.units:
                value = _number(number) * self.units[unit]
                return (-value if sign == "-" else value), unit
        comma = ", with a decimal point and no comma" if "," in given else ""
        raise ValueError(f"{given[:_LONGEST_TEXT]!r} {self.advice}{comma}")


_LENGTH_ADVICE = "is no length; give a bare number of {}, or text in m, cm, mm, ft or in, such as {}"
METRES = Quantity(_LENGTHS, "m", _LENGTH_ADVICE.format("metres", '"82 ft" or "82 ft 6 in"'))
MILLIMETRES = Quantity(_LENGTHS, "mm", _LENGTH_ADVICE.format("millimetres", '"1.2 in"'))
KILONEWTON_METRES = Quantity(
    _products(1), "knm", 'is no moment; give a bare number of kN m, or text such as "900 kip ft" or "1.2 MN m"'
)
# A weight may also be given as a mass. A "ton" is refused, as there are three of them.
KILONEWTONS = Quantity(
    _FORCES | {"kg": _GRAVITY, "t": 1000 * _GRAVITY, "tonne": 1000 * _GRAVITY, "tonnes": 1000 * _GRAVITY},
    "kn",
    'is no weight; give a bare number of kN, or text in kN, t, kg, kip or lb, such as "44 t" or "80 kip"',
)
NEWTON_SQUARE_METRES = Quantity(
    _products(2), "nm2", 'is no EI; give a bare number of N m², or text such as "3e9 kip in2" or "9000 MN m2"'
)
_PSI = _POUND / _INCH**2  # Pa
MEGAPASCALS = Quantity(
    {"mpa": Fraction(10**6), "n/mm2": Fraction(10**6), "gpa": Fraction(10**9), "psi": _PSI, "ksi": 1000 * _PSI},
    "mpa",
    'is no modulus; give a bare number of MPa, or text such as "200 GPa" or "29000 ksi"',
)

InMetres = BeforeValidator(METRES.read)
InMillimetres = BeforeValidator(MILLIMETRES.read)
InKilonewtonMetres = BeforeValidator(KILONEWTON_METRES.read)
InKilonewtons = BeforeValidator(KILONEWTONS.read)
InNewtonSquareMetres = BeforeValidator(NEWTON_SQUARE_METRES.read)

Metres = Annotated[float, InMetres]
