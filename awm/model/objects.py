"""A set of objects, held as columns."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import msgspec
import numpy as np
import shapely
from numpy.typing import NDArray

from awm.formats import content
from awm.model.classes import is_a
from awm.model.values import Attributes

Array = NDArray[Any]
Mask = NDArray[np.bool_]


class Column(StrEnum):
    """The forms in which objects' content is stored and sent. Each can be derived from the others."""

    AWML = "awml"
    WKB = "wkb"
    JSON = "json"


DECODED = frozenset({Column.WKB, Column.JSON})


class Representation(NamedTuple):
    """One provider's version of an object."""

    locator: str
    class_path: str


class Conflict(NamedTuple):
    """A representation's value that the fused object does not show."""

    locator: str
    value: Any


class Amendment(NamedTuple):
    """A new class and new attributes for an object."""

    class_path: str
    json: bytes
    more_awml: bytes | None
    """What to append to the object's AWML, where that is all it takes."""


@dataclass(frozen=True, slots=True)
class Fusion:
    """What a fused object was made from. The first representation gave its locator and geometry."""

    representations: tuple[Representation, ...]
    origins: Mapping[str, str] = field(default_factory=dict)
    """The locator behind each attribute that did not come from the first representation."""
    conflicts: Mapping[str, tuple[Conflict, ...]] = field(default_factory=dict)


class Record(NamedTuple):
    """One object. `id` is a locator in an answer, and the provider's own id on the way into a store."""

    id: str
    class_path: str
    geometry: Any
    attributes: Attributes


def column_of(values: Collection[Any]) -> Array:
    """Make an array of Python objects, without numpy looking inside them."""
    return np.fromiter(values, dtype=object, count=len(values))


_LOCATOR, _CLASS, _BOUNDS, _GEOMETRY, ATTRIBUTES = "locator", "class", "bounds", "geometry", "attributes"
_FUSION, _DISTANCE = "fusion", "distance"
START_TAGS = "start tags"
"""The AWML that opens each member, which a store may have ready."""
_DECODED_FORM = {Column.WKB: _GEOMETRY, Column.JSON: ATTRIBUTES}

Fetch = Callable[["Objects", Column], Array]


