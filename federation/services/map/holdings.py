"""What a map needs to know of a source's areas, worked out once for each description."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import shapely

from awm.geometry.boxes import Box
from awm.model.areas import AugmentedArea, Description
from awm.model.classes import DEFAULT_PARENT, ROOT, STANDARD, is_a, lineage

MOBILE = "MobileObject"


class Holdings:
    def __init__(self, description: Description) -> None:
        self.description = description

    @cached_property
    def past(self) -> "Holdings":
        """With the classes and places of every version that is kept."""
        return Holdings(replace(self.description, areas=tuple(area.with_past for area in self.description.areas)))

    @cached_property
    def servers(self) -> set[str]:
        return {area.server for area in self.description.areas}

    @cached_property
    def class_paths(self) -> set[str]:
        return self.description.class_paths()

    @cached_property
    def still_types(self) -> tuple[str, ...]:
        """Classes that cover all but mobile objects, so that a map does not wait for a location service.

        It is empty, which means every class, if there are no mobile objects or no such classes.
        """
        paths = self.class_paths
        if ROOT in paths or not self._mobile_paths:
            return ()
        return tuple(sorted({lineage(path)[1] for path in {*paths, *STANDARD} - {ROOT}} - {MOBILE}))

    def apart(self, types: Sequence[str]) -> tuple[tuple[str, ...], tuple[str, ...]] | None:
        """Split classes into those of buildings and those of all else, or return None if no classes can do so."""
        if any(area.classes is None for area in self.description.areas):
            return None
        buildings, others = set[str](), set[str]()
        for line in map(lineage, self.class_paths):
            if asked := [at for at, name in enumerate(line) if name in (types or [ROOT])]:
                narrow = [name for name in line[asked[0] :] if name not in (ROOT, DEFAULT_PARENT)]
                if not narrow:
                    return None
                (buildings if "Building" in line else others).add(narrow[0])
        return (tuple(sorted(buildings)), tuple(sorted(others))) if buildings else None

    @cached_property
    def coastal(self) -> list[AugmentedArea]:
        """The areas that may hold OpenStreetMap's coastlines."""
        return [
            area
            for area in self.description.areas
            if area.classes
            and any(path == "Waterway" and "natural" in own.attributes for path, own in area.classes.items())
        ]

    @cached_property
    def _mobile_paths(self) -> list[str]:
        return [path for path in self.class_paths if is_a(path, [MOBILE])]

    @cached_property
    def _unversioned(self) -> list[AugmentedArea]:
        return [area for area in self.description.areas if area.version is None]

    def version(self, types: Sequence[str], box: Box) -> str | None:
        """Return what changes whenever a map of a box may, or None if nothing does.

        An area may have no version, and that of a location service does not follow its positions.
        """
        if types and any(is_a(path, types) for path in self._mobile_paths):
            return None
        shapes = [area.shape for area in self._unversioned if area.holds(types or self.still_types)]
        return None if shapes and shapely.intersects(shapes, box.geometry()).any() else self.description.version
