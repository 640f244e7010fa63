"""The attributes by which a request asks about another time."""

from awm.errors import BadInput, quoted
from awm.formats.xml import Element
from awm.model.values import as_time
from awm.query.tree import AsOf
from awm.time.instants import as_instant, iso

AS_OF_ATTRIBUTES = ("validAt", "knownAt")


def read_as_of(element: Element) -> AsOf | None:
    """Return None for the present."""
    valid_s, known_s = (_instant(element, name) for name in AS_OF_ATTRIBUTES)
    return None if valid_s is None and known_s is None else AsOf(valid_s, known_s)


def _instant(element: Element, name: str) -> float | None:
    if (text := element.get(name)) is None:
        return None
    if as_time(text) is None:
        raise BadInput(f"{name} must be an ISO 8601 time, not {quoted(text)}", line=element.sourceline)
    return as_instant(text)


def as_of_attributes(as_of: AsOf | None) -> dict[str, str]:
    times_s = (as_of.valid_s, as_of.known_s) if as_of else (None, None)
    return {name: iso(time_s) for name, time_s in zip(AS_OF_ATTRIBUTES, times_s, strict=True) if time_s is not None}
