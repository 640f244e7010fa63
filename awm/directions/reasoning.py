"""Carries the directions of a query's links through its whole graph, by path consistency."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from awm.directions.composition import box_compositions, box_converses
from awm.directions.predicates import Direction
from awm.directions.tiles import RECTANGLES
from awm.errors import BadInput
from awm.model.objects import Array, Mask

Stated = tuple[str, str, Direction]
"""The first object lies in that direction of the second."""

_BITS = 1 << np.arange(len(RECTANGLES), dtype=np.int64)


def implied(links: Iterable[Stated]) -> dict[tuple[str, str], Direction]:
    """Return the narrowest direction that follows for each ordered pair of objects, where one does.

    A contradiction raises `BadInput`, which names links that cannot hold together and no others. Passing does not
    prove that a solution exists. The objects of one solution are taken to lie within half the globe.
    """
    links = list(links)
    if (found := _closure(links)) is not None:
        return found
    for link in list(links):
        rest = [other for other in links if other is not link]
        links = rest if _closure(rest) is None else links
    said = "; ".join(f"{a} is {direction.text} of {b}" for a, b, direction in links)
    raise BadInput(f"these directions contradict one another, so nothing can match: {said}")


def _closure(links: list[Stated]) -> dict[tuple[str, str], Direction] | None:
    names = list(dict.fromkeys(name for link in links for name in link[:2]))
    allowed = np.ones((len(names), len(names), len(RECTANGLES)), dtype=bool)
    allowed[np.diag_indices(len(names))] = Direction.parse("B").allowed
    for a, b, direction in links:
        allowed[names.index(a), names.index(b)] &= direction.allowed
    while allowed.any(axis=2).all():
        if np.array_equal(allowed, allowed := _narrowed(allowed)):
            known = np.argwhere(~allowed.all(axis=2))
            return {(names[a], names[b]): Direction.of(allowed[a, b]) for a, b in known if a != b}
    return None


def _narrowed(allowed: Mask) -> Mask:
    """Work on sets of relations as bits. As products of matrices, this would mostly be waiting for BLAS's threads."""
    compositions, converses = _tables_as_bits()
    onward = np.bitwise_or.reduce(allowed[..., np.newaxis] * compositions, axis=2)
    by_way_of = np.bitwise_or.reduce(onward[:, :, np.newaxis] * allowed, axis=3)  # [a, b, c]: a to c, going by b
    backward = np.bitwise_or.reduce(allowed * converses, axis=2).T
    possible = np.bitwise_and.reduce(by_way_of, axis=1) & backward
    return np.asarray(allowed & (possible[..., np.newaxis] & _BITS > 0))


@cache
def _tables_as_bits() -> tuple[Array, Array]:
    return box_compositions() @ _BITS, box_converses() @ _BITS
