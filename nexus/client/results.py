"""Answers as Python values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, overload

from awm.model.answers import Answer, SourceStatus
from awm.model.classes import name_of
from nexus.client.conditions import geometry_of


@dataclass(frozen=True)
class Feature:
    """One object. In a result `id` is its locator; in an insert, your own id for it, or empty."""

    type: str
    """Its class. An extended one is a path, such as `Restaurant/Pizzeria`."""
    geometry: Any
    attributes: Mapping[str, Any] = field(default_factory=dict)
    id: str = ""
    representations: tuple[str, ...] = ()
    """The locators of all that it was fused from, its own first."""
    origins: Mapping[str, str] = field(default_factory=dict)
    """The locator behind each attribute that did not come from the first representation."""
    conflicts: Mapping[str, Sequence[tuple[str, Any]]] = field(default_factory=dict)
    distance_m: float | None = None

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        """The locator, class and distance are among the properties too, since GeoPandas keeps only those."""
        own: dict[str, Any] = {"locator": self.id, "featureType": name_of(self.type)}
        own |= {} if self.distance_m is None else {"distance_m": self.distance_m}
        geometry = None if self.geometry is None else geometry_of(self.geometry).__geo_interface__
        return {"type": "Feature", "id": self.id, "geometry": geometry, "properties": own | dict(self.attributes)}


class Result(Sequence[Feature]):
    """The objects of an answer. Look at `complete`: a source may be missing."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer

    @property
    def complete(self) -> bool:
        return self._answer.complete

    @property
    def sources(self) -> tuple[SourceStatus, ...]:
        """Each has a `name`, a `status` and a `message`."""
        return self._answer.sources

    @property
    def more(self) -> bool:
        """Whether more objects match than these."""
        return self._answer.next is not None

    @property
    def valid_within_m(self) -> float | None:
        """For the k nearest to a point: the same objects are the nearest from anywhere within this distance."""
        return self._answer.valid_within_m

    @cached_property
    def _features(self) -> list[Feature]:
        objects = self._answer.objects
        distances = [None] * len(objects) if objects.distances_m is None else objects.distances_m.tolist()
        features = []
        for (locator, path, geometry, attributes), fusion, distance_m in zip(
            objects, objects.fusions, distances, strict=True
        ):
            made_of = tuple(one.locator for one in fusion.representations) if fusion else (locator,)
            origins, conflicts = (fusion.origins, fusion.conflicts) if fusion else ({}, {})
            features.append(Feature(path, geometry, attributes, locator, made_of, origins, conflicts, distance_m))
        return features

    def __len__(self) -> int:
        return len(self._answer.objects)

    def __iter__(self) -> Iterator[Feature]:
        return iter(self._features)

    @overload
    def __getitem__(self, which: int) -> Feature: ...
    @overload
    def __getitem__(self, which: slice) -> list[Feature]: ...
    def __getitem__(self, which: int | slice) -> Feature | list[Feature]:
        return self._features[which]

    def __repr__(self) -> str:
        missing = ", ".join(source.name for source in self.sources if source.missing)
        return f"<Result: {len(self):,} objects{', and more' * self.more}{f'; missing {missing}' * bool(missing)}>"

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return {"type": "FeatureCollection", "features": [feature.__geo_interface__ for feature in self]}

    def _repr_svg_(self) -> str:
        """Show a map in a notebook."""
        from awm.cartography import svg

        drawn = svg.write_answer(self._answer).decode()
        return drawn[drawn.index("<svg") :]
