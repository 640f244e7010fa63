"""Weighs the evidence that two named places are the same."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from federation.homogenization.matching.descriptions import Description
from federation.homogenization.matching.names import Name, found_in, spelling, weight_of
from federation.homogenization.matching.vocabulary import FILLERS, SORTS


class Place(NamedTuple):
    """A description, and how rare each phone and each word of its names is in the neighbourhood, from 0 to 1."""

    description: Description
    rarity: Mapping[str, float]
    is_area: bool


class Evidence(NamedTuple):
    """What is known about a pair. The log-odds that it is the same are a weighted sum of these."""

    prior: float = 1
    shorter_found: float = 0
    """The share of one name that the other has too, for the name where that is higher."""
    longer_found: float = 0
    shared: float = 0
    """The weight of the words that both have. One rare word gives about 0.7."""
    equal: float = 0
    spelling: float = 0
    added_sort: float = 0
    """One is called a school, and the other a church, or that school's library."""
    same_address: float = 0
    other_house: float = 0
    other_street: float = 0
    distance: float = 0
    other_number: float = 0
    """One is Terminal 1 or Block A, and the other Terminal 2 or Block B. Or one is stop 1900, and the other 1901."""
    same_ref: float = 0
    same_phone: float = 0
    """1 if the phone is theirs alone."""
    other_phone: float = 0
    same_kind: float = 0
    other_kind: float = 0
    """The kinds differ, although each source uses the other's word too."""
    inside: float = 0
    """One is a point, and lies in the other."""


SET_BY_REASON = {
    "other_number": -4.0,
    "same_ref": 3.0,
    "same_phone": 4.0,
    "other_phone": -2.0,
    "same_kind": 1.0,
    "other_kind": -3.0,
    "inside": 1.5,
}
"""The labelled places have no phones, kinds, references or areas, and their labels take numbered buildings for one."""

WEIGHTS = Evidence(
    prior=-10.1,
    shorter_found=4.5,
    longer_found=1.2,
    shared=3.4,
    equal=2.0,
    spelling=6.1,
    added_sort=-1.5,
    same_address=0.7,
    other_house=-1.0,
    other_street=-2.4,
    distance=-2.3,
    **SET_BY_REASON,
)
"""Fitted by `python -m benchmarks.place_weights`, which must be run again when the evidence changes."""


def evidence(first: Place, second: Place, distance_m: float, other_kind: bool) -> Evidence:
    """Compare two places by the names that are spelled most alike, and by all else that both tell."""
    ours, theirs = first.description, second.description
    names = [(spelling(name, other), name, other) for name in ours.names for other in theirs.names]
    by_name = _compare(*max(names, key=lambda pair: pair[0]), first, second)
    same_street, same_house = ours.same_street(theirs), ours.same_house(theirs)
    phones = (first.rarity[phone] * second.rarity[phone] for phone in ours.phones & theirs.phones)
    return by_name._replace(
        same_address=same_street and same_house,
        other_house=same_street and bool(ours.numbers and theirs.numbers) and not same_house,
        other_street=bool(ours.street and theirs.street) and not same_street,
        distance=math.log1p(distance_m / 50),
        other_number=by_name.other_number or ours.other_ref(theirs),
        same_ref=bool(ours.refs & theirs.refs),
        same_phone=max(phones, default=0),
        other_phone=bool(ours.phones and theirs.phones) and not ours.phones & theirs.phones,
        same_kind=bool(ours.kinds & theirs.kinds),
        other_kind=other_kind,
        inside=first.is_area != second.is_area and distance_m == 0,
    )


class _Reading(NamedTuple):
    """One name, held against another."""

    found: float
    share: float
    own_number: bool
    own_sort: bool
    has_sort: bool


def _read(name: Name, other: Name, rarity: Mapping[str, float], streets: frozenset[str]) -> _Reading:
    found = lacking = 0.0
    own = []
    for word, surely in zip(name.words, found_in(name, other), strict=True):
        weight = weight_of(word) * rarity[word]
        found += weight * surely
        # A branch is often named after its street, so such a word is hardly missed in the other name.
        lacking += weight * (1 - surely) * (0.3 if word in streets else 1)
        if surely < 0.5 and word not in FILLERS:
            own.append(word)
    return _Reading(
        found,
        found / (found + lacking),
        own_number=any(word.isdigit() or len(word) == 1 for word in own) or (name.ideographic and len(own) > 1),
        own_sort=any(word in SORTS for word in own),
        has_sort=any(word in SORTS for word in name.words),
    )


def _compare(spelled: float, name: Name, other: Name, first: Place, second: Place) -> Evidence:
    streets = first.description.street | second.description.street
    ours, theirs = _read(name, other, first.rarity, streets), _read(other, name, second.rarity, streets)
    return Evidence(
        shorter_found=max(ours.share, theirs.share),
        longer_found=min(ours.share, theirs.share),
        shared=math.log1p(min(ours.found, theirs.found)),
        equal=min(ours.share, theirs.share) > 0.9,
        spelling=max(spelled, min(ours.share, theirs.share)),
        added_sort=(ours.own_sort and theirs.has_sort) or (theirs.own_sort and ours.has_sort),
        other_number=ours.own_number and theirs.own_number,
    )
