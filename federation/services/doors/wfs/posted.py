"""Turns a request in XML into the parameters that say the same, so that one reader serves GET and POST."""

from collections.abc import Iterator

from lxml import etree

from awm.errors import BadInput
from awm.formats import xml
from awm.formats.xml import Element
from federation.services.doors.parameters import BadParameter

Pairs = Iterator[tuple[str, str]]


def parameters_of(body: bytes) -> list[tuple[str, str]]:
    try:
        return list(_request(xml.parse(body)))
    except BadParameter:
        raise
    except BadInput as error:
        raise BadParameter(str(error), None, "OperationParsingFailed") from None


def _request(root: Element) -> Pairs:
    yield from _attributes(root)
    yield "request", xml.name_of(root)
    yield "acceptVersions", _texts(root, "{*}AcceptVersions/{*}Version")
    yield "typeNames", _texts(root, "{*}TypeName")
    yield "storedQuery_id", _texts(root, "{*}StoredQueryId")
    queries = [dict(_query(query)) for query in root.iterfind("{*}Query")]
    for stored in root.iterfind("{*}StoredQuery"):
        given = {xml.required(one, "name"): xml.text_of(one) for one in stored.iterfind("{*}Parameter")}
        queries.append({**given, "storedQuery_id": xml.required(stored, "id")})
    names = [query.pop("typenames", "") for query in queries]
    if any(query != queries[0] for query in queries):
        raise BadParameter(
            "queries that differ in more than their type need a request each", "Query", "OptionNotSupported"
        )
    yield "typeNames", ",".join(name for listed in names for name in listed.split())
    yield from queries[0].items() if queries else ()


def _query(query: Element) -> Pairs:
    for key, value in _attributes(query):
        if key in ("typenames", "typename"):
            yield "typenames", value
        elif key != "handle":
            yield key, value
    yield "propertyName", _texts(query, "{*}PropertyName")
    for child in xml.children(query):
        if xml.name_of(child) == "Filter":
            yield "filter", etree.tostring(child, encoding="unicode", with_tail=False)
        elif xml.name_of(child) == "SortBy":
            yield "sortBy", ",".join(" ".join(part.text or "" for part in key) for key in child)
        elif xml.name_of(child) != "PropertyName":
            raise xml.unexpected(child, ["PropertyName", "Filter", "SortBy"])


def _attributes(element: Element) -> Pairs:
    return ((key.lower(), value) for key, value in element.items() if not key.startswith("{"))


def _texts(element: Element, path: str) -> str:
    return ",".join(xml.text_of(found).strip() for found in element.iterfind(path))
