"""Reads objects from CSV files and workbooks: a row for each, with two columns of coordinates or one of WKT."""

import json
import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from awm.errors import BadInput, suggest
from awm.geometry.crs import WGS84, Crs, parse_crs
from awm.model.objects import Record, column_of
from spatial_model_server.readers import tables
from spatial_model_server.readers.contract import BATCH_SIZE, Batch, Options, Position, Report, missing_crs
from spatial_model_server.readers.formats import stem_of
from spatial_model_server.readers.geojson import read_geometries
from spatial_model_server.readers.mapper import Mapper, id_text
from spatial_model_server.readers.spellings import folded, read_coordinate
from spatial_model_server.readers.tables import Row, Table

_EXPORTED = ("locator", "featureType", "representations")
_TOTAL = re.compile(r"(grand )?totals?:?|sum(me|ma)?:?|gesamt|totaal|totale|yhteensä", re.IGNORECASE)
_SRID = re.compile(r"SRID=(\d+);\s*", re.IGNORECASE)
_CURVED = re.compile("CURVE|CIRCULAR|SURFACE")
_HEX = re.compile(r"(?:\\x)?(0[01](?:[0-9A-Fa-f]{2}){20,})")
_PAIR = re.compile(r"\(?\s*([-+\d.]+)\s*[,; ]\s*([-+\d.]+)\s*\)?")


def read(path: Path, options: Options, mapper: Mapper, report: Report) -> Iterator[Batch]:
    found = tables.read_tables(path, options.spelling, _told_columns(options))
    # A lone sheet is usually called Sheet1, so the file's name says more.
    named = {table.name if len(found) > 1 or table.name in options.layers else stem_of(path): table for table in found}
    wanted = {name: table for name, table in named.items() if mapper.wants(name)}
    placed = {name: columns for name, table in wanted.items() if (columns := _geometry_columns(table, options))}
    if wanted and not placed:
        raise _no_geometry(path, next(iter(wanted.values())), options)
    for name, table in wanted.items():
        report.warnings += table.warnings
        if name in placed:
            yield from _Sheet(path, name, table, placed[name], options, mapper, report).batches()
        else:
            report.warnings.append(f"sheet {name!r} of {path.name} has no coordinates, and was not read")


def _told_columns(options: Options) -> list[str]:
    mapping = options.mapping
    return [mapping.x, mapping.y] if mapping.x and mapping.y else [mapping.geometry] if mapping.geometry else []


def _geometry_columns(table: Table, options: Options) -> tuple[int, ...]:
    """A column of shapes beats two of coordinates, which then are only its centre."""
    if told := _told_columns(options):
        columns = [table.find(name) for name in told]
        return () if None in columns else tuple(n for n in columns if n is not None)
    first = [row.cells for row in islice(table.texts(), 50)]
    for n, name in enumerate(table.header):
        may_hold_shapes = folded(name) in tables.SHAPES or not table.axes()
        if may_hold_shapes and any(shape is not None for shape, _ in _shapes([row[n] for row in first], name)):
            return (n,)
    shapes = table.find(*tables.SHAPES)
    is_grid = bool(options.crs and options.crs.system.is_projected)
    return table.axes(grid=is_grid) or (() if shapes is None else (shapes,))


def _no_geometry(path: Path, table: Table, options: Options) -> BadInput:
    header = ", ".join(table.header[:30])
    for name in _told_columns(options):
        if table.find(name) is None:
            advice = suggest(name, table.header) or f"; it has {header}"
            return BadInput(f"the mapping names the column {name!r}, which {path.name} lacks{advice}")
    return BadInput(
        f"{path.name} has no columns for latitude and longitude, x and y, or WKT; its header is {header}. "
        'Name them with --mapping, in a file with lines like x = "East" and y = "North"'
    )


def _shapes(cells: list[Any], column: str) -> list[tuple[Any, Crs | None]]:
    """Read cells of WKT, with or without an SRID, of WKB in hexadecimal, of GeoJSON, or of a pair of degrees."""
    texts = [cell if isinstance(cell, str) else "" for cell in cells]
    systems = [_SRID.match(text) for text in texts]
    plain = [text[srid.end() :] if srid else text for text, srid in zip(texts, systems, strict=True)]
    # Shapely has no curves, and stops at the first that it meets.
    plain = ["" if _is_curved(text) else text for text in plain]
    with np.errstate(all="ignore"):
        shapes = shapely.from_wkt(column_of(plain), on_invalid="fix")
    read = []
    for text, srid, shape in zip(plain, systems, shapes, strict=True):
        if shape is None and text:
            shape = _other_shape(text, column)
        code = srid[1] if srid else shape is not None and shapely.get_srid(shape)
        read.append((shape, parse_crs(f"EPSG:{code}") if code and int(code) else None))
    return read


