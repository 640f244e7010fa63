"""The classes of a source as flat tables, which is how the OGC's clients see the world."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from xml.parsers import expat

import numpy as np
import shapely

from awm.errors import BadInput, quoted, suggest
from awm.formats.content import element_name
from awm.geometry import boxes
from awm.geometry.boxes import WORLD, Box
from awm.model.areas import AugmentedArea, Description, attribution_of
from awm.model.classes import STANDARD, lineage, name_of, standard_of
from awm.model.objects import Objects
from awm.model.values import common_type
from awm.query.tree import GEOMETRY

LOCATOR, FEATURE_TYPE, REPRESENTATIONS = PROVENANCE = ("locator", "featureType", "representations")
OTHERS = "otherAttributes"
"""Holds, as JSON, the attributes that have no column or do not fit theirs."""

_RESERVED = (GEOMETRY, *PROVENANCE, OTHERS, "gml_id", "boundedBy")


@dataclass(frozen=True)
class Field:
    """An attribute as a column. `element` is its name in XML."""

    attribute: str
    element: str
    type_name: str


@dataclass(frozen=True)
class FeatureType:
    """A class with its subclasses."""

    name: str
    path: str
    areas: tuple[AugmentedArea, ...]
    """Those that may hold objects of it."""

    @property
    def parent(self) -> str | None:
        names = lineage(self.path)
        return names[-2] if len(names) > 1 else None

    @property
    def about(self) -> str:
        return STANDARD[self.name].about if self.name in STANDARD else f"A provider's own kind of {self.parent}."

    @property
    def attribution(self) -> str | None:
        return attribution_of(self.areas)

    @cached_property
    def box(self) -> Box:
        """A plain box around the areas."""
        bounds = shapely.bounds([area.shape for area in self.areas if not area.shape.is_empty]).reshape(-1, 4)
        return boxes.enclosing(np.clip(bounds, WORLD[:2] * 2, WORLD[2:] * 2)) if len(bounds) else WORLD

    @cached_property
    def fields(self) -> Mapping[str, Field]:
        """By attribute: the standard ones, then those that providers have seen on the class."""
        standard = standard_of(self.path).attributes
        seen: dict[str, str] = {}
        for area in self.areas:
            for path, summary in (area.classes or {}).items():
                if self.name in lineage(path):
                    for name, type_name in summary.attributes.items():
                        seen[name] = common_type(seen.get(name, "null"), type_name)
        names = [*standard, *sorted(seen.keys() - standard.keys())]
        elements = _elements(names)
        return {name: Field(name, elements[name], _column_type(standard.get(name), seen.get(name))) for name in names}

    @cached_property
    def by_element(self) -> Mapping[str, str]:
        return {field.element: field.attribute for field in self.fields.values()}


def _column_type(standard: str | None, seen: str | None) -> str:
    if standard == "dateTime" and seen in (None, "null", "string"):
        return standard
    type_name = common_type(standard or "null", seen or "null")
    return type_name if type_name in ("integer", "number", "boolean") else "string"


def _elements(names: list[str]) -> dict[str, str]:
    """Give attributes XML names that differ in more than case, which GDAL and GeoPackages do not tell apart."""
    taken = {name.casefold() for name in _RESERVED}
    elements = {}
    for name in sorted(names, key=lambda name: _element(name) != name):
        element, number = _element(name), 1
        while element.casefold() in taken:
            element = f"{_element(name)}_{(number := number + 1)}"
        taken.add(element.casefold())
        elements[name] = element
    return elements


def _element(attribute: str) -> str:
    """Name an attribute as AWML does, but keep the letters of every script."""
    plain = element_name(attribute)
    if attribute.isascii() or not _is_letter(attribute[0]):
        return plain
    kept = (own if _is_letter(own) else written for own, written in zip(attribute, plain, strict=False))
    return plain if len(plain) != len(attribute) else "".join(kept)


@lru_cache(maxsize=4096)
def _is_letter(character: str) -> bool:
    """Clients parse with Expat, which knows fewer letters than Unicode does."""
    try:
        return character.isalpha() and bool(expat.ParserCreate().Parse(f"<{character}/>", True))
    except expat.ExpatError:
        return False


class Catalog:
    """The feature types of one description. Private areas are no part of it."""

    def __init__(self, description: Description) -> None:
        self.description = description
        self._areas = [area for area in description.areas if not area.private]

    @cached_property
    def version(self) -> str | None:
        """What changes whenever the objects do, or None if an area does not say when it changes."""
        return None if any(area.version is None for area in self._areas) else self.description.version

    @cached_property
    def _types(self) -> dict[str, FeatureType]:
        paths = {name: name for name in STANDARD}
        holders: dict[str, dict[str, AugmentedArea]] = {}
        for area in self._areas:
            for path in STANDARD if area.classes is None else sorted(area.classes):
                steps = path.split("/")
                for depth in range(2, len(steps) + 1):
                    paths.setdefault(steps[depth - 1], "/".join(steps[:depth]))
                for name in lineage(path):
                    holders.setdefault(name, {})[area.prefix] = area
        return {name: FeatureType(name, path, tuple(holders.get(name, {}).values())) for name, path in paths.items()}

    @cached_property
    def offered(self) -> list[FeatureType]:
        """The types that some area holds. The other standard classes can be asked for too, and are empty."""
        return [own for _, own in sorted(self._types.items()) if own.areas]

    def type_named(self, name: str) -> FeatureType:
        """Look a class up. A namespace prefix is passed over."""
        if found := self._types.get(name := name.strip().rpartition(":")[2]):
            return found
        raise BadInput(f"unknown class {quoted(name)}{suggest(name, self._types)}")

    def type_of(self, class_path: str) -> FeatureType:
        return self._types.get(name_of(class_path)) or self._types[standard_of(class_path).name]

    @cached_property
    def _attributes(self) -> set[str]:
        summaries = (summary for area in self._areas for summary in (area.classes or {}).values())
        return set[str]().union(*(own.attributes for own in summaries), *(own.attributes for own in STANDARD.values()))

    def attribute(self, name: str, types: Iterable[FeatureType]) -> str:
        """Return the attribute that a column's name stands for. A fused object may have any class's."""
        types = list(types)
        for own in types:
            if name in own.by_element:
                return own.by_element[name]
        if name in self._attributes or any(area.classes is None or area.live for own in types for area in own.areas):
            return name
        raise BadInput(f"unknown property {quoted(name)}{suggest(name, (n for own in types for n in own.fields))}")


def provenance(objects: Objects) -> dict[str, list[str]]:
    """Return the columns that say what each object is, and where it came from."""
    own, classes = objects.locators.tolist(), objects.classes.tolist()
    names = {path: name_of(path) for path in set(classes)}
    representations = list(own)
    for position, fusion in objects.fused():
        representations[position] = " ".join(locator for locator, _ in fusion.representations)
    return {LOCATOR: own, FEATURE_TYPE: [names[path] for path in classes], REPRESENTATIONS: representations}
