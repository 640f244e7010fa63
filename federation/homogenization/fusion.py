"""Unites the attributes of an object's representations."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np

from awm.formats.content import write_attributes
from awm.model.classes import DEFAULT_PARENT, lineage, name_of, standard_of
from awm.model.locators import prefix_of
from awm.model.objects import Amendment, Conflict, Fusion, Objects, Representation
from awm.model.values import Attributes, as_number
from federation.homogenization.members import Member, members_of

# Numbers that are as true of a part as of the whole. Any other may be an amount, like a floor area.
_INTENSIVE = re.compile(r"year|date|built|height|level|stor(e?y|ies)|floors|speed|lanes|width|code|class|type", re.I)
_EXTENSIVE = re.compile(r"(area|space|volume)(?![a-z_]*(code|class|type))", re.I)
"""These make an amount even of `builtArea` and `floorSpace`."""


class Fused(NamedTuple):
    """What turns a leading representation into the fused object."""

    amendment: Amendment
    fusion: Fusion


def fuse(leader: Member, followers: Sequence[Member], shared: Collection[str] = ()) -> Fused:
    """Fuse a leader with the other representations of its object, which come best first.

    Each attribute comes from the best representation that has it. The class is the leader's, refined by any
    that is more specific. A follower that is `shared` with other leaders, or is one of several from its
    area, has another extent than the leader, so its amounts are not taken over.
    """
    own: Attributes = msgspec.json.decode(leader.json)
    path, added = leader.class_path, dict[str, Any]()
    origins, conflicts = {}, defaultdict[str, list[Conflict]](list)
    from_area = Counter(prefix_of(follower.locator) for follower in followers)
    for follower in followers:
        path = _more_specific(path, follower.class_path)
        other_extent = follower.locator in shared or from_area[prefix_of(follower.locator)] > 1
        for name, value in msgspec.json.decode(follower.json).items():
            kept = added.get(name, own.get(name))
            if value is None or value == kept:
                continue
            if kept is None and not (other_extent and _is_amount(follower.class_path, name, value)):
                added[name], origins[name] = value, follower.locator
            else:
                conflicts[name].append(Conflict(follower.locator, value))
    appendable = standard_of(path) is standard_of(leader.class_path) and own.keys().isdisjoint(added)
    awml = write_attributes(path, added).encode() if appendable else None
    representations = tuple(Representation(one.locator, one.class_path) for one in (leader, *followers))
    lost = {name: tuple(values) for name, values in conflicts.items()}
    return Fused(Amendment(path, msgspec.json.encode(own | added), awml), Fusion(representations, origins, lost))


def _more_specific(path: str, other: str) -> str:
    """A provider's own class directly under `StaticObject` says less than any standard class below that."""
    unclassed = standard_of(path).name == DEFAULT_PARENT != standard_of(other).name
    return other if name_of(path) in lineage(other)[:-1] or (unclassed and DEFAULT_PARENT in lineage(other)) else path


def _is_amount(class_path: str, name: str, value: Any) -> bool:
    is_number = as_number(value) is not None if isinstance(value, str) else type(value) in (int, float)
    is_intensive = _INTENSIVE.search(name) and not _EXTENSIVE.search(name)
    return is_number and name not in standard_of(class_path).attributes and not is_intensive


def applied(leaders: Objects, fused: Sequence[Fused]) -> Objects:
    """Turn leading representations into their fused objects."""
    return leaders.amended([one.amendment for one in fused]).with_fusions([one.fusion for one in fused])


def fuse_pairs(a: Objects, b: Objects, a_positions: Iterable[int], b_positions: Iterable[int]) -> Objects:
    """Return all objects of two sets, with each pair fused and `a` leading. Unpaired objects stay as they are."""
    pairs = np.array([list(a_positions), list(b_positions)], dtype=np.intp)
    partners = defaultdict(list)
    for leader, follower in zip(members_of(a.take(pairs[0])), members_of(b.take(pairs[1])), strict=True):
        partners[leader].append(follower)
    uses = Counter(b.locators[pairs[1]])
    shared = {locator for locator, count in uses.items() if count > 1}
    fused = [fuse(leader, sorted(followers), shared) for leader, followers in partners.items()]
    leaders = a.take(list(dict.fromkeys(pairs[0].tolist())))
    rest = (one.take(np.setdiff1d(np.arange(len(one)), paired)) for one, paired in zip((a, b), pairs, strict=True))
    return Objects.concat([applied(leaders, fused), *rest])
