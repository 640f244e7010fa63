"""Fuses the representations of one object."""

from collections.abc import Sequence

from awm.model.areas import AugmentedArea
from awm.model.classes import lineage, name_of
from awm.model.objects import Fusion, Record, Representation


def rank(area: AugmentedArea, scale: float | None) -> tuple[bool, int, str]:
    """Order areas as the source of a fused object: one that suits the scale, then by priority, then by name."""
    return not area.suits(scale), -area.priority, area.prefix


def fuse(ranked: Sequence[Record]) -> tuple[Record, Fusion]:
    """Fuse representations, best first.

    The best gives the locator and the geometry. Each attribute comes from the best that has it, and the
    class is the best one's, refined by any other that is more specific.
    """
    leader = ranked[0]
    attributes, origins, path = dict(leader.attributes), {}, leader.class_path
    for other in ranked[1:]:
        if name_of(path) in lineage(other.class_path)[:-1]:
            path = other.class_path
        for name, value in other.attributes.items():
            if value is not None and attributes.get(name) is None:
                attributes[name], origins[name] = value, other.id
    representations = tuple(Representation(record.id, record.class_path) for record in ranked)
    return Record(leader.id, path, leader.geometry, attributes), Fusion(representations, origins)
