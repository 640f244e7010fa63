"""`GET /ogc` and everything below it."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import quote

import msgspec
from fastapi import APIRouter, Request, Response

from awm.errors import BadInput, NexusError, NotFound, quoted
from awm.geometry.crs import Crs
from awm.model.answers import Answer
from awm.model.objects import DECODED
from awm.query.tree import GEOMETRY, LARGEST_PAGE, Select
from federation.services.doors import features, places
from federation.services.doors.catalog import Catalog, FeatureType
from federation.services.doors.features import GEOJSON
from federation.services.doors.filters.properties import Properties, has_id
from federation.services.doors.ogc import openapi, query, resources, tables
from federation.services.doors.ogc.resources import JSON, OPENAPI, SCHEMA, Document, link
from federation.services.doors.parameters import Addresses, Parameters, blaming
from federation.services.doors.reader import Reader
from service_interface.renderers import answer_headers
from service_interface.statuses import status_of
from service_interface.work import MANY_OBJECTS, off_loop_if


@dataclass(frozen=True)
class _Call:
    """One request."""

    reader: Reader
    catalog: Catalog
    request: Request
    parameters: Parameters
    addresses: Addresses

    @property
    def type(self) -> FeatureType:
        try:
            return self.catalog.type_named(self.request.path_params["name"])
        except BadInput as error:
            raise NotFound(error.message) from None

    async def items(self) -> Response:
        parameters, pairs = self.parameters, self.request.query_params.multi_items()
        known = Properties(self.catalog, (self.type,))
        select = query.read_select(pairs, known, strict=self.reader.is_strict(parameters))
        limit = min(parameters.whole("limit", default=query.DEFAULT_LIMIT, least=1), LARGEST_PAGE)
        offset = parameters.whole("offset", default=0)
        crs, attributes = self._form()
        answer = await self.reader.page(select, DECODED, limit, offset)
        path, end = f"/ogc/collections/{self.type.name}/items", offset + len(answer.objects)
        links = [link("self", self.addresses.to(path, dict(pairs)), GEOJSON, "This page"), self._collection_link()]
        if answer.next:
            following = self.addresses.to(path, {**dict(pairs), "offset": end, "cursor": answer.next})
            links.append(link("next", following, GEOJSON, "The next page"))
        counted = answer.next is None and (end > offset or not offset) and (offset or not select.cursor)
        members = {"numberMatched": end if counted else None, "timeStamp": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}"}

        def write() -> bytes:
            written = features.features(answer.objects, crs, attributes)
            if attributes is None:
                agent = self.request.headers.get("user-agent", "")
                tables.fit_to_table(written, answer.objects, self.type, agent, first_page=not offset)
            return msgspec.json.encode(features.collection(answer, written, **members, links=links))

        return _features_response(await off_loop_if(len(answer.objects) > MANY_OBJECTS, write), answer, crs)

    async def item(self) -> Response:
        own_id = self.request.path_params["id"]
        crs, attributes = self._form()
        select = Select((self.type.name,), has_id([own_id]), strict=self.reader.is_strict(self.parameters))
        answer = await self.reader.page(select, DECODED, 1)
        if not len(answer.objects):
            raise NotFound(f"no {self.type.name} has the id {quoted(own_id)}")
        (feature,) = features.features(answer.objects, crs, attributes)
        address = self.addresses.to(f"/ogc/collections/{self.type.name}/items/{quote(feature['id'], safe=':/')}")
        feature["links"] = [link("self", address, GEOJSON, "This feature"), self._collection_link()]
        return _features_response(msgspec.json.encode(feature), answer, crs)

    def _form(self) -> tuple[Crs, list[str] | None]:
        """Return the system and the attributes that the answer is to have."""
        crs = places.official(query.crs_in(self.parameters, "crs"))
        if not (names := query.names(self.parameters.get("properties"))):
            return crs, None
        with blaming("properties"):
            return crs, [self.catalog.attribute(name, [self.type]) for name in names if name != GEOMETRY]

    def _collection_link(self) -> dict[str, str]:
        return link("collection", self.addresses.to(f"/ogc/collections/{self.type.name}"), JSON, self.type.name)


def _features_response(body: bytes, answer: Answer, crs: Crs) -> Response:
    return Response(
        body,
        headers={**answer_headers(answer), "Vary": "User-Agent", "Content-Crs": f"<{places.uri_of(crs)}>"},
        media_type=GEOJSON,
    )


Handler = Callable[[_Call], Awaitable[Response]]


def _document(make: Callable[[_Call], Document], media_type: str = JSON) -> Handler:
    async def handler(call: _Call) -> Response:
        return Response(msgspec.json.encode(await asyncio.to_thread(make, call)), media_type=media_type)

    return handler


_LANDING_PAGE = _document(lambda call: resources.landing_page(call.catalog, call.addresses))
_ROUTES: dict[str, Handler] = {
    "/collections/{name}/items": _Call.items,
    "/collections/{name}/items/{id:path}": _Call.item,
    "": _LANDING_PAGE,
    "/": _LANDING_PAGE,
    "/api": _document(lambda call: openapi.definition(call.catalog, call.addresses), OPENAPI),
    "/conformance": _document(lambda _: {"conformsTo": resources.CONFORMANCE}),
    "/collections": _document(lambda call: resources.collections(call.catalog, call.addresses)),
    "/collections/{name}": _document(lambda call: resources.collection(call.type, call.addresses)),
    "/collections/{name}/queryables": _document(lambda call: resources.queryables(call.type, call.addresses), SCHEMA),
    "/collections/{name}/feature-schema": _document(
        lambda call: resources.feature_schema(call.type, call.addresses), SCHEMA
    ),
}


def ogc_router(reader: Reader) -> APIRouter:
    router = APIRouter()

    def endpoint(handler: Handler) -> Callable[[Request], Awaitable[Response]]:
        async def ogc(request: Request) -> Response:
            try:
                parameters = query.own_parameters(request.query_params.multi_items())
                parameters.choice("f", ("json", "geojson", JSON, GEOJSON), "json")
                addresses = Addresses(request, parameters)
                return await handler(_Call(reader, await reader.catalog(), request, parameters, addresses))
            except NexusError as error:
                body = {"code": error.code, "description": str(error), "message": str(error)}
                return Response(msgspec.json.encode(body), status_of(error), media_type=JSON)

        return ogc

    for path, handler in _ROUTES.items():
        summary = "OGC API Features; /ogc/api defines the routes below it"
        router.add_api_route(f"/ogc{path}", endpoint(handler), summary=summary, include_in_schema=not path)
    return router