class Objects:
    """Immutable columns of equal length. Content is fetched, decoded or encoded only when it is asked for.

    `fetch` lets a store hand out objects whose content is still on disk; it finds them again by a column of
    its own, which `take` carries along like any other.
    """

    __slots__ = ("_columns", "_fetch")

    def __init__(self, columns: dict[str, Array], fetch: Fetch | None = None) -> None:
        self._columns = columns
        self._fetch = fetch

    @classmethod
    def of(cls, records: Iterable[Record]) -> Objects:
        """Make a set from single objects."""
        columns = list(zip(*records, strict=True)) or [(), (), (), ()]
        names = (_LOCATOR, _CLASS, _GEOMETRY, ATTRIBUTES)
        return cls({name: column_of(values) for name, values in zip(names, columns, strict=True)})

    @classmethod
    def encoded(
        cls,
        locators: Array,
        classes: Array,
        bounds: Array,
        content: Mapping[str, Array],
        fetch: Fetch | None = None,
    ) -> Objects:
        """Make a set from columns as a store or another service holds them."""
        return cls({_LOCATOR: locators, _CLASS: classes, _BOUNDS: bounds, **content}, fetch)

    @classmethod
    def concat(cls, parts: Sequence[Objects]) -> Objects:
        """Join sets, keeping the forms of content that all of them have."""
        parts = [part for part in parts if len(part)]
        if len(parts) < 2:
            return parts[0] if parts else cls.of([])
        shared = set.intersection(*(set(part._columns) for part in parts))
        same_store = all(part._fetch == parts[0]._fetch for part in parts)
        decoded = all(column in shared or form in shared for column, form in _DECODED_FORM.items())
        if not (decoded or Column.AWML in shared or (same_store and parts[0]._fetch)):
            mostly_awml = 2 * sum(len(p) for p in parts if Column.AWML in p._columns) > sum(map(len, parts))
            shared |= {Column.AWML} if mostly_awml else {_GEOMETRY, ATTRIBUTES}
        shared |= {name for name in (_FUSION, _BOUNDS) if any(name in part._columns for part in parts)}
        columns = {name: np.concatenate([part.column(name) for part in parts]) for name in shared}
        return cls(columns, parts[0]._fetch if same_store else None)

    def __len__(self) -> int:
        return len(self._columns[_LOCATOR])

    def __iter__(self) -> Iterator[Record]:
        return map(Record, self.locators, self.classes, self.geometries, self.attributes)

    @property
    def locators(self) -> Array:
        return self._columns[_LOCATOR]

    @property
    def classes(self) -> Array:
        """Each object's class path."""
        return self._columns[_CLASS]

    @property
    def bounds(self) -> Array:
        """West, south, east and north of each object."""
        return self.column(_BOUNDS)

    @property
    def geometries(self) -> Array:
        """Shapely geometries in WGS 84; None where a query left the geometry out."""
        return self.column(_GEOMETRY)

    @property
    def attributes(self) -> Array:
        """A dictionary for each object. They are shared, so copy one before changing it."""
        return self.column(ATTRIBUTES)

    @property
    def fusions(self) -> Array:
        """A `Fusion` for each fused object, and None for the others."""
        return self.column(_FUSION)

    @property
    def distances_m(self) -> Array | None:
        """Each object's distance from the target of a nearest-neighbour query."""
        return self._columns.get(_DISTANCE)

    def fused(self) -> Iterator[tuple[int, Fusion]]:
        """Yield the position and the `Fusion` of each fused object."""
        fusions = self._columns.get(_FUSION, ())
        return ((position, fusion) for position, fusion in enumerate(fusions) if fusion)

    def of_types(self, types: Collection[str]) -> Mask:
        """Tell which objects are of one of the classes. A fused object is of each representation's class."""
        classes = self.classes.tolist()
        wanted = {path for path in set(classes) if is_a(path, types)}
        mask = np.fromiter(map(wanted.__contains__, classes), dtype=bool, count=len(classes))
        for position, fusion in self.fused():
            mask[position] |= any(is_a(path, types) for _, path in fusion.representations)
        return mask

    def take(self, which: Array | slice | list[int]) -> Objects:
        """Pick objects by positions, a mask or a slice."""
        return Objects({name: values[which] for name, values in self._columns.items()}, self._fetch)

    def by_locator(self) -> Objects:
        """Put the objects in the order of their locators."""
        own = self.locators.tolist()
        return self.take(np.fromiter(sorted(range(len(own)), key=own.__getitem__), np.intp, len(own)))

    def with_distances(self, distances_m: Array) -> Objects:
        return Objects({**self._columns, _DISTANCE: distances_m}, self._fetch)

    def with_fusions(self, fusions: Collection[Fusion | None]) -> Objects:
        return Objects({**self._columns, _FUSION: column_of(fusions)}, self._fetch)

    def with_content(self, geometries: Array | None = None, attributes: Array | None = None) -> Objects:
        """Return the same objects with other geometries, other attributes, or both."""
        columns = {n: self._columns[n] for n in (_LOCATOR, _CLASS, _FUSION, _DISTANCE) if n in self._columns}
        columns[_GEOMETRY] = self.geometries if geometries is None else geometries
        columns[ATTRIBUTES] = self.attributes if attributes is None else attributes
        return Objects(columns)

    def amended(self, amendments: Sequence[Amendment]) -> Objects:
        """Return the same objects and geometries with other classes and attributes, reusing their AWML."""
        if not amendments:
            return self
        classes, json, more_awml = (column_of(values) for values in zip(*amendments, strict=True))
        columns = {name: values for name, values in self._columns.items() if name not in (ATTRIBUTES, START_TAGS)}
        columns |= {_CLASS: classes, Column.JSON: json}
        if Column.AWML not in columns:
            return Objects(columns | {_GEOMETRY: self.geometries})
        awml = column_of([old + (more or b"") for old, more in zip(columns[Column.AWML], more_awml, strict=True)])
        if rewritten := [position for position, more in enumerate(more_awml) if more is None]:
            attributes = column_of([msgspec.json.decode(text) for text in json[rewritten]])
            awml[rewritten] = column_of(content.encode(classes[rewritten], self.take(rewritten).geometries, attributes))
        return Objects(columns | {Column.AWML: awml})

    def detached(self, needs: Collection[Column]) -> Objects:
        """Fetch what is needed, so that the objects outlive the store's snapshot."""
        if self._fetch is None:
            return self
        for column in needs if Column.AWML in needs else DECODED:
            self.column(column)
        return Objects(self._columns)

    def holds(self, columns: Iterable[str]) -> bool:
        """Tell whether these forms of content are at hand, so that none must be made."""
        return all(column in self._columns for column in columns)

    def column(self, name: str) -> Array:
        """Return a column by name, making it if need be."""
        if name not in self._columns:
            self._columns[name] = self._derive(name)
        return self._columns[name]

    def _derive(self, name: str) -> Array:
        if name == _FUSION:
            return np.full(len(self), None, dtype=object)
        if name == _BOUNDS:
            return np.asarray(shapely.bounds(self.geometries)).reshape(-1, 4)
        if name in (_GEOMETRY, ATTRIBUTES):
            return self._decode(name)
        if self._fetch:
            return self._fetch(self, Column(name))
        if name == Column.WKB:
            return np.asarray(shapely.to_wkb(self.geometries))
        if name == Column.JSON:
            return column_of([msgspec.json.encode(attributes) for attributes in self.attributes])
        return column_of(content.encode(self.classes, self.geometries, self.attributes))

    def _decode(self, name: str) -> Array:
        if name == _GEOMETRY and (self._fetch or Column.WKB in self._columns):
            return np.asarray(shapely.from_wkb(self.column(Column.WKB)))
        if name == ATTRIBUTES and (self._fetch or Column.JSON in self._columns):
            return column_of(msgspec.json.decode(b"[" + b",".join(self.column(Column.JSON)) + b"]"))
        geometries, attributes = content.decode(self.classes, self._columns[Column.AWML])
        self._columns.setdefault(_GEOMETRY, column_of(geometries))
        self._columns.setdefault(ATTRIBUTES, column_of(attributes))
        return self._columns[name]
