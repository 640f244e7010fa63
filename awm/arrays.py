"""Two operations on integers that numpy lacks, or does slowly."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def spread(counts: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Repeat each position so many times, and number its repeats from 0.

    >>> [part.tolist() for part in spread(np.array([2, 0, 1]))]
    [[0, 0, 2], [0, 1, 0]]
    """
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    """Sort integers and drop repeats. `numpy.unique` hashes them first, which takes several times as long."""
    values = np.sort(values)
    return np.asarray(values[np.diff(values, prepend=values[:1] - 1) > 0])
