"""Reads the formats of desktop GIS through GDAL: GeoPackage, Shapefile, FlatGeobuf, KML, GPX and their like."""

import base64
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from awm.errors import BadInput
from awm.geometry.crs import Crs, UnknownCrs, defined_crs
from awm.model.objects import Array, Record
from spatial_model_server.readers import shapefiles, wkb
from spatial_model_server.readers.contract import BATCH_SIZE, Batch, Options, Position, Report, listed, missing_crs
from spatial_model_server.readers.decoding import start_of
from spatial_model_server.readers.formats import stem_of, xml_root
from spatial_model_server.readers.mapper import Mapper
from spatial_model_server.readers.xml_stream import growing_tree

FEATURES_AT_ONCE = 50_000

_SHAPEFILE = "ESRI Shapefile"
_KEEP_THEIR_NUMBERS = ("GPKG", "SQLite", "OpenFileGDB")
# GPX's vertices, which its routes and tracks hold already.
_VERTEX_LAYERS = ("route_points", "track_points")
# The fields in which GDAL reports how a placemark is drawn.
_KML_STYLE = ("tessellate", "extrude", "visibility", "altitudeMode", "drawOrder", "icon")
_KML_NAMES = {"Name": "name", "Description": "description"}
_KML_LINK = re.compile(r"<NetworkLink\b.*?<href>\s*(?:<!\[CDATA\[)?(https?:[^<\]\s]+)", re.DOTALL)
_EXACT_IN_A_FLOAT = 2**53

# pyogrio refuses a whole file that declares a layer of polyhedral surfaces, TINs or triangles, though it can read them.
with suppress(AttributeError):
    for _code in (15, 16, 17, 1015, 1016, 1017):
        pyogrio._geometry.GEOMETRY_TYPES.setdefault(_code, "Unknown")


def read(path: Path, options: Options, mapper: Mapper, report: Report) -> Iterator[Batch]:
    is_shapefile = path.suffix.lower() == ".shp"
    if is_shapefile and not mapper.wants(path.stem):
        return
    encoding = shapefiles.table_encoding(path, options.spelling.encoding, report.warnings) if is_shapefile else None
    try:
        layers = _layers(path, encoding, report)
    except BadInput:
        _refuse_xml_without_data(path)
        raise
    wanted = [layer for layer in layers if layer.info["geometry_type"] and mapper.wants(layer.name)]
    tables = [layer.name for layer in layers if not layer.info["geometry_type"] and layer.name != "layer_styles"]
    if tables and len(tables) == len(layers):
        raise BadInput(f"{path.name} has no layer with a geometry, only {listed(tables)}")
    if tables and not options.layers:
        report.warnings.append(f"in {path.name}, these tables have no geometry and were not read: {listed(tables)}")
    if not layers:
        _refuse_xml_without_data(path)
    for layer in wanted:
        crs = options.crs or _declared_crs(path, layer.info)
        # Each layer counts its rows from 1.
        for records in _records(layer, f"{layer.name}." * (len(wanted) > 1), mapper, report):
            yield Batch(records, crs)


@dataclass(frozen=True)
class _Layer:
    path: Path
    number: int
    name: str
    info: dict[str, Any]
    encoding: str | None

    def read(self, report: Report, **choice: Any) -> Any:
        with _worded(self.path, report):
            return pyogrio.raw.read(
                self.path,
                layer=self.number,
                encoding=_as_bytes(self.encoding),
                return_fids=True,
                datetime_as_string=True,
                **choice,
            )


def _layers(path: Path, encoding: str | None, report: Report) -> list[_Layer]:
    """List the layers that hold anything."""
    layers = []
    with _worded(path, report):
        for number, (name, _) in enumerate(pyogrio.list_layers(path).tolist()):
            info = pyogrio.read_info(path, layer=number, force_feature_count=True, encoding=_as_bytes(encoding))
            if info["features"] and not (info["driver"] == "GPX" and name in _VERTEX_LAYERS):
                layers.append(_Layer(path, number, name or stem_of(path), info, encoding))
    return layers


def _refuse_xml_without_data(path: Path) -> None:
    """Name the causes that GDAL does not: a file that was cut short, and KML that only links to its data."""
    if not (path.is_file() and xml_root(start := start_of(path))):
        return
    for root, _ in growing_tree(path, Report()):
        del root[:-1]
    if link := _KML_LINK.search(start):
        raise BadInput(f"{path.name} holds only a link to its data, which is not fetched; download {link[1]}")


