"""`GET` and `POST /wfs`."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace
from urllib.parse import parse_qsl

import msgspec
from fastapi import APIRouter, Request, Response

from awm.errors import BadInput, NexusError, NotFound, TooLarge, quoted
from awm.formats.xml import tag
from awm.model.answers import Answer
from awm.model.classes import ROOT
from awm.model.objects import DECODED, Column
from awm.query.conditions import Not, all_of
from awm.query.tree import GEOMETRY, LARGEST_PAGE
from federation.services.doors import features
from federation.services.doors.catalog import OTHERS, Catalog, FeatureType
from federation.services.doors.documents import element, text, xml_response
from federation.services.doors.filters.properties import Properties
from federation.services.doors.parameters import INVALID, Addresses, BadParameter, Parameters, blaming
from federation.services.doors.reader import Reader
from federation.services.doors.wfs import capabilities, collection, gml, posted, schema
from federation.services.doors.wfs.capabilities import GML_FORMAT, OPERATIONS, OWS, VERSIONS
from federation.services.doors.wfs.collection import Paging
from federation.services.doors.wfs.query import STORED_QUERIES, FeatureQuery, column, listed, read_query, types_of
from service_interface.bodies import read_body
from service_interface.guard import Shortcut, Shortcuts
from service_interface.renderers import answer_headers
from service_interface.slices import SlicedResponse
from service_interface.statuses import status_of
from service_interface.work import MANY_BYTES, MANY_OBJECTS, off_loop_if

_LARGEST_BODY = 8 * 2**20
_GML_FORMATS = (
    *(GML_FORMAT, "application/gml+xml", "text/xml; subtype=gml/3.2", "text/xml; subtype=gml/3.2.1"),
    *("text/xml", "application/xml", "gml32"),
)
_JSON_FORMATS = (features.GEOJSON, "application/json", "geojson", "json")


def wfs_router(reader: Reader, shortcuts: Shortcuts) -> APIRouter:
    router = APIRouter()

    @router.get("/wfs", summary="WFS 2.0")
    @router.post("/wfs", summary="WFS 2.0, with the request in XML")
    async def wfs(request: Request) -> Response:
        try:
            parameters = Parameters([*request.query_params.multi_items(), *await _posted(request)])
            return await _Call(reader, await reader.catalog(), parameters, Addresses(request, parameters)).answer()
        except NexusError as error:
            return _report(error)

    shortcuts["GET", "/wfs"] = Shortcut(router.routes[0], lambda request, _: wfs(request))
    return router


async def _posted(request: Request) -> list[tuple[str, str]]:
    if request.method != "POST":
        return []
    body = await read_body(request, _LARGEST_BODY)
    # curl calls any body a form.
    if "form-urlencoded" in request.headers.get("content-type", "") and body[:1].isalpha():
        return parse_qsl(body.decode(errors="replace"))
    return await off_loop_if(len(body) > MANY_BYTES, posted.parameters_of, body)


def _report(error: NexusError) -> Response:
    if isinstance(error, BadParameter):
        code, locator = error.ogc_code, error.parameter
    else:
        codes = ((NotFound, "NotFound"), (BadInput, INVALID), (NexusError, "OperationProcessingFailed"))
        code, locator = next(code for kind, code in codes if isinstance(error, kind)), None
    exception = tag("ows:Exception", text("ows:ExceptionText", error), exceptionCode=code, locator=locator)
    report = element("ows:ExceptionReport", {"xmlns:ows": OWS, "version": VERSIONS[0]}, exception)
    return xml_response(report, status_of(error))


@dataclass(frozen=True)
class _Call:
    """One request."""

    reader: Reader
    catalog: Catalog
    parameters: Parameters
    addresses: Addresses

    async def answer(self) -> Response:
        parameters = self.parameters
        parameters.choice("service", ["WFS"], "WFS")
        operation = parameters.choice("request", OPERATIONS, ogc_code="OperationNotSupported")
        if operation == "GetCapabilities":
            return await self._capabilities()
        parameters.choice("version", VERSIONS, VERSIONS[0])
        match operation:
            case "DescribeFeatureType":
                types = types_of(parameters, self.catalog) or self.catalog.offered
                return xml_response(await asyncio.to_thread(schema.write_schema, types), media_type=GML_FORMAT)
            case "ListStoredQueries":
                return xml_response(capabilities.write_stored_queries(self.catalog))
            case "DescribeStoredQueries":
                parameters.choice("storedQuery_id", STORED_QUERIES, STORED_QUERIES[0])
                return xml_response(capabilities.write_stored_query_descriptions(self.catalog))
        heavy = len(parameters.get("filter") or "") > MANY_BYTES
        query = await off_loop_if(heavy, self._query, operation)
        return await self._objects(query, values=operation == "GetPropertyValue")

    async def _capabilities(self) -> Response:
        accepted = listed(self.parameters.get("acceptVersions"))
        if accepted and not set(accepted) & set(VERSIONS):
            message = f"this service speaks WFS {VERSIONS[0]}, not {quoted(', '.join(accepted))}"
            raise BadParameter(message, "acceptVersions", "VersionNegotiationFailed")
        address = self.addresses.prefix("/wfs")
        return xml_response(await asyncio.to_thread(capabilities.write_capabilities, self.catalog, address))

    def _query(self, operation: str) -> FeatureQuery:
        query = read_query(self.parameters, self.catalog, strict=self.reader.is_strict(self.parameters))
        if operation == "GetFeature":
            return query
        known = Properties(self.catalog, query.types or (self.catalog.type_named(ROOT),))
        with blaming("valueReference"):
            name = column(self.parameters.required("valueReference"), known)
            if name == OTHERS:
                raise BadInput(f"{quoted(self.parameters.get('valueReference'))} is no single column of this type")
            select = replace(query.select, where=all_of([query.select.where, Not(known.is_null(name))]))
        return replace(query, select=select, columns=frozenset([name]), types=known.types)

    async def _objects(self, query: FeatureQuery, *, values: bool) -> Response:
        form = self.parameters.choice("outputFormat", _GML_FORMATS + (() if values else _JSON_FORMATS), GML_FORMAT)
        if self.parameters.choice("resultType", ("results", "hits"), "results") == "hits" or not query.count:
            matched, answer = await self.reader.count(query.select)
            paging = Paging(matched)
        else:
            needs = DECODED if form in _JSON_FORMATS else gml.content_needed(query.crs)
            answer, paging = await self._page(query, needs)
        heavy = len(answer.objects) > MANY_OBJECTS
        if form in _JSON_FORMATS:
            body = await off_loop_if(
                heavy, _json, query, query.types or [self.catalog.type_named(ROOT)], answer, paging
            )
            return Response(body, headers=answer_headers(answer), media_type=features.GEOJSON)
        pieces = await off_loop_if(heavy, self._gml, query, answer, paging, values)
        return SlicedResponse(pieces, answer_headers(answer), GML_FORMAT)

    async def _page(self, query: FeatureQuery, needs: frozenset[Column]) -> tuple[Answer, Paging]:
        start, count = query.start, min(query.count, LARGEST_PAGE)
        answer = await self.reader.page(query.select, needs, count, start)
        if query.by_id and not len(answer.objects):
            raise NotFound(f"no feature has the id {quoted(self.parameters.get('id'))}")
        if answer.next and query.count > count:
            # Clients take a page that is shorter than they asked for to be the last.
            raise TooLarge(f"more than {LARGEST_PAGE} features match; ask for at most that count, page by page")
        end = start + len(answer.objects)
        following = self.parameters.changed(startindex=end, count=count, cursor=answer.next)
        before = self.parameters.changed(startindex=max(start - count, 0), count=min(count, start), cursor=None)
        return answer, Paging(
            end if answer.next is None and (end > start or not start) else None,
            self.addresses.to("/wfs", following) if answer.next else None,
            self.addresses.to("/wfs", before) if start else None,
        )

    def _gml(self, query: FeatureQuery, answer: Answer, paging: Paging, values: bool) -> list[bytes]:
        members = gml.write_features(answer.objects, self.catalog, query.types, query.crs, query.columns)
        types = query.types or [self.catalog.type_of(path) for path in sorted(set(answer.objects.classes))]
        location = collection.schema_location(self.addresses, (own.name for own in types))
        if values:
            return collection.write_collection(collection.values_of(members), paging, location, "ValueCollection")
        if query.by_id and members:
            return [collection.write_alone(members[0], location)]
        return collection.write_collection(members, paging, location)


def _json(query: FeatureQuery, types: Sequence[FeatureType], answer: Answer, paging: Paging) -> bytes:
    """GeoJSON has the easting first in any system."""
    attributes = None
    if query.columns is not None:
        names = {element: name for own in types for element, name in own.by_element.items()}
        attributes = [names.get(element, element) for element in sorted(query.columns - {GEOMETRY})]
    written = features.features(answer.objects, query.crs.easting_first(), attributes)
    crs = None if query.crs.is_wgs84 else {"type": "name", "properties": {"name": query.crs.name}}
    links = [{"rel": "next", "href": paging.next}] if paging.next else None
    return msgspec.json.encode(features.collection(answer, written, numberMatched=paging.matched, crs=crs, links=links))
