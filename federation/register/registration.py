"""One server's entry in the register."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.model.areas import AugmentedArea, Description, attribution_of

_FEW_BOXES = 8


class Catalogue:
    """What is looked up in one description. For many areas it takes a while to make, so make it off the loop."""

    def __init__(self, description: Description) -> None:
        self.areas = {area.prefix: area for area in description.areas}
        self.attribution = None if description.node else attribution_of(description.areas)
        self._by_server: dict[str, list[str]] = {}
        for prefix, area in self.areas.items():
            self._by_server.setdefault(area.server, []).append(prefix)
        self.relays = any(name != description.name for name in self._by_server)
        """Whether it offers areas under other names than its own."""
        self.ranged = [area for area in description.areas if area.min_scale or area.max_scale]
        self.class_paths = description.class_paths()
        self.is_open = any(area.classes is None for area in description.areas)
        """Whether any class may be there."""
        self.boxes = {prefix: boxes.boxes_of(area.shape) for prefix, area in self.areas.items()}
        self._placed = [(box, self.areas[prefix]) for prefix, own in self.boxes.items() for box in own]
        self.outline = [box for box, _ in self._placed]
        """A few boxes that cover all areas."""
        self._tree = None
        if len(self.outline) > _FEW_BOXES:
            bounds = np.array(self.outline)
            self._tree, self.outline = shapely.STRtree(shapely.box(*bounds.T)), [boxes.enclosing(bounds)]

    def of(self, server: str) -> list[str]:
        """Return the prefixes of the areas that it offers under a name."""
        return self._by_server.get(server, [])

    def meeting(self, region: Sequence[Box]) -> list[AugmentedArea]:
        """Return the areas whose boxes meet any of these, perhaps with repeats."""
        if self._tree is None:
            return [area for own, area in self._placed if any(map(own.overlap, region))]
        return [self._placed[number][1] for number in self._tree.query(shapely.box(*np.array(region).T))[1].tolist()]


@dataclass(frozen=True)
class Replica:
    """One of the addresses that answer to a name."""

    url: str
    token: str | None = field(default=None, repr=False)
    version: str | None = None
    """The version that it last told."""
    content: str = ""
    """A digest of its areas without their versions, which tells copies of one file from other data."""
    writable: bool = False
    draining: bool = False
    """It is asked only when no other address can answer."""


@dataclass(frozen=True)
class Registration:
    """A server's address, and what it last said of itself."""

    url: str
    description: Description
    token: str | None = field(default=None, repr=False)
    """What the server accepts for writes."""
    self_described: bool = True
    """False for a server without `GET /areas`, whose description the operator gave."""
    replicas: tuple[Replica, ...] = ()
    """Empty for a server with one address. Otherwise `url` is among them, and the description is that one's."""

    @property
    def name(self) -> str:
        return self.description.name

    @property
    def generalizes(self) -> bool:
        """A plain server cannot, and another node sees only a part of what this one fuses."""
        return not (self.description.plain or self.description.node)

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue(self.description)

    @property
    def areas(self) -> dict[str, AugmentedArea]:
        """By the prefix of their locators."""
        return self.catalogue.areas

    @cached_property
    def addresses(self) -> dict[str, Replica]:
        """Every address that answers to the name."""
        alone = Replica(self.url, self.token, self.description.version, writable=self.description.writes is not None)
        return {replica.url: replica for replica in self.replicas or (alone,)}

    def changed(self, **values: Any) -> Registration:
        """Return a copy with other values, which shares the catalogue if it has the same description."""
        copy = replace(self, **values)
        if copy.description is self.description:
            vars(copy)["catalogue"] = self.catalogue
        return copy

    def at(self, replica: Replica) -> Registration:
        """Return the server as it is reached at one of its addresses."""
        return self if replica.url == self.url else self.changed(url=replica.url, token=replica.token)
