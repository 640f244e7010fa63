"""How far back a source can answer. One that cannot says so, and never answers with the present instead."""

from collections.abc import Iterable

from awm.errors import BadInput
from awm.model.areas import AugmentedArea, Description
from awm.query.tree import AsOf
from awm.time.instants import iso
from awm.versions.kept import STILL

NO_HISTORY = "it keeps no history, so it cannot answer about another time"


def refuse_past(as_of: AsOf | None, name: str) -> None:
    """Refuse a request about another time, on behalf of a source that knows only the present."""
    if as_of:
        raise BadInput(f"{name!r} keeps no history, so it cannot answer with validAt or knownAt")


def lacks_history(description: Description) -> bool:
    """Tell whether a server is not to be asked about another time. A node speaks for its own servers."""
    return not description.node and (description.plain or not any(area.history for area in description.areas))


def gap_in(area: AugmentedArea, as_of: AsOf) -> str | None:
    """Say why an area cannot answer about a time, or return None if it can."""
    if as_of.known_s is None or as_of.known_s == STILL:
        return None
    if area.history is None or not area.keeps_versions:
        return f"area {area.name!r} keeps no earlier versions"
    if area.history.since_s is not None and as_of.known_s < area.history.since_s:
        return f"area {area.name!r} has no record of what it knew before {iso(area.history.since_s)}"
    return None


def gaps_in(areas: Iterable[AugmentedArea], as_of: AsOf) -> str | None:
    return "; ".join(gap for area in areas if (gap := gap_in(area, as_of))) or None
