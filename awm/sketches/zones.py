"""Relations between boxes, as the zones of the reference that a box meets on each axis.

A reference [a, b] and a nearness d cut an axis into nine zones: far before, a - d, near before, a, inside, b,
near after, b + d, far after. A box meets one run of them, so a relation is four numbers: the first and last zone
from west to east, and the first and last from north to south.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from awm.directions.tiles import turn_degrees
from awm.errors import BadInput, quoted
from awm.joins.distances import degree_m
from awm.model.objects import Array

Code = tuple[int, int, int, int]

ZONES = 9
FARTHEST = 4 * (ZONES - 1)
"""The greatest distance between two relations."""

# Of the nearness, unless it is stated. Real edges are hardly ever exactly in line.
_SNAP_SHARE = 0.1
_RUN = re.compile(f"(?=[01]{{{ZONES}}}$)0*(1+)0*")
_WINDOW_ROOM_DEGREES = 1e-9
_HALF_THE_GLOBE_M = 20_000_000


def parse(text: str) -> Code:
    """Read a relation as two strings of bits.

    >>> parse("000001100-100000000")
    (5, 6, 0, 0)
    """
    across, _, down = text.partition("-")
    if not ((x := _RUN.fullmatch(across)) and (y := _RUN.fullmatch(down))):
        form = "nine bits from west to east, a dash, and nine from north to south, each with one run of ones"
        raise BadInput(f"a relation is {form}, such as 000001100-000010000, not {quoted(text)}")
    return x.start(1), x.end(1) - 1, y.start(1), y.end(1) - 1


def written(code: Code) -> str:
    runs = (code[:2], code[2:])
    return "-".join(("0" * first + "1" * (last - first + 1)).ljust(ZONES, "0") for first, last in runs)


def distance(codes: Array, wanted: tuple[Code, ...]) -> Array:
    """Count the steps by which each relation's ends must move to make it the nearest of those wanted."""
    return np.asarray(np.min([np.abs(codes - np.array(one, dtype=np.int8)).sum(axis=-1) for one in wanted], axis=0))


def changes(codes: Array) -> Array:
    """Return the distances between the relations of successive frames."""
    return np.asarray(np.abs(np.diff(codes, axis=0)).sum(axis=1))


def smoothness(codes: Array) -> float:
    """Return the mean change from frame to frame. Less is smoother."""
    return float(changes(codes).mean())


def met_by_all(first: int, last: int, tolerance: int) -> tuple[int, int]:
    """Return the fewest zones, one of which every run within a tolerance meets. This is the paper's getBits."""
    length, middle = last - first + 1, (first + last) // 2
    even = length % 2 == 0
    if (spare := tolerance - length // 2) < 0:
        return (middle + 1,) * 2 if even and middle % 2 == 0 else (middle, middle)
    if tolerance < length:
        return max(middle - spare, 0), min(middle + spare + even, ZONES - 1)
    return max(first - (tolerance - length), 0), min(last + (tolerance - length), ZONES - 1)


@dataclass(frozen=True)
class Resolution:
    """How finely relations are told apart. Metres become degrees at the middle of the reference."""

    near_m: float
    snap_m: float = 0.0
    """How far from a point zone an edge may be, and still be on it."""

    @classmethod
    def of(cls, near_m: float, snap_m: float | None) -> Resolution:
        return cls(near_m, round(near_m * _SNAP_SHARE, 6) if snap_m is None else snap_m)

    def __post_init__(self) -> None:
        if not 0 < self.near_m <= _HALF_THE_GLOBE_M:
            raise BadInput(f"near must be more than 0 and at most {_HALF_THE_GLOBE_M:,} m, not {self.near_m:g}")
        if self.near_m <= 2 * self.snap_m:
            raise BadInput(f"near ({self.near_m:g} m) must be more than twice snap ({self.snap_m:g} m)")

    def codes(self, bounds: Array, reference: Array) -> Array:
        """Return the relation of each box to its reference. There may be one reference for all."""
        across, down = self._borders(reference)
        turn = turn_degrees(bounds, reference)
        ends = (
            (bounds[:, 0] + turn, across),
            (bounds[:, 2] + turn, across),
            (-bounds[:, 3], down),
            (-bounds[:, 1], down),
        )
        return np.array([_zone(values, borders) for values, borders in ends]).T

    def _borders(self, reference: Array) -> tuple[list[Array], list[Array]]:
        """Return the eight borders between zones on each axis. Latitudes are negated, to run from north to south."""
        west, south, east, north = reference.T
        across_m, down_m = degree_m((south + north) / 2)
        return self._along(west, east, across_m), self._along(-north, -south, down_m)

    def _along(self, low: Array, high: Array, degree_m: Array) -> list[Array]:
        near, snap, middle = self.near_m / degree_m, self.snap_m / degree_m, (low + high) / 2
        inner = [np.minimum(low + snap, middle), np.maximum(high - snap, middle)]
        return [
            low - near - snap,
            low - near + snap,
            low - snap,
            *inner,
            high + snap,
            high + near - snap,
            high + near + snap,
        ]

    def windows(self, reference: Array, wanted: tuple[Code, ...], tolerance: int) -> Array:
        """Return for each reference a box that is met by every box within a tolerance of the wanted relations."""
        middle = (reference[:, 0] + reference[:, 2]) / 2
        across, down = self._borders(reference)
        across, down = [middle - 180, *across, middle + 180], [middle - np.inf, *down, middle + np.inf]
        runs = np.array([[*met_by_all(*one[:2], tolerance), *met_by_all(*one[2:], tolerance)] for one in wanted])
        (left, _, top, _), (_, right, _, bottom) = runs.min(axis=0), runs.max(axis=0)
        sides = np.clip([across[left], across[right + 1]], middle - 180, middle + 180)
        windows = np.column_stack([sides[0], -down[bottom + 1], sides[1], -down[top]])
        return np.asarray(windows + np.array([-1, -1, 1, 1]) * _WINDOW_ROOM_DEGREES)

    def reference_windows(self, bounds: Array, wanted: tuple[Code, ...], tolerance: int, poleward: float) -> Array:
        """Return for each box one that all its references meet, if none lies poleward of a latitude."""
        runs = np.array(wanted)
        # How many zones beyond the reference's edges the box's nearer ends may lie.
        after, before = runs[:, ::2].max(axis=0) + tolerance - 5, 3 - (runs[:, 1::2].min(axis=0) - tolerance)
        beyond = np.array([after[0], before[1], before[0], after[1]])
        reach_m = np.select([beyond <= 0, beyond <= 2], [self.snap_m, self.near_m + self.snap_m], np.inf)
        (_, across_m), (down_m, _) = degree_m(np.array([0, poleward]))
        reach = np.minimum(reach_m / np.tile([across_m, down_m], 2), 180) + _WINDOW_ROOM_DEGREES
        return np.asarray(bounds + reach * [-1, -1, 1, 1])


def _zone(values: Array, borders: list[Array]) -> Array:
    """The point zones are closed, and those between them open."""
    zone = np.zeros(len(values), dtype=np.int8)
    for opening, closing in zip(borders[::2], borders[1::2], strict=True):
        zone += values >= opening
        zone += values > closing
    return zone
