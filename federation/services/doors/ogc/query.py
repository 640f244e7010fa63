"""Reads the parameters of a request for items."""

from collections.abc import Iterable, Iterator

from awm.errors import BadInput, quoted, suggest
from awm.geometry.crs import WGS84, Crs, parse_crs
from awm.model.classes import STANDARD
from awm.model.values import as_time
from awm.query.conditions import Compare, Condition, IsNull, Or, all_of
from awm.query.tree import Select
from federation.services.doors import places
from federation.services.doors.filters import cql
from federation.services.doors.filters.properties import Properties
from federation.services.doors.parameters import PARTIAL, Parameters, blaming

DEFAULT_LIMIT = 1000
TIMES = sorted({name for own in STANDARD.values() for name, kind in own.attributes.items() if kind == "dateTime"})
PARAMETERS = (
    *("f", "limit", "offset", "cursor", "bbox", "bbox-crs", "datetime", "crs", "sortby", "properties"),
    *("filter", "filter-lang", "filter-crs", PARTIAL),
)


def read_select(pairs: Iterable[tuple[str, str]], known: Properties, *, strict: bool) -> Select:
    """Any parameter that is not the API's own is a property, with the value that it must have."""
    pairs = list(pairs)
    parameters = own_parameters(pairs)
    conditions = list(_conditions(parameters, known))
    for name, value in pairs:
        if name not in PARAMETERS:
            try:
                conditions.append(known.compare(name, "equal", value))
            except BadInput:
                advice = suggest(name, [*PARAMETERS, *known.types[0].fields])
                raise BadInput(f"{quoted(name)} is neither a parameter nor a property{advice}") from None
    with blaming("sortby"):
        order = known.order((key.lstrip("+-"), key[0] == "-") for key in names(parameters.get("sortby")))
    types = tuple(own.name for own in known.types)
    return Select(types, all_of(conditions), order=order, cursor=parameters.get("cursor"), strict=strict)


def own_parameters(pairs: Iterable[tuple[str, str]]) -> Parameters:
    return Parameters((name, value) for name, value in pairs if name in PARAMETERS)


def names(text: str | None) -> list[str]:
    return [name.strip() for name in (text or "").split(",") if name.strip()]


def crs_in(parameters: Parameters, name: str) -> Crs:
    with blaming(name):
        return parse_crs(text.strip("<>")) if (text := parameters.get(name)) else WGS84


def _conditions(parameters: Parameters, known: Properties) -> Iterator[Condition]:
    box_crs, filter_crs = crs_in(parameters, "bbox-crs"), crs_in(parameters, "filter-crs")
    language = parameters.choice("filter-lang", (*cql.LANGUAGES, "cql-text"), cql.LANGUAGES[0])
    if text := parameters.get("bbox"):
        with blaming("bbox"):
            yield places.meeting(places.corners_of(text), box_crs)
    if text := parameters.get("datetime"):
        with blaming("datetime"):
            yield _during(text)
    if text := parameters.get("filter"):
        with blaming("filter"):
            yield cql.read_filter(text, language, known, filter_crs)


def _during(text: str) -> Condition:
    """An object without a time matches any, as the standard asks."""
    # The plus of a time zone arrives as a space where a client has not encoded it.
    ends = text.replace(" ", "+").split("/")
    if len(ends) == 1 and "T" not in text.upper():
        ends = [text, f"{text}T23:59:59.999999"]
    first, last = (None if end in ("", "..") and len(ends) == 2 else end for end in (ends[0], ends[-1]))
    times = [as_time(end.upper()) for end in (first, last) if end is not None]
    if len(ends) > 2 or None in times:
        raise BadInput(f"expected a time like 2026-01-26T08:00:00Z, or two with a slash between, not {quoted(text)}")
    if times != sorted(filter(None, times)):
        raise BadInput(f"{quoted(text)} ends before it starts")
    limits = (("greaterOrEqual", first), ("lessOrEqual", last))
    return all_of(
        Or((IsNull(name), Compare(name, comparison, end.upper())))
        for name in TIMES
        for comparison, end in limits
        if end
    )
