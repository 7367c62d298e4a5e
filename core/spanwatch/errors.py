"""The error that a user can fix, and help in wording it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

_MOST_LISTED = 20  # choices in one message
_SHORTEST_PREFIX = 3  # characters; a shorter word begins too many choices to point to one


class InputError(ValueError):
    """This is raised for bad settings or data. The message names the file, the place and the fix."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Word the fix for a `word` that is none of `choices`: name the nearest one, or else list them."""
    known = {choice.lower(): choice for choice in choices}
    near = get_close_matches(word.lower(), known, n=1)
    if not near and len(word) >= _SHORTEST_PREFIX:
        near = [choice for choice in known if choice.startswith(word.lower())]
    if near:
        return f"did you mean {known[near[0]]!r}?"
    if not known:
        return "there is none to choose from"
    listed = ", ".join(map(repr, list(known.values())[:_MOST_LISTED]))
    if len(known) > _MOST_LISTED:
        listed += ", ..."
    return f"choose from {listed}"


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put `place` before the message of an InputError from code that does not know which file it works on."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
