"""Matches lines by distance, direction, names and connections, however the sources cut them."""

from functools import partial

import numpy as np
import shapely

from awm.model.objects import Array, Mask
from federation.homogenization.matching.classes import alike, is_track, is_unclassed, line_error_m
from federation.homogenization.matching.descriptions import Description, agreement
from federation.homogenization.matching.line_shift import LARGEST_SHIFT_M, aligned
from federation.homogenization.matching.names import name_from
from federation.homogenization.matching.network import Network, complementary, joined_pairs
from federation.homogenization.matching.pairs import NO_MATCHES, SAME, UNSURE, Matches, one_to_one
from federation.homogenization.matching.samples import Samples, sample
from federation.homogenization.matching.side import Side, class_test, of_other_kinds, on_other_floors
from federation.homogenization.matching.stretches import Beside, Terms, beside, scores
from federation.homogenization.matching.vocabulary import TRACKS, WAYS

_NAME_M = 7.0
"""A shared name outweighs this much distance, about the width of a road."""
_TRACK_NAME_M = 1.0
_SLACK = 5.0
_TRACK_SLACK = 3.0
"""The next track is only four metres away."""


def match_lines(a: Side, b: Side) -> Matches:
    """Pair lines that run together for half of one of them, or for a good stretch."""
    networks = Network.of(a.shapes), Network.of(b.shapes)
    ours, theirs = map(sample, networks)
    if not len(ours.line) or not len(theirs.line):
        return NO_MATCHES
    # The samples of both sources are numbered through.
    samples, split = Samples(*map(np.concatenate, zip(ours, theirs, strict=True))), len(ours.line)
    exact = complementary(*networks, samples.points)
    ours, theirs = aligned(ours, theirs, networks, exact)

    a_errors_m, b_errors_m = a.by_class(line_error_m), b.by_class(line_error_m)
    reach_m = min(a_errors_m.max(), b_errors_m.max())
    forth, back = beside(ours, theirs, reach_m), beside(theirs, ours, reach_m)
    forth, back = forth._replace(other=forth.other + split), back._replace(own=back.own + split)
    rows = Beside(*map(np.concatenate, zip(forth, back, strict=True)))
    a_lines, b_lines = samples.line[np.minimum(rows.own, rows.other)], samples.line[np.maximum(rows.own, rows.other)]
    keys, pair = np.unique(a_lines * len(b) + b_lines, return_inverse=True)
    i, j = np.divmod(keys, len(b))

    said = np.array([_said(*both) for both in zip(a.descriptions(i), b.descriptions(j), strict=True)], dtype=float)
    possible = class_test(a, b, i, j, alike) & ~on_other_floors(a, b, i, j) & np.isfinite(said)
    # Sources grade one road differently, but a fence is no pipeline.
    possible &= ~(a.by_class(is_unclassed)[i] & of_other_kinds(a, b, i, j) & b.by_class(is_unclassed)[j])
    said[~possible] = 0
    limits_m = np.minimum(a_errors_m[i], b_errors_m[j]) * np.where(said < 0, 0.5, 1)
    # A stub is too short to show that it follows a line, so it may lie no farther off than a displacement explains.
    lengths_m = shapely.length(a.shapes)[i], shapely.length(b.shapes)[j]
    limits_m = np.minimum(limits_m, LARGEST_SHIFT_M + np.minimum(*lengths_m))
    kept = possible[pair] & (np.hypot(*(samples.points[rows.own] - samples.points[rows.other]).T) <= limits_m[pair])
    # All tracks of a line have its name, but a street's name is its own.
    tracks = _tracks(a)[i] | _tracks(b)[j]
    handicaps_m = -said * np.where(tracks, _TRACK_NAME_M, _NAME_M)
    slack = np.where(tracks, _TRACK_SLACK, _SLACK * np.where(said >= 1, 3, 1))
    terms = Terms(*lengths_m, handicaps_m, slack)

    judge = partial(scores, samples, exact, rows.take(kept), pair[kept], terms)
    joined = joined_pairs(*networks, i, j, judge(np.ones(len(i))) >= SAME)
    score = judge(1 / (1 + 0.25 * np.minimum(joined, 2)))
    # Any two stubs fit after some displacement. Those farther apart than they are long need their neighbours' word.
    lone = np.flatnonzero((score >= SAME) & (joined == 0) & (said < 1))
    score[lone[shapely.distance(a.shapes[i[lone]], b.shapes[j[lone]]) > np.minimum(*lengths_m)[lone]]] = UNSURE

    copies = _copies(a, b, i, j, np.where(possible, said, np.nan))
    score[np.isin(i, i[copies]) | np.isin(j, j[copies])] = 0
    score[copies] = 1
    return Matches.judged(i, j, score)


def _tracks(side: Side) -> Mask:
    return np.asarray(side.by_class(is_track) | side.of_kind(TRACKS))


def _said(ours: Description, theirs: Description) -> float:
    """Tell how much names, numbers and kinds speak for a pair, or against it."""
    groups = [{WAYS[kind] for kind in own.kinds if kind in WAYS} for own in (ours, theirs)]
    if all(groups) and groups[0].isdisjoint(groups[1]):
        return -np.inf
    by_ref = 0 if not (ours.refs and theirs.refs) else 1 if ours.refs & theirs.refs else -0.5
    # Most sources without kinds hold roads, so the road is a likelier partner than the footway beside it.
    by_kind = 0.5 if ours.kinds & theirs.kinds else -0.5 if groups[0] ^ groups[1] == {WAYS["footway"]} else 0
    return agreement(_as_named(ours), _as_named(theirs)) + by_ref + by_kind


def _as_named(line: Description) -> Description:
    """A column such as `STREET_NAME` gives a place's address, but a line's name."""
    return line if line.names or not line.street else line._replace(names=(name_from(" ".join(sorted(line.street))),))


def _copies(a: Side, b: Side, i: Array, j: Array, merit: Array) -> Array:
    """Find the pairs in which one line is a copy of the other. Those need no further partner."""
    rows = np.flatnonzero((np.abs(a.objects.bounds[i] - b.objects.bounds[j]) < 1e-8).all(axis=1) & np.isfinite(merit))
    rows = rows[np.abs(shapely.length(a.shapes[i[rows]]) - shapely.length(b.shapes[j[rows]])) < 0.01]
    return np.asarray(rows[one_to_one(i[rows], j[rows], merit[rows])])
