"""A service of OGC API Features."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import quote, unquote

import msgspec
from msgspec import Raw, Struct

from awm.errors import BadInput
from spatial_model_server.readers.contract import Options, Tally
from spatial_model_server.readers.mapper import Mapper
from spatial_model_server.wrappers.contract import Ask, Feed, Refused, Reply, Service, advertised_box
from spatial_model_server.wrappers.responses import read_features, unreadable
from spatial_model_server.wrappers.web import Missing, Web

T = TypeVar("T")

_JSON = "application/json"
_GEOJSON = "application/geo+json, application/json;q=0.9"
_OF_ONE_REQUEST = ("f", "limit", "offset", "startindex", "bbox", "bbox-crs", "crs", "datetime", "filter", "properties")
_RESERVED = {*_OF_ONE_REQUEST, "lang", "q", "sortby", "resulttype", "skipgeometry", "cursor", "token", "ids", "id"}


class _Link(Struct):
    href: str = ""
    rel: str = ""
    type: str | None = None


class _Listed(Struct, rename="camel"):
    id: str | int
    item_type: str = "feature"
    extent: Any = None
    links: list[_Link] = []
    attribution: Any = None


class _Collections(Struct):
    collections: list[_Listed]
    links: list[_Link] = []


class _Items(Struct, rename="camel"):
    features: list[Raw]
    number_matched: Any = None
    links: list[_Link] | None = None


class _Queryables(Struct):
    properties: dict[str, dict[str, Any]] = {}


def name_of(address: str) -> str:
    return Web(address, 0).host


def connect(address: str, options: Options, timeout_s: float) -> Service:
    """Take the address of a landing page, of its collections, or of one collection or its items."""
    web = Web(address, timeout_s, _OF_ONE_REQUEST)
    root, found, rest = (web.path.rstrip("/") + "/").rpartition("/collections/")
    path, only = f"{root if found else rest.rstrip('/')}/collections", unquote(rest.partition("/")[0]) if found else ""
    try:
        listed = [_get(web, f"{path}/{quote(only, safe=':')}", _Listed)] if only else _collections(web, path)
    except Refused as error:
        raise BadInput(f"no collections of OGC API Features were found: {error}") from None
    feeds = [
        _Collection(
            name=str(one.id),
            full_name=str(one.id),
            box=advertised_box(_corners(one.extent)),
            web=web,
            options=options,
            path=f"{path}/{quote(str(one.id), safe=':')}",
        )
        for one in listed
        if one.item_type.lower() == "feature" and (not one.links or any(link.rel == "items" for link in one.links))
    ]
    credits = dict.fromkeys(one.attribution for one in listed if isinstance(one.attribution, str))
    return Service(web.label, feeds, "; ".join(credits))


def _collections(web: Web, path: str) -> list[_Listed]:
    page, followed = _get(web, path, _Collections), set()
    listed = {one.id: one for one in page.collections}
    while (link := _next(page.links)) and link not in followed and page.collections:
        followed.add(link)
        page = _decoded(web, web.follow(link, path, {}, _JSON), _Collections)
        listed |= {one.id: one for one in page.collections}
    return list(listed.values())


def _corners(extent: Any) -> list[object]:
    match extent:
        case {"spatial": {"bbox": [[*numbers], *_]}} | {"spatial": {"bbox": [*numbers]}}:
            return [*numbers[:2], *numbers[3:5]] if len(numbers) == 6 else list(numbers)
    return []


def _next(links: list[_Link] | None) -> str | None:
    return next((link.href for link in links or () if link.rel == "next" and "json" in (link.type or "json")), None)


def _get(web: Web, path: str, kind: type[T]) -> T:
    return _decoded(web, web.get(path, {}, _JSON), kind)


def _decoded(web: Web, body: bytes, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(body.removeprefix(b"\xef\xbb\xbf"), type=kind)
    except (msgspec.MsgspecError, RecursionError, UnicodeError) as error:
        start = body[:200].decode(errors="replace") if body.startswith(b"{") and len(body) <= 200 else ""
        raise unreadable(web, start or str(error)) from None


@dataclass(kw_only=True, eq=False)
class _Collection(Feed):
    web: Web
    options: Options
    path: str

    def prepare(self) -> None:
        with suppress(Refused):
            body = self.web.get(f"{self.path}/queryables", {}, f"application/schema+json, {_JSON};q=0.9")
            self.comparisons = {
                name: frozenset({"equal"})
                for name, schema in _decoded(self.web, body, _Queryables).properties.items()
                if schema.get("type") in ("string", "integer") and name.lower() not in _RESERVED
            }

    def page(self, ask: Ask, mapper: Mapper) -> Reply:
        if ask.ids is not None:
            return self._item(ask.ids[0], mapper)
        path = f"{self.path}/items"
        parameters: dict[str, object] = {test.column: test.values[0] for test in ask.tests if len(test.values) == 1}
        if ask.bounds:
            parameters["bbox"] = ",".join(f"{edge:.9f}" for edge in ask.bounds)
        if isinstance(ask.start, str):
            body = self.web.follow(ask.start, path, parameters, _GEOJSON)
        else:
            body = self._first(path, parameters, min(ask.size, self.page_size))
        items = _decoded(self.web, body, _Items)
        batches, skipped = read_features(self.web, body, self.options, mapper, is_xml=False)
        total = items.number_matched if type(items.number_matched) is int and items.number_matched >= 0 else None
        return Reply(batches, skipped, total, _next(items.links))

    def _first(self, path: str, parameters: dict[str, object], size: int) -> bytes:
        while True:
            try:
                body = self.web.get(path, {**parameters, "limit": size}, _GEOJSON)
            except Refused as error:
                # A server should cut a limit down to its own, but some refuse it.
                if size <= 10 or "limit" not in str(error).removeprefix(self.web.label).lower():
                    raise
                size = next(smaller for smaller in (500, 100, 50, 10) if smaller < size)
                self.page_size = size
            else:
                return body

    def _item(self, own_id: str, mapper: Mapper) -> Reply:
        if not own_id.strip("."):  # in a path, these would name another resource
            return Reply([], Tally(), 0)
        try:
            body = self.web.get(f"{self.path}/items/{quote(own_id, safe='')}", {}, _GEOJSON)
        except Missing:
            return Reply([], Tally(), 0)
        return Reply(*read_features(self.web, body, self.options, mapper, is_xml=False))