def _is_curved(text: str) -> bool:
    return bool(_CURVED.search(text.upper()))


def _other_shape(text: str, column: str) -> Any:
    if found := _HEX.fullmatch(text):
        return shapely.from_wkb(found[1], on_invalid="ignore")
    if text.startswith("{"):
        try:
            return read_geometries([json.loads(text)])[0]
        except (ValueError, RecursionError):
            return None
    if (found := _PAIR.fullmatch(text)) and (order := tables.PAIRS.get(folded(column))):
        pair = [read_coordinate(number) for number in found.groups()][::order]
        return None if None in pair else shapely.Point(pair)
    return None


class _Sheet:
    def __init__(
        self,
        path: Path,
        name: str,
        table: Table,
        columns: tuple[int, ...],
        options: Options,
        mapper: Mapper,
        report: Report,
    ) -> None:
        self._path, self._name, self._table, self._columns = path, name, table, columns
        self._mapper, self._report = mapper, report
        names = " ".join(folded(table.header[n]) for n in columns)
        self._says_degrees = bool(re.search(r"lat|breit|geopoint", names))
        self._crs = options.crs and (options.crs.easting_first() if self._says_degrees else options.crs)
        self._exported = [table.header.index(name) for name in _EXPORTED if set(_EXPORTED) <= set(table.header)]
        self._kept = [(n, name) for n, name in enumerate(table.header) if n not in (*columns, *self._exported)]
        mapper.note_columns(table.header)

    def batches(self) -> Iterator[Batch]:
        id_column = self._mapper.id_column(self._name, (name for _, name in self._kept))
        text = [n for n, name in self._kept if name == id_column or self._mapper.is_text(self._name, name)]
        if len(self._columns) == 2:
            rows = self._without_totals(self._table.rows(text=text, coordinates=self._columns))
        else:
            rows = self._table.rows(text=text, shape=self._columns[0])
        while some := list(islice(rows, BATCH_SIZE)):
            by_crs: dict[Crs | None, list[Record]] = {}
            for row, (geometry, crs) in zip(some, self._geometries(some), strict=True):
                record = self._record(row, geometry)
                if geometry is None:
                    label = f"line {row.line}" if isinstance(record.id, Position) else f"{record.id} in line {row.line}"
                    is_curved = _is_curved(str(row.cells[self._columns[0]]))
                    reason = "WKT with curves, which is not read" if is_curved else "coordinates missing or unreadable"
                    self._report.skipped.add(reason, label)
                else:
                    by_crs.setdefault(crs, []).append(record)
            yield from (Batch(records, crs or self._usual_crs(records)) for crs, records in by_crs.items())

    def _without_totals(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Total is also a chain of filling stations, so a row of totals must hold the sum of the rows above."""
        total = 0.0
        for row in rows:
            x = row.cells[self._columns[0]] or 0.0
            if math.isclose(x, total, abs_tol=0.01) and any(_TOTAL.fullmatch(str(cell)) for cell in row.cells):
                self._report.skipped.add("a row of totals", f"line {row.line}")
            else:
                total += x
                yield row

    def _geometries(self, rows: list[Row]) -> list[tuple[Any, Crs | None]]:
        if len(self._columns) == 1:
            return _shapes([row.cells[self._columns[0]] for row in rows], self._table.header[self._columns[0]])
        xy = np.array([[row.cells[n] for n in self._columns] for row in rows], dtype=float)
        return [(point, None) for point in np.where(np.isnan(xy).any(axis=1), None, shapely.points(xy))]

    def _record(self, row: Row, geometry: Any) -> Record:
        attributes = {name: row.cells[n] for n, name in self._kept if row.cells[n] is not None}
        locator, own_class = [row.cells[n] for n in self._exported[:2]] or (None, None)
        own_id = id_text(locator) or Position(row.line)
        return self._mapper.record(self._name, own_id, geometry, attributes, own_class and str(own_class))

    def _usual_crs(self, records: list[Record]) -> Crs:
        """Columns named latitude and longitude are WGS 84. Others are taken for that only if they can be."""
        if self._crs is None:
            if not self._says_degrees:
                west, south, east, north = np.abs(shapely.bounds([record.geometry for record in records])).T
                if np.mean((np.maximum(west, east) > 180) | (np.maximum(south, north) > 90)) > 0.1:
                    raise missing_crs(self._path, "names no coordinate system, and is not in longitude and latitude")
                if not self._exported:
                    self._report.warnings.append(
                        f"{self._path.name} names no coordinate system, and was read as longitude and latitude "
                        "in WGS 84; if that is wrong, pass --crs"
                    )
            self._crs = WGS84
        return self._crs
