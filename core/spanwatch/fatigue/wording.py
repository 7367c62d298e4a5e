"""Put a detail's assessment and its assumptions into words, which are the same wherever they are shown."""

from spanwatch.fatigue.assessment import Assessment
from spanwatch.fatigue.damage import cut_off, modulus, stress_per_strain, threshold
from spanwatch.results.units import Units, for_people
from spanwatch.settings.fatigue import Detail

_LONGEST_LIFE = 200  # years; nobody knows the traffic beyond that, so a longer life is not spelt out
_LARGEST_LIKELY_STRAIN = 3000e-6  # a range of 600 MPa, which no traffic causes
_DURATIONS = ((86_400, "days"), (3600, "h"), (60, "min"))


def number_text(value: float) -> str:
    """Give a number to three digits, and a large one without an exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 1000 else f"{rounded:g}"


def count_text(cycles: float) -> str:
    """Give a count of cycles in full, with its half if it has one."""
    return f"{cycles:,.1f}".removesuffix(".0")


def duration_text(seconds: float) -> str:
    """Give a duration in the largest unit of which it has at least two."""
    size, unit = next(((size, unit) for size, unit in _DURATIONS if seconds >= 2 * size), (1, "s"))
    return f"{number_text(seconds / size)} {unit}"


def stress_text(pascals: float, units: Units) -> str:
    """Give a stress in MPa or in ksi."""
    name, factor = for_people("Pa", units, "MPa")
    return f"{number_text(pascals * factor)} {name}"


def category_text(detail: Detail) -> str:
    """Give the category with the name of its code."""
    return f"{'AASHTO' if detail.is_aashto else 'Eurocode'} {detail.category}"


def life_text(found: Assessment) -> str:
    """Say in a few words how long the detail has left. It is never said flatly while too little has been observed."""
    if not found.observed:
        return "not known"
    return f"{_years_text(found)} (provisional)" if found.is_short else _years_text(found)


def _years_text(found: Assessment) -> str:
    if found.years_left is None:
        return "unlimited so far"
    if found.years_left == 0:
        return "used up"
    if found.years_left > _LONGEST_LIFE:
        return f"over {_LONGEST_LIFE} years" + (" if new" if found.past_damage is None else "")
    years = f"{float(f'{found.years_left:.2g}'):g} years"
    return f"at most {years}" if found.past_damage is None else f"about {years}"


def cautions(detail: Detail, found: Assessment, units: Units) -> list[str]:
    """Give the reasons not to rely on an assessment, as sentences."""
    if not found.observed:
        return [f"Nothing has been counted on {detail.gauge}."]
    said = []
    if found.is_short:
        said.append(f"Only {duration_text(found.observed)} observed: rates and life need a week of traffic at least.")
    if found.past_damage is None and not found.is_unlimited:
        fix = "the record has no dates" if detail.opened else "set `opened` or `past_damage`"
        said.append(f"The damage before counting began is not known, and is left out; {fix}.")
    if (found.largest_range or 0) > _LARGEST_LIKELY_STRAIN * stress_per_strain(detail):
        said.append(f"{detail.gauge} had a range that would yield steel. If it was faulty then, set `since`.")
    if found.gate > found.cut_off:
        said.append(f"The gate hides ranges up to {stress_text(found.gate, units)}, which would count.")
    return said


def assumptions(detail: Detail, units: Units) -> list[str]:
    """Give all that an assessment of the detail assumes, as sentences."""
    stress = (
        f"Nominal stress is the strain of {detail.gauge} times a modulus of {stress_text(modulus(detail), units)} "
        f"and a factor of {detail.factor:g}. Every range counts in full, also in compression."
    )
    traffic = f"grows by {100 * detail.growth:g} % a year" if detail.growth else "stays as it was observed"
    said = [stress, *_curve(detail, units), f"Traffic {traffic}, and was alike while the gauge was not observed."]
    if detail.past_damage is not None:
        said.append(f"The damage before counting began is {detail.past_damage:g}, as stated.")
    if detail.since:
        said.append(f"Stored cycles before {detail.since:%Y-%m-%d %H:%M %Z} are left out.")
    if detail.opened:
        said.append(f"The same traffic{', less that growth,' if detail.growth else ''} has run since {detail.opened}.")
    return [*said, "Life ends when Miner's sum reaches 1."]


def _curve(detail: Detail, units: Units) -> list[str]:
    limit = stress_text(threshold(detail), units)
    least = stress_text(cut_off(detail), units)
    if detail.is_aashto:
        return [
            f"AASHTO category {detail.category} has slope 3, with Rs = {detail.rs:g} on the range and a resistance "
            f"factor of {detail.resistance_factor:g}.",
            f"Only ranges above {least} count, which is {detail.truncation:g} of the threshold of {limit}.",
            f"Life is unlimited while the largest range, and {detail.peak_ratio:g} times the effective one, are within "
            "the threshold.",
        ]
    return [
        f"Eurocode category {detail.category}, divided by γMf = {detail.partial_factor:g}, has slope 3 down to {limit} "
        "and slope 5 below.",
        f"Only ranges above the cut-off of {least} count, and the effective range is their cubic mean.",
        f"Life is unlimited while no range passes {limit}.",
    ]


def figures_text(found: Assessment, units: Units) -> str:
    """Give an assessment's figures as one line."""
    least = stress_text(found.cut_off, units)
    if found.effective_range is None:
        counted = f"no cycle above {least}"
    else:
        counted = (
            f"{count_text(found.cycles)} cycles above {least}, {number_text(found.cycles_a_day or 0)} a day; "
            f"effective range {stress_text(found.effective_range, units)}, with any Rs; damage {found.damage:.3g}"
        )
    return f"{counted} in {duration_text(found.observed)}; life left: {life_text(found)}"
