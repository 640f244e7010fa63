"""Which areas and classes of one query are touched by fusion. The others cost nothing extra."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import shapely

from awm.geometry.boxes import Box
from awm.model.areas import AugmentedArea
from awm.model.classes import is_a, name_of
from awm.query.conditions import Condition
from awm.query.tree import Select
from federation.homogenization.declared import Stated
from federation.homogenization.links import Links
from federation.homogenization.matching import compatible
from federation.homogenization.members import standing
from federation.homogenization.rivals import Rivalry
from federation.register.index import Register


class Contest:
    """Knows, for each area, which of its classes may be fused with which classes of which other areas."""

    def __init__(self, query: Select, links: Links, stated: Stated, register: Register) -> None:
        self._query = query
        self._links = links
        self._stated = stated
        self._register = register
        self._found: dict[str, list[tuple[str, AugmentedArea, str]]] = {}

    def concerns(self, area: AugmentedArea) -> bool:
        """Tell whether an area may hold a representation of an object that the query asks for, beside another."""
        return bool(self._relevant(area))

    def leader_types(self, areas: Iterable[AugmentedArea]) -> tuple[str, ...]:
        """A fused object is of all its representations' classes, so its leader may be of one not asked for."""
        types, scale = self._query.types, self._query.scale
        leading = {
            name_of(own)
            for area in areas
            for own, rival, other in self._relevant(area)
            if not is_a(own, types) and standing(area, own, scale) <= standing(rival, other, scale)
        }
        return (*types, *sorted(leading))

    def with_rivals(self, areas: Sequence[AugmentedArea]) -> list[AugmentedArea]:
        """Return some areas, and those that they may be fused with."""
        rivals = (rival for area in areas for _, rival, _ in self._partners(area))
        return list({area.prefix: area for area in (*areas, *rivals)}.values())

    def _relevant(self, area: AugmentedArea) -> list[tuple[str, AugmentedArea, str]]:
        types = self._query.types
        return [one for one in self._partners(area) if is_a(one[0], types) or self._may_be_asked(one[1], one[2])]

    def _may_be_asked(self, area: AugmentedArea, path: str) -> bool:
        return is_a(path, self._query.types) or (area.classes is None and area.holds(self._query.types))

    def _partners(self, area: AugmentedArea) -> list[tuple[str, AugmentedArea, str]]:
        """List each class of an area with each area and class that it may be fused with."""
        if area.prefix not in self._found:
            rivalries = self._links.rivalries(self._register, area.prefix) if self._query.fuse else []
            matchable = [one for rivalry in rivalries for one in _matchable(rivalry, area.prefix)]
            partners = set(matchable)
            for kind in self._stated.kinds:
                # A stated link carries on through a representation that this area's was matched with.
                own = [path for prefix, path in kind if prefix == area.prefix]
                own += [path for path, prefix, other in matchable if (prefix, other) in kind]
                partners |= {(path, prefix, other) for path in own for prefix, other in kind if prefix != area.prefix}
            self._found[area.prefix] = [
                (own, held.area, other) for own, prefix, other in partners if (held := self._register.holding(prefix))
            ]
        return self._found[area.prefix]


@lru_cache(maxsize=4096)
def _matchable(rivalry: Rivalry, prefix: str) -> list[tuple[str, str, str]]:
    own, other = rivalry.sides_from(prefix)
    return [(a, other.prefix, b) for a in own.paths for b in other.paths if compatible(a, b)]


def expected_objects(areas: Iterable[AugmentedArea], types: Sequence[str], where: Condition) -> float:
    """Guess how many objects of some classes lie in a condition's region, as if they were spread evenly."""
    region = where.region()
    expected = 0.0
    for area in areas:
        count = sum(summary.count for path, summary in (area.classes or {}).items() if is_a(path, types))
        inside = (
            area.shape.area if region is None else sum(shapely.clip_by_rect(area.shape, *b).area for b in _wide(region))
        )
        expected += count * inside / (area.shape.area or 1)
    return expected


def _wide(region: list[Box]) -> list[Box]:
    return [box for box in region if box.west < box.east and box.south < box.north]
