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
    if written and "QGIS" in agent:
        # It reads no schema, and takes the columns and their types from the first few features.
        rows = {position: _typed(rows.get(position, row), own) for position, row in enumerate(objects.attributes)}
        if first_page:
            rows[0] = dict.fromkeys([*own.fields, OTHERS]) | rows[0]
    for position, row in rows.items():
        written[position]["properties"] = row


def _typed(row: dict[str, Any], own: FeatureType) -> dict[str, Any]:
    """Give each value the type of its column."""
    typed = dict(row)
    for name, value in row.items():
        type_name = own.fields[name].type_name if name in own.fields else None
        if type_name == "number" and type(value) is int and abs(value) < _EXACT_BELOW:
            typed[name] = float(value)
        elif type_name == "string" and not isinstance(value, str | None):
            typed[name] = msgspec.json.encode(value).decode()
    return typed
