"""Reads the formats of desktop GIS through GDAL: GeoPackage, Shapefile, FlatGeobuf, KML, GPX and their like."""

import base64
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from awm.errors import BadInput
from awm.geometry.crs import Crs, UnknownCrs, defined_crs
from awm.model.objects import Record
from spatial_model_server.readers import solids
from spatial_model_server.readers.contract import BATCH_SIZE, Batch, Options, Position, Report, missing_crs
from spatial_model_server.readers.decoding import chunks_of, guess_encoding
from spatial_model_server.readers.formats import stem_of
from spatial_model_server.readers.mapper import Mapper

FEATURES_AT_ONCE = 50_000

_KEEP_THEIR_NUMBERS = ("GPKG", "SQLite", "OpenFileGDB")
# GPX's vertices, which its routes and tracks hold already.
_VERTEX_LAYERS = ("route_points", "track_points")
# The fields in which GDAL reports how a placemark is drawn.
_KML_STYLE = ("tessellate", "extrude", "visibility", "altitudeMode", "drawOrder", "icon")
# A dBASE header's mark for no code page, and the one that writers set whatever they write.
_UNTOLD_CODE_PAGES = (0, 87)


def read(path: Path, options: Options, mapper: Mapper, report: Report) -> Iterator[Batch]:
    if path.suffix.lower() == ".shp" and not _beside(path, ".dbf"):
        report.warnings.append(f"{path.name} has no .dbf file beside it, so its objects have no attributes")
    with _worded(path, report):
        layers = pyogrio.list_layers(path).tolist()
    if layers and not any(geometry_type for _, geometry_type in layers):
        raise BadInput(f"{path.name} has no layer with a geometry")
    for number, (name, geometry_type) in enumerate(layers):
        with _worded(path, report):
            info = pyogrio.read_info(path, layer=number, force_feature_count=True, encoding=_raw_text(path, options))
        if not info["features"] or (info["driver"] == "GPX" and name in _VERTEX_LAYERS):
            continue
        if geometry_type is None:
            if name != "layer_styles":
                report.warnings.append(f"table {name!r} of {path.name} has no geometry, and was not read")
        elif mapper.wants(name := name or stem_of(path)):
            yield from _layer(path, number, name, info, options, mapper, report)


def _layer(
    path: Path, layer: int, name: str, info: dict[str, Any], options: Options, mapper: Mapper, report: Report
) -> Iterator[Batch]:
    crs = options.crs or _declared_crs(path, info)
    encoding = _raw_text(path, options) and _shapefile_encoding(path, options, report)
    is_kml = "KML" in info["driver"]
    for start in range(0, info["features"], FEATURES_AT_ONCE):
        with _worded(path, report):
            meta, numbers, shapes, fields = pyogrio.raw.read(
                path,
                layer=layer,
                skip_features=start,
                max_features=FEATURES_AT_ONCE,
                return_fids=True,
                datetime_as_string=True,
                encoding=_raw_text(path, options),
            )
        columns = {
            _recoded(field, encoding): _values(values, kind, subkind, encoding)
            for field, values, kind, subkind in zip(
                meta["fields"], fields, meta["ogr_types"], meta["ogr_subtypes"], strict=True
            )
            if not (is_kml and field in _KML_STYLE)
        }
        if is_kml:
            columns = {
                field.lower() if field in ("Name", "Description") else field: own for field, own in columns.items()
            }
        mapper.note_columns(columns)
        has_id_column = bool(mapper.id_column(name, columns))
        own_ids = str if info["driver"] in _KEEP_THEIR_NUMBERS and not has_id_column else Position
        for first in range(0, len(numbers), BATCH_SIZE):
            records: list[Record] = []
            for n, geometry in enumerate(solids.from_wkb(shapes[first : first + BATCH_SIZE]), first):
                attributes = {field: values[n] for field, values in columns.items() if values[n] is not None}
                records.append(mapper.record(name, own_ids(numbers[n]), geometry, attributes))
            report.share_read = (start + first + len(records)) / info["features"]
            yield Batch(records, crs)


def _declared_crs(path: Path, info: dict[str, Any]) -> Crs:
    """GDAL gives the easting first, whatever order the system has."""
    if not info["crs"] or "Undefined" in info["crs"][:40]:
        raise missing_crs(path, "has no .prj file") if info["driver"] == "ESRI Shapefile" else missing_crs(path)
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


def _beside(path: Path, ending: str) -> Path | None:
    return next((file for file in map(path.with_suffix, (ending, ending.upper())) if file.is_file()), None)


def _raw_text(path: Path, options: Options) -> str | None:
    """Where a Shapefile does not tell its code page, or the user does, GDAL is to pass its bytes on as they are."""
    if path.suffix.lower() != ".shp" or not (table := _beside(path, ".dbf")):
        return None
    with table.open("rb") as file:
        is_untold = not _beside(path, ".cpg") and file.read(32).ljust(32, b"\0")[29] in _UNTOLD_CODE_PAGES
    return "ISO-8859-1" if is_untold or options.spelling.encoding else None


def _shapefile_encoding(path: Path, options: Options, report: Report) -> str | None:
    if options.spelling.encoding or not (table := _beside(path, ".dbf")):
        return options.spelling.encoding
    with table.open("rb") as file:
        (header_bytes,) = struct.unpack("<8xH", file.read(10).ljust(10, b"\0"))
    return guess_encoding(chunks_of(table, header_bytes), f"{path.name} has no .cpg file", report.warnings)


def _recoded(text: str, encoding: str | None) -> str:
    return text.encode("latin-1").decode(encoding, "replace") if encoding else text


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
