"""A grid's compressed form: the largest Haar coefficients of its tables, within a budget of bytes."""

from functools import cache
from typing import NamedTuple

import numpy as np

from awm.model.objects import Array

_WORD_BYTES = 4


class Coefficients(NamedTuple):
    """The largest coefficients of the counts, with their places. The sizes have theirs at the first of those places."""

    places: Array
    counts: Array
    sizes: Array


def budget(size_bytes: int) -> tuple[int, int]:
    """Return how many coefficients the counts and the sizes may keep: about two for one.

    >>> budget(1024)
    (103, 50)
    """
    words = size_bytes // _WORD_BYTES
    sizes = words * 50 // 256 // 2 * 2
    return (words - sizes) // 2, sizes


def compress(counts: Array, sizes: Array, size_bytes: int) -> Coefficients:
    """Compress two square tables whose side is a power of two."""
    haar = _haar(len(counts))
    of_counts, of_sizes = ((haar @ table @ haar.T).ravel() for table in (counts, sizes))
    most_counts, most_sizes = budget(size_bytes)
    places = np.argsort(-np.abs(of_counts), kind="stable")[:most_counts]
    return Coefficients(places, of_counts[places], of_sizes[places[:most_sizes]])


def expand(kept: Coefficients, side: int) -> tuple[Array, Array]:
    """Return the counts and the sizes, as well as the coefficients tell them."""
    haar, tables = _haar(side), []
    for values in (kept.counts, kept.sizes):
        full = np.zeros(side * side)
        full[kept.places[: len(values)]] = values
        table = haar.T @ full.reshape(side, side) @ haar
        # What was left out can make a cell negative. The total is kept all the same.
        clipped = np.maximum(table, 0)
        tables.append(clipped * max(table.sum(), 0) / (clipped.sum() or 1))
    return tables[0], tables[1]


@cache
def _haar(side: int) -> Array:
    """The orthonormal Haar matrix."""
    if side == 1:
        return np.ones((1, 1))
    return np.asarray(np.vstack([np.kron(_haar(side // 2), [1, 1]), np.kron(np.eye(side // 2), [1, -1])]) / np.sqrt(2))
