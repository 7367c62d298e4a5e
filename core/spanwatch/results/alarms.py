"""Tell which events someone has to hear of."""

from spanwatch.results.events import WEIGHT_LIMIT, Event


def is_overweight(event: Event) -> bool:
    """Tell whether an event is of a truck over the weight limit. That is no exceedance, which is the bridge's own."""
    return event.kind == WEIGHT_LIMIT.name


def is_alarm(event: Event) -> bool:
    """Tell whether an event is of a limit or a warning level. It then goes ahead of all else, and fires an alert."""
    return event.is_exceedance or event.is_warning or is_overweight(event)
