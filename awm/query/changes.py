"""What a write means for single objects, whichever store holds them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from uuid import uuid4

import msgspec

from awm.errors import BadInput, Conflict, quoted
from awm.formats.content import read_value
from awm.geometry.cleaning import clean
from awm.model import values
from awm.model.areas import AugmentedArea
from awm.model.classes import check_required, lineage, standard_of
from awm.model.objects import Record, column_of
from awm.query.conditions import least_distance_m
from awm.query.tree import Assignment, Update
from awm.versions.periods import VALID_FROM, VALID_TO
from awm.versions.timeline import check_period, overlap

NEARBY_M = 25_000.0


def ready_to_insert(records: Sequence[Record]) -> list[Record]:
    """Check new objects, and give each a clean geometry and an id."""
    geometries = clean_or_refuse([record.geometry for record in records], [record.id for record in records])
    seen: dict[str, list[Record]] = {}
    ready = []
    for record, geometry in zip(records, geometries, strict=True):
        check_required(record.class_path, record.attributes)
        own_id = record.id or uuid4().hex
        check_period(record.attributes, own_id)
        if any(overlap(record, other) for other in seen.setdefault(own_id, [])):
            raise Conflict(f"the id {quoted(own_id)} is used twice in this request")
        seen[own_id].append(record)
        ready.append(record._replace(id=own_id, geometry=geometry))
    return ready


def clean_or_refuse(geometries: Sequence[Any], names: Sequence[str]) -> list[Any]:
    """Clean geometries for a write. Unlike a file's, an invalid one is refused, since its sender can mend it."""
    cleaned = clean(column_of(geometries))
    faults = {i: why for i, why in cleaned.repaired.items() if "antimeridian" not in why} | cleaned.refused
    for position, why in faults.items():
        raise BadInput(f"the geometry of {quoted(names[position] or position + 1)} cannot be stored: {why}")
    return list(cleaned.geometries)


def ready_to_update(update: Update) -> Update:
    """Check an update, and clean its geometry."""
    if update.portion and {VALID_FROM, VALID_TO} & {*update.set, *update.unset}:
        raise BadInput(f"an update that is itself dated cannot set or unset {VALID_FROM} and {VALID_TO}")
    if update.geometry is None:
        return update
    return replace(update, geometry=clean_or_refuse([update.geometry], ["the update"])[0])


def updated(record: Record, update: Update) -> Record:
    """Apply an update that is ready to one object. If that changes nothing, the very same record comes back."""
    attributes = {name: value for name, value in record.attributes.items() if name not in update.unset}
    for name, assignment in update.set.items():
        attributes[name] = _value(record, name, assignment)
    check_required(record.class_path, attributes)
    if {VALID_FROM, VALID_TO} & update.set.keys():
        check_period(attributes, record.id)
    geometry = record.geometry if update.geometry is None else update.geometry
    if geometry == record.geometry and msgspec.json.encode(attributes) == msgspec.json.encode(record.attributes):
        return record
    return record._replace(geometry=geometry, attributes=attributes)


def _value(record: Record, name: str, assignment: Assignment) -> Any:
    standard = standard_of(record.class_path).attributes.get(name)
    if type_name := assignment.type_name or standard:
        return read_value(assignment.text, type_name, name)
    before = record.attributes.get(name)
    typed: Any = None
    if isinstance(before, bool):
        typed = values.as_boolean(assignment.text)
    elif isinstance(before, int | float):
        typed = values.as_number(assignment.text)
    return assignment.text if typed is None else typed


def misfit(area: AugmentedArea, record: Record) -> tuple[bool, int, float]:
    """Rank an area as the home of a new object: nearby, then by the most alike class, then by distance."""
    distance_m = least_distance_m(area, record.geometry)
    own = lineage(record.class_path)
    shared = (sum(a == b for a, b in zip(own, lineage(path), strict=False)) for path in area.classes or ())
    return distance_m > NEARBY_M, len(own) - max(shared, default=0), distance_m
