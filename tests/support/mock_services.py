"""A WFS and an OGC API that have the faults of real ones on demand."""

import json
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from random import Random
from urllib.parse import parse_qsl, urlencode, urlsplit
from xml.sax.saxutils import escape, quoteattr

import pyproj
import shapely

from awm.model.objects import Record
from tests.support.processes import mock_server
from tests.support.wrapped import feature

URN = "urn:ogc:def:crs:EPSG::4326"
EXCEPTION = '<ows:ExceptionReport xmlns:ows="o"><ows:ExceptionText>{}</ows:ExceptionText></ows:ExceptionReport>'


def shops(count, spread=0.01):
    random = Random(count)
    places = ((24.94 + random.uniform(-spread, spread), 60.17 + random.uniform(-spread, spread)) for _ in range(count))
    return [
        Record(f"shops.{n}", "Shop", shapely.Point(round(lon, 6), round(lat, 6)), {"name": f"Shop {n}", "rank": n % 5})
        for n, (lon, lat) in enumerate(places)
    ]


@dataclass
class Mock:
    """Serves points as the layer `shops`. `kind` is a version of WFS, or `ogcapi`."""

    kind: str
    records: list
    box: tuple | None = (24.93, 60.16, 24.95, 60.18)
    cap: int = 10**9
    tells_cap: bool = False
    pages: bool = True
    counts: bool = True
    """Whether it says how many features match, as WFS 1.1 never does."""
    links: bool = True
    forgets: bool = False
    """Its links leave the box out."""
    holes: bool = False
    """Its pages are shorter than their stride."""
    shuffles: bool = False
    cuts_first: bool = False
    """It applies its limit to the candidates of an index, and the exact box afterwards."""
    ids: str = "own"
    takes_boxes: bool = True
    epsg: int = 4326
    advertised: str = URN
    label: str | None = None
    northing_first: bool = True
    boxes_northing_first: bool = True
    fault: object = None
    """Is given a request for features, and may return the status and the body to answer with."""
    requests: list = field(default_factory=list)
    sent: int = 0
    released: threading.Event = field(default_factory=threading.Event)

    @contextmanager
    def serving(self):
        """Yield the address to wrap."""
        with mock_server(self._respond) as url:
            try:
                yield f"{'ogcapi' if self.kind == 'ogcapi' else 'wfs'}:{url}/service"
            finally:
                self.released.set()

    def _respond(self, method, target, headers, body):
        path, asked = urlsplit(target).path, {key.lower(): value for key, value in parse_qsl(urlsplit(target).query)}
        self.requests.append({**asked, "authorization": headers.get("Authorization")})
        wants_features = asked.get("request") == "GetFeature" or "/items" in path
        answer = self.fault and wants_features and self.fault(asked)
        status, text = answer or (self._ogcapi(path, asked) if self.kind == "ogcapi" else (200, self._wfs(asked)))
        return status, "text/plain", text.encode()

    def _page(self, asked, box, limit, start, offset_key):
        """Return some features with their ids, how many match, and the query of the next page."""
        window = box and self.takes_boxes and shapely.box(*box)
        inside = shapely.intersects(window or shapely.box(-180, -90, 180, 90), [one.geometry for one in self.records])
        matches = [one for one, is_inside in zip(self.records, inside, strict=True) if is_inside]
        if self.shuffles:
            Random(len(self.requests)).shuffle(matches)
        start, size = int(start) * self.pages, min(int(limit), self.cap)
        page = matches[start : start + size]
        more = self.pages and self.links and start + size < len(matches)
        if self.cuts_first and window and len(page) == size:
            page, more = page[: size * 4 // 7], False
        if self.holes and more:
            page = page[: len(page) // 2 * (start % 3 > 0 or not start)] if "skip" not in asked else page
            size = len(page)
        kept = {key: value for key, value in asked.items() if key != "bbox" or not self.forgets}
        following = urlencode({**kept, offset_key: start + size, **({} if size else {"skip": 1})}) if more else None
        self.sent += len(page)
        names = {"none": "", "place": "shops.{n}", "fresh": f"f{len(self.requests)}-{{n}}", "same": "shops.0"}
        named = [one._replace(id=names.get(self.ids, one.id).format(n=n)) for n, one in enumerate(page)]
        return named, len(matches) if self.counts else None, following

    def _ogcapi(self, path, asked):
        if path.endswith("/collections"):
            extent = {"spatial": {"bbox": [self.box]}} if self.box else None
            return 200, json.dumps({"collections": [{"id": "shops", "extent": extent}]})
        if path.endswith("/items"):
            box = "bbox" in asked and [float(edge) for edge in asked["bbox"].split(",")]
            page, total, following = self._page(asked, box, asked["limit"], asked.get("offset", 0), "offset")
            links = [{"rel": "next", "href": f"http://127.0.0.1/inside/items?{following}"}] if following else []
            features = list(map(feature, page))
            return 200, json.dumps(
                {"type": "FeatureCollection", "features": features, "links": links, "numberMatched": total}
            )
        found = [one for one in self.records if path.endswith(f"/items/{one.id}") and self.ids == "own"]
        return (200, json.dumps(feature(found[0]))) if found else (404, "{}")

    def _wfs(self, asked):
        if asked["request"] == "GetCapabilities":
            return self._capabilities() if asked["version"] == self.kind else EXCEPTION.format("no such version")
        if asked["request"] != "GetFeature" or asked.get("resulttype") or {"featureid", "resourceid"} & {*asked}:
            return EXCEPTION.format("not supported")
        limit = asked["count" if self.kind == "2.0.0" else "maxfeatures"]
        page, total, following = self._page(asked, self._box(asked), limit, asked.get("startindex", 0), "startindex")
        head = f'numberOfFeatures="{len(page)}"'
        if self.kind == "2.0.0":
            head = f'numberMatched="{"unknown" if total is None else total}"'
            head += f" next={quoteattr('http://127.0.0.1/inside?' + following)}" if following else ""
        gml = "http://www.opengis.net/gml" + "/3.2" * (self.kind == "2.0.0")
        return (
            f'<wfs:FeatureCollection xmlns:wfs="http://www.opengis.net/wfs" xmlns:gml="{gml}" xmlns="urn:shops" {head}>'
            f"{''.join(map(self._member, page))}</wfs:FeatureCollection>"
        )

    def _box(self, asked):
        if "bbox" not in asked:
            return None
        a, b, c, d = map(float, asked["bbox"].split(",")[:4])
        bounds = (b, a, d, c) if self.boxes_northing_first else (a, b, c, d)
        return bounds if self.epsg == 4326 else self._grid().transform_bounds(*bounds, direction="INVERSE")

    def _grid(self):
        if "grid" not in vars(self):
            self.grid = pyproj.Transformer.from_crs(4326, self.epsg, always_xy=True)
        return self.grid

    def _member(self, record):
        position = self._grid().transform(*record.geometry.coords[0])[:: -1 if self.northing_first else 1]
        values = "".join(f"<{name}>{escape(str(value))}</{name}>" for name, value in record.attributes.items())
        pos = f"<gml:pos>{position[0]} {position[1]}</gml:pos>"
        point = f'<gml:Point srsName="{self.label or self.advertised}">{pos}</gml:Point>'
        own_id = f' gml:id="{record.id}"' if record.id else ""
        return f"<wfs:member><shops{own_id}><geom>{point}</geom>{values}</shops></wfs:member>"

    def _capabilities(self):
        corners = (
            "<LowerCorner>{} {}</LowerCorner><UpperCorner>{} {}</UpperCorner>".format(*self.box) if self.box else ""
        )
        cap = f'<Constraint name="CountDefault"><DefaultValue>{self.cap}</DefaultValue></Constraint>' * self.tells_cap
        kind = "DefaultCRS" if self.kind == "2.0.0" else "DefaultSRS"
        return (
            f'<WFS_Capabilities version="{self.kind}">{cap}<FeatureTypeList><FeatureType><Name>city:shops</Name>'
            f"<{kind}>{self.advertised}</{kind}><WGS84BoundingBox>{corners}</WGS84BoundingBox>"
            "</FeatureType></FeatureTypeList></WFS_Capabilities>"
        )