def _records(layer: _Layer, id_prefix: str, mapper: Mapper, report: Report) -> Iterator[list[Record]]:
    start, count, driver = 0, layer.info["features"], layer.info["driver"]
    while start < count:
        meta, numbers, shapes, fields = layer.read(report, skip_features=start, max_features=FEATURES_AT_ONCE)
        columns = _columns(layer, meta, numbers, fields, report)
        mapper.note_columns(columns)
        has_keys = driver in _KEEP_THEIR_NUMBERS and not mapper.id_column(layer.name, columns)
        for first in range(0, len(numbers), BATCH_SIZE):
            records = []
            for n, geometry in enumerate(wkb.read_geometries(shapes[first : first + BATCH_SIZE]), first):
                own_id = (str if has_keys else Position)(f"{id_prefix}{numbers[n]}")
                attributes = {field: values[n] for field, values in columns.items() if values[n] is not None}
                record = mapper.record(layer.name, own_id, geometry, attributes)
                if geometry is None and shapes[n] is not None:
                    report.skipped.add("unreadable geometry", record.id)
                else:
                    records.append(record)
            report.share_read = (start + first + len(records)) / count
            yield records
        # A Shapefile's deleted rows count when rows are skipped, but not when they are read.
        start = int(numbers[-1]) + 1 if driver == _SHAPEFILE and len(numbers) else start + FEATURES_AT_ONCE


def _columns(layer: _Layer, meta: Any, numbers: Array, fields: list[Array], report: Report) -> dict[str, list[Any]]:
    columns = {}
    for field, values, kind, subkind in zip(
        meta["fields"], fields, meta["ogr_types"], meta["ogr_subtypes"], strict=True
    ):
        if kind == "OFTInteger64" and values.dtype.kind == "f" and (np.abs(values) >= _EXACT_IN_A_FLOAT).any():
            present, values = ~np.isnan(values), np.full(len(values), None)  # without its gaps it comes exactly
            values[present] = layer.read(report, fids=numbers[present], columns=[field], read_geometry=False)[3][0]
        columns[_recoded(field, layer.encoding)] = _values(values, kind, subkind, layer.encoding)
    if "KML" in layer.info["driver"]:
        return {_KML_NAMES.get(field, field): own for field, own in columns.items() if field not in _KML_STYLE}
    return columns


def _declared_crs(path: Path, info: dict[str, Any]) -> Crs:
    """GDAL gives the easting first, whatever order the system has."""
    if not info["crs"] or "Undefined" in info["crs"][:40]:
        lacks_file = info["driver"] == _SHAPEFILE and not shapefiles.beside(path, ".prj")
        raise missing_crs(path, "has no .prj file") if lacks_file else missing_crs(path)
    try:
        return defined_crs(info["crs"]).easting_first()
    except UnknownCrs:
        raise missing_crs(path, "is in a coordinate system that has no place on the Earth") from None


def _values(values: Any, kind: str, subkind: str, encoding: str | None) -> list[Any]:
    """Return a column as JSON values. One with gaps comes as floats, whatever its type."""
    if values.dtype.kind == "f":
        convert: Any = bool if subkind == "OFSTBoolean" else int if kind.startswith("OFTInteger") else float
        exact = values.astype(str).astype(float) if values.dtype == np.float32 else values
        return [convert(value) if ok else None for value, ok in zip(exact.tolist(), np.isfinite(values), strict=True)]
    if values.dtype.kind != "O":
        return list(values.tolist())
    return [_value(value, subkind == "OFSTJSON", encoding) for value in values]


def _value(value: Any, is_json: bool, encoding: str | None) -> Any:
    if isinstance(value, str):
        try:
            return msgspec.json.decode(value) if is_json else _recoded(value, encoding)
        except msgspec.DecodeError:
            return value
    if isinstance(value, bytes):
        return base64.b64encode(value).decode()
    return msgspec.to_builtins(value.tolist() if isinstance(value, np.ndarray) else value)


def _as_bytes(encoding: str | None) -> str | None:
    """Latin-1 makes GDAL pass a text's bytes on. It would refuse a file for one letter that a field's end cuts."""
    return encoding and "ISO-8859-1"


def _recoded(text: str, encoding: str | None) -> str:
    return text.encode("latin-1").decode(encoding, "replace") if encoding and not text.isascii() else text


@contextmanager
def _worded(path: Path, report: Report) -> Iterator[None]:
    """Turn GDAL's errors into ours, and its warnings into the report's."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        reason = str(error).replace(f"{path.parent}/", "").partition("; It might help")[0].partition(" Set SHAPE_")[0]
        advice = "; name its encoding with --encoding" * isinstance(error, UnicodeError)
        raise BadInput(f"{path.name} cannot be read: {reason}{advice}") from None
    for message in (f"{path.name}: {warning.message}".replace(f"{path.parent}/", "") for warning in caught):
        if message not in report.warnings and len(report.warnings) < 20:
            report.warnings.append(message)
