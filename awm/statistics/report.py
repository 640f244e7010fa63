"""A tally as the rows of an answer, and as GeoJSON."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
import shapely

from awm.formats.reports import head_of
from awm.model.reports import Report
from awm.query.tree import Order
from awm.statistics.groupings import TOTAL, ByGround, Key
from awm.statistics.measures import shown
from awm.statistics.tally import Layout, Tally

ROLLED_UP = "rolled_up"
TOTAL_OVER = "total_over"


@dataclass(frozen=True)
class Groups(Report):
    """The rows of a summary, each with its key."""

    layout: Layout = field(default_factory=Layout)
    keys: Sequence[tuple[Key, ...]] = ()

    def written(self, form: str) -> tuple[bytes, str] | None:
        if form != "geojson":
            return None
        head = {
            "type": "FeatureCollection",
            **head_of(self),
            "keys": [one.name for one in self.layout.groupings],
            "drawn": next((one.name for one in reversed(self.layout.by_ground)), None),
            "measures": [one.name for one in self.layout.measures],
        }
        features = [
            {"type": "Feature", "geometry": geometry, "properties": row}
            for geometry, row in zip(self._geometries(), self.rows, strict=True)
        ]
        return msgspec.json.encode({**head, "features": features}), "application/geo+json"

    def _geometries(self) -> list[msgspec.Raw | None]:
        """A group lies where its last grouping by ground puts it."""
        for at, grouping in reversed(list(enumerate(self.layout.groupings))):
            if isinstance(grouping, ByGround) and self.keys:
                distinct = list({key[at] for key in self.keys} - {TOTAL})
                texts = shapely.to_geojson(shapely.orient_polygons(grouping.outlines(distinct))) if distinct else ()
                written = {key: msgspec.Raw(text) for key, text in zip(distinct, texts, strict=True) if text}
                return [written.get(key[at]) for key in self.keys]
        return [None] * len(self.keys)


def groups_of(tally: Tally, order: Sequence[Order], limit: int | None) -> Groups:
    """List the groups by `order`, and then by their keys."""
    layout = tally.layout
    if not layout.groupings:
        tally.rows_of([()])
    elif len(only := layout.groupings) == 1:
        tally.rows_of((key,) for key in [*only[0].declared(), *([TOTAL] if only[0].total else [])])
    keys = list(tally.rows)
    rows = _named(layout, keys)
    for measure in layout.measures:
        is_ground = measure.function == "ground"
        values = shown(tally.ground_m2(), True) if is_ground else tally.figures.values(measure, layout.quantities)
        for row, value in zip(rows, values, strict=True):
            row[measure.name] = value
    listed = sorted(range(len(keys)), key=keys.__getitem__)
    for key in reversed(order):
        listed = _ordered(listed, _sort_values(layout, keys, rows, key.attribute), key.descending)
    facts: dict[str, Any] = {"cut": "limit", "omitted": len(listed) - limit} if limit and len(listed) > limit else {}
    if ignored := {one.name: n for one in layout.measures if (n := tally.overall.unused(one, layout.quantities))}:
        facts["ignored"] = ignored
    listed = listed[:limit]
    return Groups("groups", [rows[at] for at in listed], facts=facts, layout=layout, keys=[keys[at] for at in listed])


def _named(layout: Layout, keys: Sequence[tuple[Key, ...]]) -> list[dict[str, Any]]:
    """Start each row with the fields that name its group, and mark those that hold others."""
    rows: list[dict[str, Any]] = [{} for _ in keys]
    for at, grouping in enumerate(layout.groupings):
        distinct = list({key[at] for key in keys} - {TOTAL})
        named = dict(zip(distinct, grouping.shown(distinct), strict=True))
        for own, fields in named.items():
            if grouping.is_rolled_up(own):
                fields[ROLLED_UP] = True
        for row, key in zip(rows, keys, strict=True):
            if key[at] == TOTAL:
                row |= {ROLLED_UP: True, TOTAL_OVER: f"{row.get(TOTAL_OVER, '')} {grouping.name}".lstrip()}
            else:
                row |= named[key[at]]
    return rows


def _sort_values(layout: Layout, keys: Sequence[tuple[Key, ...]], rows: list[dict[str, Any]], name: str) -> list[Any]:
    """Return what orders each row by a field, and None where it has no value."""
    for at, grouping in enumerate(layout.groupings):
        if name == grouping.name:
            return [None if key[at][1] is None else key[at] for key in keys]
    return [None if (value := row.get(name)) is None else (isinstance(value, str), value) for row in rows]


def _ordered(listed: list[int], values: list[Any], descending: bool) -> list[int]:
    """Rows with no value come last either way."""
    valued = sorted((at for at in listed if values[at] is not None), key=values.__getitem__, reverse=descending)
    return valued + [at for at in listed if values[at] is None]
