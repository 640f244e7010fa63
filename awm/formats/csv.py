"""Writes answers as CSV: a row for each object, with its geometry as WKT."""

import csv
import io
from collections.abc import Iterable
from typing import Any

import msgspec
import shapely

from awm.model.answers import Answer
from awm.model.classes import name_of
from awm.model.objects import Objects
from awm.model.values import as_number

_OWN_COLUMNS = ("locator", "featureType", "representations", "distance_m", "WKT")


def write_answer(answer: Answer) -> bytes:
    """Write a header and the rows."""
    columns = attribute_names(answer.objects)
    measured = answer.objects.distances_m is not None
    return write_header(columns, measured) + write_rows(answer.objects, columns)


def attribute_names(objects: Objects) -> list[str]:
    """List the attributes that any of the objects has, in order of first appearance."""
    return list(dict.fromkeys(name for attributes in objects.attributes for name in attributes))


def write_header(columns: list[str], measured: bool) -> bytes:
    """Write the header. An attribute named like one of the table's own columns gets an underscore."""
    names = [_cell(f"{name}_" if name in _OWN_COLUMNS else name) for name in columns]
    return _lines([["locator", "featureType", *names, *["distance_m"] * measured, "representations", "WKT"]])


def write_rows(objects: Objects, columns: list[str]) -> bytes:
    """Write a row for each object."""
    representations = objects.locators.copy()
    for position, fusion in objects.fused():
        representations[position] = " ".join(locator for locator, _ in fusion.representations)
    distances = [] if objects.distances_m is None else [objects.distances_m.tolist()]
    cells = [[_cell(attributes.get(name)) for attributes in objects.attributes] for name in columns]
    shapes = shapely.to_wkt(objects.geometries, rounding_precision=-1)
    return _lines(
        zip(
            objects.locators,
            map(name_of, objects.classes),
            *cells,
            *distances,
            representations,
            shapes,
            strict=True,
        )
    )


def write_table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> bytes:
    """Write any table of plain values."""
    return _lines(map(_cell, row) for row in (header, *rows))


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return msgspec.json.encode(value).decode()
    # A spreadsheet would run such text as a formula. The apostrophe is its own mark for plain text.
    is_formula = value.startswith(("=", "+", "-", "@", "\t", "\r")) and as_number(value) is None
    return f"'{value}" if is_formula else value


def _lines(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()
