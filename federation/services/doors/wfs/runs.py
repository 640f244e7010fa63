"""Reads and moves many runs of a text's bytes at once, without a Python object for any of them."""

from collections.abc import Iterator

import numpy as np

from awm.model.objects import Array


def runs_of(text: Array, length: int) -> Array:
    """View a text so that item `i` is the run of this length that starts at byte `i`."""
    return np.ndarray(len(text) - length + 1, dtype=f"V{length}", buffer=text.data, strides=(1,))


def by_length(lengths: Array) -> Iterator[tuple[int, Array]]:
    """Yield each length but 0, and which runs have it. Numbers and names have few different lengths."""
    for length in np.flatnonzero(np.bincount(lengths)).tolist():
        if length:
            yield length, np.flatnonzero(lengths == length)


def all_begin(text: Array, starts: Array, expected: bytes) -> bool:
    return bool(runs_of(text, len(expected))[starts].tobytes() == expected * len(starts))


def copy(source: Array, origins: Array, target: Array, destinations: Array, lengths: Array) -> None:
    for length, which in by_length(lengths):
        runs_of(target, length)[destinations.take(which)] = runs_of(source, length)[origins.take(which)]


def read(text: Array, starts: Array, lengths: Array) -> tuple[list[bytes], Array]:
    """Return the different runs, and for each run which of them it is. The first is the empty one."""
    distinct, numbers = [b""], np.zeros(len(starts), dtype=np.intp)
    for length, which in by_length(lengths):
        own, inverse = np.unique(runs_of(text, length)[starts.take(which)].view(f"S{length}"), return_inverse=True)
        numbers[which] = inverse + len(distinct)
        distinct += own.tolist()
    return distinct, numbers


def joined(text: Array, starts: Array, lengths: Array) -> bytes:
    """Return the runs one after the other. Each byte gets an index, so this suits short ones."""
    places = np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
    places += np.arange(len(places))
    return text.take(places).tobytes()
