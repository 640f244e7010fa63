"""A Web Feature Service, version 1.1 or 2.0."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from html import unescape

from awm.errors import BadInput
from awm.formats import xml
from awm.geometry.crs import Crs, UnknownCrs, parse_crs
from spatial_model_server.readers.contract import Batch, Options
from spatial_model_server.readers.mapper import Mapper
from spatial_model_server.wrappers import wfs_metadata
from spatial_model_server.wrappers.contract import Ask, Bounds, ColumnTest, Feed, Refused, Reply, Service
from spatial_model_server.wrappers.responses import read_features, unreadable
from spatial_model_server.wrappers.web import Web
from spatial_model_server.wrappers.wfs_metadata import OPERATORS, Capabilities

_VERSIONS = ("2.0.0", "1.1.0")
# People paste the address of any request. These belong to that request; the others, such as `map`, to the service.
_OF_ONE_REQUEST = re.findall(
    r"\w+",
    "service request version acceptversions typename typenames outputformat srsname bbox count maxfeatures "
    "startindex resulttype filter propertyname",
)
_MAPSERVER = b"http://mapserver.gis.umn.edu/mapserver"
_ROOT = re.compile(rb"<(?:[\w.-]+:)?FeatureCollection\b([^>]*)>")
_ATTRIBUTE = re.compile(r"""([\w:]+)\s*=\s*(["'])(.*?)\2""", re.DOTALL)
_FILTER_NAMESPACES = {
    True: f'xmlns="http://www.opengis.net/fes/2.0" xmlns:gml="{xml.GML}"',
    False: 'xmlns="http://www.opengis.net/ogc" xmlns:gml="http://www.opengis.net/gml"',
}


def name_of(address: str) -> str:
    return Web(address, 0).host


def connect(address: str, options: Options, timeout_s: float) -> Service:
    web = Web(address, timeout_s, _OF_ONE_REQUEST)
    capabilities = _capabilities(web)
    feeds = [
        _FeatureType(
            name=one.name.rpartition(":")[2],
            full_name=one.name,
            box=one.box,
            page_size=min(capabilities.cap or Feed.page_size, Feed.page_size),
            ids_per_request=40,
            takes_offsets=True,
            sends_text=True,
            web=web,
            options=options,
            capabilities=capabilities,
            crs_names=one.crs_names,
        )
        for one in capabilities.types
    ]
    return Service(web.label, feeds, capabilities.provider)


def _capabilities(web: Web) -> Capabilities:
    """Ask for the version that the address names, or else for the newest."""
    problems = []
    for version in sorted(_VERSIONS, key=lambda one: one != web.given.get("version")):
        try:
            asked = {"SERVICE": "WFS", "REQUEST": "GetCapabilities", "VERSION": version, "ACCEPTVERSIONS": version}
            root = xml.parse(web.get(web.path, asked))
        except Refused as error:
            problems.append(str(error))
        except BadInput:
            problems.append(f"{web.label} does not answer as a WFS: its capabilities are not XML")
        else:
            if xml.name_of(root) != "WFS_Capabilities":
                problems.append(f"{web.label} does not answer as a WFS: it sent <{xml.name_of(root)}>")
            elif root.get("version", "").startswith(("2.0", "1.1")):
                return wfs_metadata.read_capabilities(root)
            else:
                problems.append(f"{web.label} speaks WFS {root.get('version')}, and only 1.1 and 2.0 can be wrapped")
    raise BadInput(problems[0])


@dataclass(kw_only=True, eq=False)
class _FeatureType(Feed):
    web: Web
    options: Options
    capabilities: Capabilities
    crs_names: list[str]
    geometries: list[str] = field(default_factory=list)

    @property
    def _is_2(self) -> bool:
        return self.capabilities.version.startswith("2")

    def prepare(self) -> None:
        self.crs = self._usable_crs()
        with suppress(Refused, BadInput):
            # The key is singular here in both versions, but some servers want the plural.
            body = self._get("DescribeFeatureType", {"TYPENAME": self.full_name})
            columns, self.geometries = wfs_metadata.read_schema(xml.parse(body), self.full_name.rpartition(":")[2])
            # A server that knows no types, as MapServer by default, calls everything text.
            self.columns = columns if set(columns.values()) != {"string"} else {}
            # A fraction is rounded on its way into text, so the server would compare another number.
            offered = self.capabilities.comparisons if len(self.geometries) == 1 else frozenset()
            by_type = {"integer": offered, "string": offered & {"equal"}}
            self.comparisons = {name: by_type[kind] for name, kind in columns.items() if kind in by_type}
        with suppress(Refused):
            root = self._root(self._get("GetFeature", {"RESULTTYPE": "hits"}))
            self.count = _number(root.get("numberMatched") or root.get("numberOfFeatures"))

    def _usable_crs(self) -> Crs:
        """Take the layer's own system, under the one spelling whose axis order servers agree on."""
        for name in self.crs_names:
            with suppress(UnknownCrs):
                crs = parse_crs(name)
                is_plain = name.upper() == crs.definition and crs.definition.startswith("EPSG:")
                return parse_crs(f"urn:ogc:def:crs:EPSG::{crs.definition[5:]}") if is_plain else crs
        if self.options.crs and self.crs_names:
            return replace(self.options.crs, name=self.crs_names[0])
        return parse_crs("urn:ogc:def:crs:EPSG::4326")

    def page(self, ask: Ask, mapper: Mapper) -> Reply:
        if isinstance(ask.start, str):
            body = self.web.follow(ask.start, self.web.path, self._parameters(replace(ask, start=0)))
        else:
            body = self._get("GetFeature", self._parameters(ask))
        root = self._root(body)
        options = self.options if b"srsName" in body else replace(self.options, crs=self.options.crs or self.crs)
        batches, skipped = read_features(self.web, body, options, mapper, is_xml=True)
        if _MAPSERVER in body[:4000] and not (self.options.crs or self.options.swap_axes):
            # It answers a URN with the short name, but in the URN's order.
            batches = [Batch(one.records, self.crs) if one.crs.name == self.crs.definition else one for one in batches]
        return Reply(batches, skipped, _number(root.get("numberMatched")), root.get("next"))

    def _get(self, request: str, parameters: dict[str, object]) -> bytes:
        common = {"SERVICE": "WFS", "VERSION": self.capabilities.version, "REQUEST": request}
        return self.web.get(self.web.path, {**common, "TYPENAME" + "S" * self._is_2: self.full_name, **parameters})

    def _root(self, body: bytes) -> dict[str, str]:
        if not (root := _ROOT.search(body)):
            raise unreadable(self.web, "it is no feature collection in GML")
        found = _ATTRIBUTE.findall(root[1].decode(errors="replace"))
        return {name: unescape(value) for name, _, value in found}

    def _parameters(self, ask: Ask) -> dict[str, object]:
        parameters: dict[str, object] = {"SRSNAME": self.crs.name, "COUNT" if self._is_2 else "MAXFEATURES": ask.size}
        if ask.start:
            parameters["STARTINDEX"] = ask.start
        if ask.ids is not None:
            parameters["RESOURCEID" if self._is_2 else "FEATUREID"] = ",".join(ask.ids)
        elif ask.tests:
            parts = [*map(self._comparison, ask.tests), *([self._in_box(ask.bounds)] if ask.bounds else [])]
            parameters["FILTER"] = f"<Filter {_FILTER_NAMESPACES[self._is_2]}>{_joined('And', parts)}</Filter>"
        elif ask.bounds:
            parameters["BBOX"] = ",".join([*(f"{edge:.9f}" for edge in ask.bounds), self.crs.name])
        return parameters

    def _property(self, name: str) -> str:
        return xml.tag("ValueReference" if self._is_2 else "PropertyName", xml.escape(name))

    def _comparison(self, test: ColumnTest) -> str:
        operator, column = f"PropertyIs{OPERATORS[test.comparison]}", self._property(test.column)
        return _joined("Or", [xml.tag(operator, column + xml.tag("Literal", xml.escape(str(v)))) for v in test.values])

    def _in_box(self, bounds: Bounds) -> str:
        lower, upper = (f"{first:.9f} {second:.9f}" for first, second in (bounds[:2], bounds[2:]))
        corners = xml.tag("gml:lowerCorner", lower) + xml.tag("gml:upperCorner", upper)
        return xml.tag(
            "BBOX", self._property(self.geometries[0]) + xml.tag("gml:Envelope", corners, srsName=self.crs.name)
        )


def _joined(junction: str, parts: list[str]) -> str:
    return parts[0] if len(parts) == 1 else xml.tag(junction, "".join(parts))


def _number(text: str | None) -> int | None:
    return int(text) if text and text.isdecimal() else None
