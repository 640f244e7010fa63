"""Matches named places: points with points, and points with the buildings or areas that they name."""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.special import expit

from awm.model.objects import Array, Mask
from federation.homogenization.matching.candidates import rarities, sharing_keys
from federation.homogenization.matching.classes import alike, compatible, is_business, is_place, is_station
from federation.homogenization.matching.evidence import WEIGHTS, Evidence, Place, evidence
from federation.homogenization.matching.pairs import SAME, UNSURE, Matches, best_by, one_to_one, ranks_by
from federation.homogenization.matching.shapes import shared_m2
from federation.homogenization.matching.side import Side, class_test, of_other_kinds, on_other_floors
from federation.homogenization.matching.vocabulary import INSTITUTIONS, STOP_KINDS, STOPS, TRADES

_MOST_RIVALS = 8
_NEXT_BRANCH_M = 150.0
"""In a city centre, the next branch of a chain can be this near."""
_ENTRANCE_M = 30.0
"""A building's point can be set at the street, outside its walls."""
_COPIED_M = 0.5


class Compared(NamedTuple):
    """Pairs of places, with a row of `Evidence` for each."""

    i: Array
    j: Array
    distances_m: Array
    evidence: Array

    def column(self, name: str) -> Array:
        return self.evidence[:, Evidence._fields.index(name)]


def match_places(a: Side, b: Side, reach_m: float, paired: tuple[Mask, Mask]) -> Matches:
    """Pair objects by name, address, phone and distance. `paired` marks the areas that have a partner by outline."""
    pairs = compare(a, b, reach_m, paired)
    return decide(a, b, pairs, (pairs.evidence * np.array(WEIGHTS)).sum(axis=1))


def compare(a: Side, b: Side, reach_m: float, paired: tuple[Mask, Mask] | None = None) -> Compared:
    """Gather the evidence on each named object's likeliest partners."""
    i, j, shared_keys = sharing_keys(a.shapes, b.shapes, a.described, b.described, reach_m)
    # A building that has its partner takes no tenant as well, which would fuse two objects of one provider.
    possible = np.where(
        paired[0][i] | paired[1][j] if paired else False,
        class_test(a, b, i, j, alike) & (a.is_area[i] != b.is_area[j]),
        class_test(a, b, i, j, compatible),
    )
    possible &= ~on_other_floors(a, b, i, j)
    possible &= _named(a)[i] & _named(b)[j]
    i, j, shared_keys = i[possible], j[possible], shared_keys[possible]
    distances_m = shapely.distance(a.shapes[i], b.shapes[j])
    # Outlines say where they are: two that do not meet are two buildings of one school, or two parts of a park.
    outlines = a.is_area[i] & b.is_area[j]
    possible = distances_m <= np.where(class_test(a, b, i, j, alike), reach_m, _ENTRANCE_M)
    possible[outlines] &= _overlapping(a.shapes[i[outlines]], b.shapes[j[outlines]])
    i, j, shared_keys, distances_m = (values[possible] for values in (i, j, shared_keys, distances_m))

    order = np.lexsort((distances_m, -shared_keys))
    likeliest = np.minimum(ranks_by(i, order), ranks_by(j, order)) < _MOST_RIVALS
    i, j, distances_m = i[likeliest], j[likeliest], distances_m[likeliest]
    rows = []
    if len(i):
        rows = list(map(evidence, _places(a, i), _places(b, j), distances_m.tolist(), of_other_kinds(a, b, i, j)))
    return Compared(i, j, distances_m, np.array(rows, dtype=float).reshape(len(rows), len(WEIGHTS)))


def _named(side: Side) -> Mask:
    return np.array([bool(own.names) for own in side.described])


def _places(side: Side, positions: Array) -> list[Place]:
    places = list(map(Place, side.described, rarities(side.shapes, side.described), side.is_area.tolist()))
    return [places[position] for position in positions.tolist()]


