"""Adds objects, pre-aggregated entries and servers' partial answers up into groups."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import msgspec
import numpy as np
import shapely

from awm.errors import SourceFailed, TooLarge
from awm.geometry.metres import Floats
from awm.model.objects import Array, Column, Objects, column_of
from awm.statistics import cutting, sizes
from awm.statistics.groupings import (
    MISSING,
    NUMBER,
    TEXT,
    TOTAL,
    TRUTH,
    ByGround,
    ByValue,
    Fused,
    Grouping,
    Key,
    Members,
)
from awm.statistics.measures import Figures, Measure, Quantity
from awm.stopping import checkpoint

MOST_GROUPS = 250_000
_BATCH = 10_000
_VALUES = {TRUTH: bool, NUMBER: int | float, TEXT: str, MISSING[0]: type(None), TOTAL[0]: type(None)}


@dataclass(frozen=True)
class Layout:
    """How objects are grouped, and what is measured of each group."""

    groupings: tuple[Grouping, ...] = ()
    measures: tuple[Measure, ...] = (Measure("count"),)

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        return tuple(sorted({measure.quantity for measure in self.measures if measure.quantity}))

    @property
    def by_value(self) -> tuple[ByValue, ...]:
        return tuple(one for one in self.groupings if isinstance(one, ByValue))

    @property
    def by_ground(self) -> tuple[ByGround, ...]:
        return tuple(one for one in self.groupings if isinstance(one, ByGround))

    @property
    def has_ground(self) -> bool:
        return any(measure.function == "ground" for measure in self.measures)

    @property
    def needs_anchors(self) -> bool:
        return any(not one.needs_shapes for one in self.by_ground)

    @property
    def needs_shapes(self) -> bool:
        return self.has_ground or any(one.needs_shapes for one in self.by_ground)

    @property
    def reads(self) -> frozenset[Column]:
        """The content that most objects will be asked for."""
        measured = {Column.WKB if quantity.is_size else Column.JSON for quantity in self.quantities}
        shapes = {Column.WKB} if self.by_ground or self.has_ground else set()
        return frozenset({*measured, *shapes, *(column for one in self.groupings for column in one.reads)})

    def with_groupings(self, groupings: Iterable[Grouping]) -> Layout:
        return replace(self, groupings=tuple(groupings))


class Facts(NamedTuple):
    """All that grouping and measuring need of some items. An item is an object, or many that go to the same groups."""

    figures: Figures
    fused: tuple[Fused, ...]
    """One for each grouping by value."""
    anchors: Floats
    shapes: Array | None = None
    """Without shapes, every grouping goes by the anchors."""

    @classmethod
    def of(cls, objects: Objects, layout: Layout) -> Facts:
        anchors = objects.bounds[:, :2].copy()
        if layout.needs_anchors and (extended := (anchors != objects.bounds[:, 2:]).any(axis=1)).any():
            anchors[extended] = cutting.anchors_of(objects.geometries[extended])
        fused = tuple(grouping.fused(objects) for grouping in layout.by_value)
        shapes = objects.geometries if layout.needs_shapes else None
        return cls(Figures.of(objects, layout.quantities), fused, anchors, shapes)


class _Partial(msgspec.Struct, omit_defaults=True):
    """One group of a partial answer. With no `key`, it holds the figures of all objects that are in any group."""

    key: tuple[tuple[int, bool | int | float | str | None], ...] | None
    sums: list[float]
    leasts: list[float | None]
    ground_m2: float = 0.0
    outlines: list[str] = []


class Tally:
    """The groups found so far. One thread at a time may use it."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.rows: dict[tuple[Key, ...], int] = {}
        self.overall = Figures.none(1, layout.quantities)
        """Of all objects that are in any group."""
        self._figures = Figures.none(0, layout.quantities)
        self._ground_m2: dict[int, float] = {}
        self._shapes, self._shape_rows = [np.empty(0, dtype=object)], [np.empty(0, dtype=np.intp)]

    @property
    def figures(self) -> Figures:
        return self._figures.take(slice(len(self.rows)))

    def rows_of(self, keys: Iterable[tuple[Key, ...]]) -> Array:
        """Return the row of each group, and start those that are new."""
        rows = np.array([self.rows.setdefault(key, len(self.rows)) for key in keys], dtype=np.intp)
        if len(self.rows) > MOST_GROUPS:
            raise TooLarge(f"there are over {MOST_GROUPS:,} groups; ask for larger cells or steps, or a smaller region")
        if len(self.rows) > len(self._figures.sums):
            room = Figures.none(len(self.rows), self.layout.quantities)
            self._figures = Figures(*map(np.vstack, zip(self._figures, room, strict=True)))
        return rows

    def add(self, objects: Objects) -> None:
        for start in range(0, len(objects), _BATCH):
            checkpoint()
            some = objects if len(objects) <= _BATCH else objects.take(slice(start, start + _BATCH))
            self.add_facts(Facts.of(some, self.layout))

    def add_facts(self, facts: Facts) -> None:
        items, rows, shapes = self.assigned(facts)
        figures = facts.figures.take(items)
        if shapes is not None and facts.shapes is not None and any(one.cut for one in self.layout.by_ground):
            shares = sizes.sizes(shapes) / np.fmax(sizes.sizes(facts.shapes), 1e-12)[items]
            figures.cut(self.layout.quantities, shapes, np.nan_to_num(shares, nan=1))
        self.add_figures(rows, figures, facts.figures.take(np.flatnonzero(np.bincount(items))))
        if self.layout.has_ground and shapes is not None:
            areal = shapely.get_dimensions(shapes) == 2
            self._shapes.append(shapes[areal])
            self._shape_rows.append(rows[areal])

    def add_figures(self, rows: Array, in_groups: Figures, in_any: Figures) -> None:
        """Add figures to some rows, and those of the same objects, each once, to `overall`."""
        self._figures.merge(rows, in_groups)
        self.overall.merge(np.zeros(len(in_any.sums), dtype=np.intp), in_any)

    def assigned(self, facts: Facts) -> tuple[Array, Array, Array | None]:
        """Pair items with the rows of their groups, and with the parts of their shapes that lie in those."""
        items, shapes, fused = np.arange(len(facts.anchors)), facts.shapes, iter(facts.fused)
        keyed: list[Members] = []
        for grouping in self.layout.groupings:
            if not isinstance(grouping, ByGround):
                codes, values = next(fused)
                found = Fused(codes[items], values).members()
            elif shapes is not None and grouping.needs_shapes:
                found = grouping.of_shapes(shapes)
            else:
                found = grouping.at_points(facts.anchors[items])
            items = items[found.items]
            shapes = found.parts if shapes is None or found.parts is not None else shapes[found.items]
            keyed = [*(one._replace(codes=one.codes[found.items]) for one in keyed), found]
        return items, self._rows_for(keyed, len(items)) if len(items) else items, shapes

    def _rows_for(self, keyed: Sequence[Members], count: int) -> Array:
        combined, firsts = np.zeros(count, dtype=np.intp), np.zeros(1, dtype=np.intp)
        for one in keyed:
            _, firsts, combined = np.unique(combined * len(one.keys) + one.codes, True, True)
        columns = [[one.keys[code] for code in one.codes[firsts].tolist()] for one in keyed]
        return np.asarray(self.rows_of(zip(*columns, strict=True) if keyed else [()])[combined])

    def ground_m2(self) -> Floats:
        """Measure the ground that each group covers."""
        ground = sizes.ground_m2(np.concatenate(self._shapes), np.concatenate(self._shape_rows), len(self.rows))
        ground[list(self._ground_m2)] += list(self._ground_m2.values())
        return ground

    def partials(self, *, outlines: bool) -> list[dict[str, Any]]:
        """Write the groups for another tally to merge. Ground that others may cover too goes as `outlines`."""
        sums, leasts = (np.vstack(both).tolist() for both in zip(self.figures, self.overall, strict=True))
        rows = [{"key": key, "sums": sums[row], "leasts": leasts[row]} for row, key in enumerate([*self.rows, None])]
        if self.layout.has_ground and outlines:
            written = shapely.to_wkb(np.concatenate(self._shapes), hex=True)
            for row, outline in zip(np.concatenate(self._shape_rows).tolist(), written, strict=True):
                rows[row].setdefault("outlines", []).append(outline)
        elif self.layout.has_ground:
            for row, ground_m2 in enumerate(self.ground_m2().tolist()):
                rows[row]["ground_m2"] = ground_m2
        return rows

    def merge(self, partials: Sequence[Mapping[str, Any]]) -> None:
        """Add what `partials` wrote. What does not fit raises `SourceFailed`, and changes nothing."""
        try:
            *groups, overall = read = msgspec.convert(partials, list[_Partial])
            keys = [self._checked(group.key) for group in groups]
            sums = np.array([one.sums for one in read]).reshape(len(read), self.overall.sums.shape[1])
            leasts = np.array([one.leasts for one in read], float).reshape(len(read), self.overall.leasts.shape[1])
            shapes = shapely.from_wkb(column_of([outline for group in groups for outline in group.outlines]))
            if overall.key is not None or (sums[:, 0] < 0).any() or not shapely.is_valid(shapes).all():
                raise ValueError("its figures are impossible")
        except (ValueError, TypeError, msgspec.ValidationError, shapely.errors.ShapelyError) as error:
            raise SourceFailed(f"its partial statistics cannot be read: {error}") from None
        figures, rows = Figures(sums, np.fmin(leasts, np.inf)), self.rows_of(keys)
        self.add_figures(rows, figures.take(slice(-1)), figures.take(slice(-1, None)))
        self._shapes.append(shapes)
        self._shape_rows.append(np.repeat(rows, [len(group.outlines) for group in groups]))
        for row, group in zip(rows.tolist(), groups, strict=True) if self.layout.has_ground else ():
            self._ground_m2[row] = self._ground_m2.get(row, 0) + group.ground_m2

    def _checked(self, key: tuple[Key, ...] | None) -> tuple[Key, ...]:
        if key is None or len(key) != len(self.layout.groupings):
            raise ValueError("a group has the wrong number of keys")
        for (rank, value), grouping in zip(key, self.layout.groupings, strict=True):
            if not isinstance(value, _VALUES.get(rank, ())) or not grouping.may_have((rank, value)):
                raise ValueError(f"{grouping.name} cannot be {value!r:.40}")
        return key
