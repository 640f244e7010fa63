"""What a condition is, and how conditions are joined."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from awm.geometry.boxes import Box
from awm.model.areas import AugmentedArea
from awm.model.objects import Mask, Objects


class Condition(ABC):
    """Something that is true or false of each object."""

    @abstractmethod
    def matches(self, objects: Objects) -> Mask:
        """Tell of which objects the condition is true."""

    def region(self) -> list[Box] | None:
        """Return plain boxes, one of which every match meets, or None if a match may be anywhere."""
        return None

    def may_match(self, area: AugmentedArea) -> bool:
        """Tell whether an area could hold a match. It must never say no wrongly."""
        return True

    def walk(self) -> Iterator[Condition]:
        """Yield this condition and every one inside it."""
        yield self


@dataclass(frozen=True)
class _Junction(Condition):
    parts: tuple[Condition, ...]

    def walk(self) -> Iterator[Condition]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def _still(self, objects: Objects, verdict: bool) -> Mask:
        """Tell for which objects every part gives the verdict, asking each only about those still open."""
        mask = np.ones(len(objects), dtype=bool)
        for part in self.parts:
            if mask.all():
                mask = part.matches(objects) == verdict
            elif mask.any():
                mask[mask] = part.matches(objects.take(mask)) == verdict
        return mask


class And(_Junction):
    """True if every part is. With no parts, it is true of everything."""

    def matches(self, objects: Objects) -> Mask:
        return self._still(objects, True)

    def region(self) -> list[Box] | None:
        # Not the regions' intersection: a long street can meet two windows that do not meet each other.
        regions = [region for part in self.parts if (region := part.region()) is not None]
        return min(regions, key=_square_degrees, default=None)

    def may_match(self, area: AugmentedArea) -> bool:
        return all(part.may_match(area) for part in self.parts)


class Or(_Junction):
    """True if any part is."""

    def matches(self, objects: Objects) -> Mask:
        return ~self._still(objects, False)

    def region(self) -> list[Box] | None:
        regions = [part.region() for part in self.parts]
        return None if None in regions else [box for region in regions for box in region or ()]

    def may_match(self, area: AugmentedArea) -> bool:
        return any(part.may_match(area) for part in self.parts)


@dataclass(frozen=True)
class Not(Condition):
    """True if its part is false."""

    part: Condition

    def matches(self, objects: Objects) -> Mask:
        return ~self.part.matches(objects)

    def walk(self) -> Iterator[Condition]:
        yield self
        yield from self.part.walk()


ALWAYS = And(())


def all_of(parts: Iterable[Condition]) -> Condition:
    """Join conditions with *and*, as flatly as possible."""
    flat = tuple(inner for part in parts for inner in conjuncts(part))
    return flat[0] if len(flat) == 1 else And(flat)


def conjuncts(condition: Condition) -> tuple[Condition, ...]:
    """Return the conditions that must all hold."""
    return condition.parts if isinstance(condition, And) else (condition,)


def _square_degrees(region: list[Box]) -> float:
    return sum((box.east - box.west) * (box.north - box.south) for box in region)
