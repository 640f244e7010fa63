"""Writes an answer to a GIS file: GeoPackage, Shapefile or FlatGeobuf."""

import re
import sys
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import pyogrio.errors
import pyogrio.raw
import shapely

from awm.errors import BadInput
from awm.model.classes import name_of
from awm.model.objects import Array, Objects, column_of
from awm.model.values import Attributes, common_type, type_of

_SHAPEFILE = "ESRI Shapefile"
DRIVERS = {".gpkg": "GPKG", ".shp": _SHAPEFILE, ".fgb": "FlatGeobuf"}

_DTYPES = {"integer": np.int64, "number": np.float64, "boolean": np.bool_}
_SHAPES = {0: "points", 1: "lines", 2: "lines", 3: "polygons", 4: "multipoints", 5: "lines", 6: "polygons"}
_RESERVED = ("fid", "geom")
_LONGEST_NAME_BYTES = 200
_SHAPEFILE_NAME_BYTES = 10
_SHAPEFILE_MOST_FIELDS = 255


@dataclass
class _Layer:
    """What all pages together hold for one layer."""

    types: dict[str, str] = field(default_factory=dict)
    geometry_types: set[str] = field(default_factory=set)
    started: bool = False


def write_extract(pages: Iterable[Objects], path: Path) -> list[Path]:
    """Write pages, which are read twice, and return the files. Files that were there stay until all is written.

    A GeoPackage gets a layer for each class. A Shapefile holds one kind of geometry, so there may be several.
    """
    driver = DRIVERS[path.suffix.lower()]
    layers = defaultdict[str, _Layer](_Layer)
    for name, geometries, rows in _parts(pages, driver):
        layers[name].geometry_types.update(geometry.geom_type for geometry in geometries)
        for key, kind in dict.fromkeys((key, _type_of(value)) for row in rows for key, value in row.items()):
            layers[name].types[key] = common_type(layers[name].types.get(key, "null"), kind)
    allowed = [re.sub(r"(?i)^(?=gpkg|sqlite_)", "_", name) for name in layers]  # the format keeps these for itself
    layer_names = dict(zip(layers, _distinct_names(allowed, _LONGEST_NAME_BYTES), strict=True))
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".nexus-") as folder:
        for name, geometries, rows in _parts(pages, driver) if layers else [("", column_of([]), [])]:
            stem = f"{path.stem}-{name}" if driver == _SHAPEFILE and len(layers) > 1 else path.stem
            layer_name = layer_names[name] if driver == "GPKG" and name else stem
            _append(Path(folder, stem + path.suffix.lower()), driver, layer_name, layers[name], geometries, rows)
        written = [file.replace(path.with_name(file.name)) for file in sorted(Path(folder).iterdir())]
    return [file for file in written if file.suffix in DRIVERS]


def _type_of(value: Any) -> str:
    return "string" if isinstance(value, int) and abs(value) >= 2**63 else type_of(value)


def _parts(pages: Iterable[Objects], driver: str) -> Iterator[tuple[str, Array, list[Attributes]]]:
    for page in pages:
        if shapely.is_missing(page.geometries).any():
            raise BadInput("an extract needs the objects' geometry, so <include> must name it")
        by_layer = defaultdict[str, list[tuple[Any, Attributes]]](list)
        for (locator, path, geometry, attributes), fusion in zip(page, page.fusions, strict=True):
            made_of = " ".join(one.locator for one in fusion.representations) if fusion else locator
            own = {"locator": locator, "featureType": name_of(path), "representations": made_of}
            row = own | {f"{key}_" if key in own else key: value for key, value in attributes.items()}
            if driver == _SHAPEFILE:
                for part in _single_kinds(geometry):
                    by_layer[_SHAPES[shapely.get_type_id(part)]].append((part, row))
            else:
                by_layer[name_of(path) if driver == "GPKG" else ""].append((geometry, row))
        for name, members in by_layer.items():
            yield name, column_of([geometry for geometry, _ in members]), [row for _, row in members]


def _single_kinds(geometry: Any) -> list[Any]:
    """A Shapefile has no collections, so each part of one becomes a row."""
    if geometry.geom_type != "GeometryCollection":
        return [geometry]
    return [single for part in geometry.geoms for single in _single_kinds(part)]


def _append(file: Path, driver: str, name: str, layer: _Layer, geometries: Array, rows: list[Attributes]) -> None:
    types = layer.types or {"locator": "string"}
    if driver == _SHAPEFILE and len(types) > _SHAPEFILE_MOST_FIELDS:
        raise BadInput(f"a Shapefile holds 255 attributes, not {len(types)}; use <include>, or write a GeoPackage")
    names = _distinct_names(types, _SHAPEFILE_NAME_BYTES if driver == _SHAPEFILE else _LONGEST_NAME_BYTES)
    columns = [_column([row.get(key) for row in rows], kind) for key, kind in types.items()]
    kinds = {kind.removeprefix("Multi") for kind in layer.geometry_types}
    geometry_type = max(layer.geometry_types, key=len) if len(kinds) == 1 else "Unknown"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            pyogrio.raw.write(
                file,
                shapely.to_wkb(geometries),
                [values for values, _ in columns],
                names,
                field_mask=[mask for _, mask in columns],
                layer=name,
                driver=driver,
                geometry_type=geometry_type,
                promote_to_multi=geometry_type.startswith("Multi"),
                crs="EPSG:4326",
                append=layer.started,
                dataset_options={"VERSION": "1.2"} if driver == "GPKG" else None,  # older GDALs warn of newer ones
            )
        except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
            raise BadInput(f"{file.name} cannot be written: {error}") from None
    notes = [str(warning.message)[:200] for warning in caught[:3]]
    if not layer.started and (renamed := [f"{a} as {b}" for a, b in zip(types, names, strict=True) if a != b]):
        notes.append(f"{file.name} names {', '.join(renamed)}")
    sys.stderr.writelines(f"warning: {note}\n" for note in notes)
    layer.started = True


def _distinct_names(wanted: Iterable[str], most_bytes: int) -> list[str]:
    """Make names that fit, and that differ even to a format which ignores case."""
    taken, names = set(_RESERVED), []
    for name in wanted:
        plain = re.sub(r"\W", "_", name) if most_bytes == _SHAPEFILE_NAME_BYTES else name
        endings = ("" if n == 1 else f"_{n}" for n in count(1))
        tries = ((plain or "_").encode()[: most_bytes - len(end)].decode(errors="ignore") + end for end in endings)
        names.append(next(one for one in tries if one.casefold() not in taken))
        taken.add(names[-1].casefold())
    return names


def _column(values: list[Any], kind: str) -> tuple[Array, Array | None]:
    if kind in _DTYPES:
        return np.array([value or 0 for value in values], _DTYPES[kind]), np.array([v is None for v in values], bool)
    texts = [v if v is None or isinstance(v, str) else msgspec.json.encode(v).decode() for v in values]
    return column_of(texts), None