def decide(a: Side, b: Side, pairs: Compared, log_odds: Array) -> Matches:
    """Give each place its best partner, and a second one only where a source seems to list one place twice."""
    i, j, distances_m, _ = pairs
    mixed = a.is_area[i] != b.is_area[j]
    # A shop that has the mall's name within its own does not name the mall, nor a tennis court its park.
    unlike = ~class_test(a, b, i, j, alike) | (mixed & (pairs.column("other_kind") > 0))
    log_odds = np.where(unlike & (pairs.column("longer_found") < 0.7), -20, log_odds)
    best_a, best_b = best_by(i, log_odds), best_by(j, log_odds)
    behind = np.maximum(best_a, best_b) - log_odds
    # Being each other's first choice is evidence too, and so is a much better choice elsewhere.
    score = expit((log_odds + np.where(behind == 0, 0.5, -0.2 * behind)) / 2)

    # A partner of the same form comes first.
    first = score >= SAME
    first[first] = one_to_one(i[first], j[first], (log_odds - 3 * mixed - distances_m * 1e-3)[first])
    a_partner_m, b_partner_m = (best_by(ends, np.where(first, distances_m, -1)) for ends in (i, j))
    partner_m = np.maximum(a_partner_m, b_partner_m)
    second = ~first & (partner_m >= 0)
    own_best = log_odds == np.where(a_partner_m < 0, best_a, best_b)
    score[second & (~own_best | mixed | (np.minimum(a_partner_m, b_partner_m) >= 0))] = 0
    duplicate = (partner_m > _COPIED_M) & (distances_m < 2 * partner_m + _ENTRANCE_M) & ~a.is_area[i] & ~b.is_area[j]
    # A second stop of one name is the one across the street.
    duplicate &= ~_stops(a)[i] & ~_stops(b)[j]

    confirmed = sum(map(pairs.column, ("same_address", "same_phone", "same_ref"))) >= 1
    branch = (_in_trade(a)[i] | _in_trade(b)[j]) & ~confirmed
    branch &= (distances_m > _NEXT_BRANCH_M) | (second & (distances_m > _ENTRANCE_M))
    elsewhere = pairs.column("other_phone") * (pairs.column("other_street") + pairs.column("other_house")) > 0
    namesake = _named_after(a, i, b, j) | _named_after(b, j, a, i)
    other_mode = a.of_kind(STOP_KINDS)[i] & b.of_kind(STOP_KINDS)[j] & (pairs.column("other_kind") > 0)
    unsure = namesake | other_mode | (second & ~duplicate) | branch | elsewhere | (pairs.column("other_number") > 0)
    return Matches.judged(i, j, np.where(unsure, np.minimum(score, UNSURE), score))


def _named_after(side: Side, own: Array, others: Side, other: Array) -> Mask:
    """A stop bears the name of the square beside it, and a canteen that of the university around it."""
    has_kind = np.array([bool(one.kinds) for one in others.described])
    no_stop = has_kind & ~others.by_class(is_station) & ~_called(others, STOPS)
    institution = ~others.by_class(is_place) & others.of_kind(INSTITUTIONS)
    return np.asarray((_stops(side)[own] & no_stop[other]) | (side.by_class(is_business)[own] & institution[other]))


def _stops(side: Side) -> Mask:
    return np.asarray(side.by_class(is_station) | side.of_kind(STOP_KINDS))


def _in_trade(side: Side) -> Mask:
    return np.asarray(side.by_class(is_business) | _called(side, TRADES))


def _called(side: Side, words: frozenset[str]) -> Mask:
    """Tell which objects have one of some words as their kind, or in a name."""
    by_name = [any(not words.isdisjoint(name.words) for name in own.names) for own in side.described]
    return np.asarray(side.of_kind(words) | by_name)


def _overlapping(first: Array, second: Array) -> Mask:
    return np.asarray(shared_m2(first, second) > 0.2 * np.minimum(shapely.area(first), shapely.area(second)))
