"""Reads the parameters of GetFeature and GetPropertyValue."""

import re
from dataclasses import dataclass

from awm.errors import BadInput, quoted
from awm.geometry.crs import Crs, parse_crs
from awm.model.classes import ROOT
from awm.query.conditions import Condition, all_of
from awm.query.tree import DEFAULT_PAGE, GEOMETRY, Order, Select
from federation.services.doors import places
from federation.services.doors.catalog import OTHERS, PROVENANCE, Catalog, FeatureType
from federation.services.doors.filters import fes
from federation.services.doors.filters.properties import Properties, has_id
from federation.services.doors.parameters import BadParameter, Parameters, blaming

BY_ID = "urn:ogc:def:query:OGC-WFS::GetFeatureById"
STORED_QUERIES = (BY_ID, "http://www.opengis.net/def/query/OGC-WFS/0/GetFeatureById")

_DIRECTIONS = {"": False, "ASC": False, "A": False, "DESC": True, "D": True}


@dataclass(frozen=True)
class FeatureQuery:
    select: Select
    types: tuple[FeatureType, ...]
    """Each object is written as the first of these that it is. With none, it is written as its own class."""
    crs: Crs
    columns: frozenset[str] | None
    """The names of the elements to write, or None for all."""
    start: int
    count: int
    by_id: bool


def read_query(parameters: Parameters, catalog: Catalog, *, strict: bool) -> FeatureQuery:
    by_id = parameters.get("storedQuery_id") is not None
    ids = parameters.get("resourceId", "featureId")
    if by_id:
        parameters.choice("storedQuery_id", STORED_QUERIES)
    elif ids is None and not listed(parameters.get("typeNames", "typeName")):
        raise BadParameter("the parameter typeNames is missing", "typeNames", "MissingParameterValue")
    if len(listed(parameters.get("aliases"))) > 1:
        raise BadParameter("joins are not supported here; AWQL has them", "aliases", "OptionNotSupported")
    types = types_of(parameters, catalog)
    known = Properties(catalog, types or (catalog.type_named(ROOT),))
    with blaming("srsName"):
        crs = places.official(parse_crs(parameters.get("srsName") or places.LATITUDE_FIRST.name))
    conditions = _conditions(parameters, known, crs)
    if by_id or ids:
        conditions.append(has_id([parameters.required("id")] if by_id else listed(ids)))
    with blaming("sortBy"):
        order = _order(listed(parameters.get("sortBy")), known)
    with blaming("propertyName"):
        names = listed(parameters.get("propertyName"))
        columns = frozenset(column(name, known) for name in names) if names and names != ["*"] else None
    cursor = parameters.get("cursor")
    select = Select(tuple(own.name for own in types), all_of(conditions), order=order, cursor=cursor, strict=strict)
    start, count = (
        parameters.whole("startIndex", default=0),
        parameters.whole("count", "maxFeatures", default=DEFAULT_PAGE),
    )
    return FeatureQuery(select, types, crs, columns, start, count, by_id)


def listed(text: str | None) -> list[str]:
    """Split a list. Brackets, which group its items by query, are passed over."""
    return [item.strip() for item in re.split(r"[(),]", text or "") if item.strip()]


def types_of(parameters: Parameters, catalog: Catalog) -> tuple[FeatureType, ...]:
    names = [name for name in listed(parameters.get("typeNames", "typeName")) if name != "schema-element"]
    with blaming("typeNames"):
        return tuple({own.name: own for own in map(catalog.type_named, names)}.values())


def column(reference: str, known: Properties) -> str:
    """Return the name of the element that a reference stands for."""
    if (name := known.referred(reference)) in (GEOMETRY, OTHERS, *PROVENANCE):
        return name
    attribute = known.attribute(name)
    return next((own.fields[attribute].element for own in known.types if attribute in own.fields), OTHERS)


def _conditions(parameters: Parameters, known: Properties, crs: Crs) -> list[Condition]:
    conditions = []
    if box := parameters.get("bbox"):
        with blaming("bbox"):
            conditions.append(_box(box, crs))
    if text := parameters.get("filter", "query"):  # OWSLib's name for it
        with blaming("filter"):
            if len(filters := set(re.split(r"(?<=>)\s*\)\s*\(\s*(?=<)", text.strip("() ")))) > 1:
                raise BadInput("queries with different filters need a request each")
            conditions.append(fes.read_filter(filters.pop(), known, crs))
    if parameters.get("cql_filter"):
        raise BadParameter(
            "CQL_FILTER is not supported; use FILTER, or CQL2 at /ogc", "cql_filter", "OptionNotSupported"
        )
    return conditions


def _box(text: str, asked: Crs) -> Condition:
    numbers, _, name = text.rpartition(",") if text.count(",") in (4, 6) else (text, "", "")
    corners = places.corners_of(numbers)
    return places.meeting(corners, parse_crs(name) if name else places.unnamed(corners, asked))


def _order(keys: list[str], known: Properties) -> tuple[Order, ...]:
    read = []
    for key in keys:
        name, _, direction = key.partition(" ")
        if (descending := _DIRECTIONS.get(direction.strip().upper())) is None:
            raise BadInput(f"a direction is ASC or DESC, not {quoted(direction)}")
        read.append((known.referred(name), descending))
    return known.order(read)
