"""Reads GeoJSON, streamed: a FeatureCollection, a list of features, single features or geometries, or lines of them."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec
import shapely
from shapely.geometry import shape

from awm.errors import BadInput
from awm.geometry.crs import WGS84, Crs, UnknownCrs, parse_crs
from awm.model.classes import name_of
from awm.model.objects import Record, column_of
from spatial_model_server.readers.contract import BATCH_SIZE, Batch, Options, Position, Report, unplaced
from spatial_model_server.readers.decoding import encoding_of, open_text
from spatial_model_server.readers.formats import stem_of
from spatial_model_server.readers.json_stream import JsonStream
from spatial_model_server.readers.mapper import Mapper, id_text

_GEOMETRY_KEYS = frozenset({"coordinates", "geometries"})
_MALFORMED = (shapely.errors.ShapelyError, ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError)


def read(path: Path, options: Options, mapper: Mapper, report: Report) -> Iterator[Batch]:
    encoding = encoding_of(path, options.spelling.encoding, report.warnings)
    members: dict[str, Any] = {}
    if not options.crs and _ends_with_crs(path):
        for _ in _features(path, encoding, members, Report()):
            pass
    numbered = enumerate(_features(path, encoding, members, report), 1)
    count = 0
    while some := list(islice(numbered, BATCH_SIZE)):
        count += len(some)
        by_crs: dict[Crs, list[Record]] = {}
        usual = options.crs or _declared_crs(members, path) or WGS84
        for feature, record in _records(some, stem_of(path), mapper, report):
            own = not options.crs and (_declared_crs(feature, path) or _declared_crs(feature.get("geometry"), path))
            by_crs.setdefault(own or usual, []).append(record)
        yield from (Batch(records, crs) for crs, records in by_crs.items())
    if _is_partial(members, count):
        report.warnings.append(f"{path.name} is only a part of the answer that it was saved from")


def _is_partial(members: dict[str, Any], count: int) -> bool:
    """Nexus, ArcGIS, GeoServer and OGC API each say so in their own way."""
    match members:
        case {"next": str()} | {"complete": False}:
            return True
        case {"exceededTransferLimit": True} | {"properties": {"exceededTransferLimit": True}}:
            return True
        case {"numberMatched": int(total)} | {"totalFeatures": int(total)}:
            return total > count
        case {"links": list(links)}:
            return any(isinstance(link, dict) and link.get("rel") == "next" for link in links)
    return False


def _ends_with_crs(path: Path) -> bool:
    """GeoServer names the system after the features, which takes a pass of its own to learn in time."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4096, 0))
        return b'"crs"' in file.read().replace(b"\0", b"")


def _features(path: Path, encoding: str, members: dict[str, Any], report: Report) -> Iterator[Any]:
    """Yield the features, and put a collection's other members into `members` as they are passed."""
    with open_text(path, encoding) as file:
        stream, size = JsonStream(file, path.name), path.stat().st_size
        while stream.peek():
            for _ in stream.items() if stream.peek() == "[" else [None]:
                for feature in _object(stream, members, path):
                    report.share_read = min(stream.characters_read / size, 1)
                    yield feature
            stream.skip(",")


def _object(stream: JsonStream, members: dict[str, Any], path: Path) -> Iterator[Any]:
    own: dict[str, Any] = {}
    is_collection = False
    if stream.peek() != "{":
        stream.value()  # says what is wrong if this is no JSON at all
        raise BadInput(f"{path.name} is JSON, but not GeoJSON")
    for key in stream.names():
        if key == "features" and stream.peek() == "[":
            members |= own
            own, is_collection = members, True
            yield from (stream.value() for _ in stream.items())
        else:
            own[key] = stream.value()
    if is_collection:
        return
    if own.get("type") == "FeatureCollection" or "features" in own:
        raise BadInput(f"{path.name} is a FeatureCollection without a list of features")
    if own.get("type") != "Feature" and not ({"geometry"} | _GEOMETRY_KEYS) & own.keys():
        raise BadInput(f"{path.name} is JSON, but not GeoJSON")
    yield own


def _declared_crs(holder: Any, path: Path) -> Crs | None:
    """GeoJSON puts the easting first, whatever order the named system has."""
    if not isinstance(holder, dict) or not holder.get("crs"):
        return None
    match holder["crs"]:
        case {"properties": {"name": name}} | {"properties": {"code": name}} | {"properties": {"href": name}} | name:
            try:
                return parse_crs(str(name)).easting_first()
            except UnknownCrs as error:
                raise unplaced(path, error) from None


def _records(some: list[tuple[int, Any]], stem: str, mapper: Mapper, report: Report) -> Iterator[tuple[Any, Record]]:
    features = []
    for number, feature in some:
        if isinstance(feature, dict) and isinstance(feature.get("properties") or {}, dict):
            features.append((number, feature))
        else:
            report.skipped.add("not a feature", str(number))
    written = [feature if _GEOMETRY_KEYS & feature.keys() else feature.get("geometry") for _, feature in features]
    for (number, feature), given, geometry in zip(features, written, read_geometries(written), strict=True):
        own_class = feature.get("classPath") or feature.get("featureType")
        own_class = own_class if isinstance(own_class, str) else None
        feature_type = name_of(own_class) if own_class else stem
        if mapper.wants(feature_type):
            own_id = id_text(feature.get("id")) or Position(number)
            record = mapper.record(feature_type, own_id, geometry, feature.get("properties") or {}, own_class)
            if given and geometry is None:
                report.skipped.add("malformed geometry", record.id)
            else:
                yield feature, record


def read_geometries(written: list[Any]) -> list[Any]:
    """Build geometries from parsed GeoJSON, with None for each that is malformed."""
    built = shapely.from_geojson(column_of([msgspec.json.encode(one) for one in written]), on_invalid="ignore")
    return [
        _forgivingly(one) if geometry is None and one else geometry
        for one, geometry in zip(written, built, strict=True)
    ]


def _forgivingly(written: Any) -> Any:
    """Take open rings, numbers in quotes, and a fourth coordinate."""

    def numbers(items: Any) -> Any:
        return [numbers(item) for item in items] if isinstance(items[0], list) else [float(n) for n in items[:2]]

    try:
        return shape(
            {**written, "coordinates": numbers(written["coordinates"])} if written.get("coordinates") else written
        )
    except (*_MALFORMED, RecursionError):
        return None
