"""Keeps GDAL and QGIS from dropping properties. They read GeoJSON into a table with fixed columns."""

from typing import Any

import msgspec

from awm.model.objects import Objects
from federation.services.doors.catalog import OTHERS, FeatureType

_EXACT_BELOW = 2**53


def fit_to_table(
    written: list[dict[str, Any]], objects: Objects, own: FeatureType, agent: str, *, first_page: bool
) -> None:
    """Add to the features what such a client needs. GDAL 3.6 does not name itself."""
    if agent and "QGIS" not in agent and "GDAL" not in agent:
        return
    rows = {}
    for position, _ in objects.fused():
        attributes = objects.attributes[position]
        if others := {name: value for name, value in attributes.items() if name not in own.fields}:
            rows[position] = {OTHERS: msgspec.json.encode(others).decode(), **attributes}
    if first_page and written and "QGIS" in agent:
        rows[0] = _every_column(rows.get(0, objects.attributes[0]), own)
    for position, row in rows.items():
        written[position]["properties"] = row


def _every_column(row: dict[str, Any], own: FeatureType) -> dict[str, Any]:
    """QGIS reads no schema, and takes the columns and their types from the first few features."""
    numbers = ((name, row.get(name)) for name, field in own.fields.items() if field.type_name == "number")
    floats = {name: float(value) for name, value in numbers if type(value) is int and abs(value) < _EXACT_BELOW}
    return {**dict.fromkeys([*own.fields, OTHERS]), **row, **floats}
