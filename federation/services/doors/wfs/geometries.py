"""Writes the geometries of GML features.

Stored AWML has the longitude first, and WFS by default the latitude. Printing every coordinate anew would be most of
the cost of an answer, so the stored digits change places instead, in one buffer that holds all geometries.
"""

from itertools import accumulate

import numpy as np

from awm.formats.gml_writer import write_gml
from awm.geometry.crs import CRS84, WGS84, Crs
from awm.model.objects import Array, Objects
from federation.services.doors import places
from federation.services.doors.reader import decoding
from federation.services.doors.wfs import runs

RESPELLED = (WGS84, places.LATITUDE_FIRST)
"""The systems for which the stored text will do."""

_LABEL = f' srsName="{CRS84}">'.encode()
# Spaces inside the tag make up for the shorter name, so that nothing else has to move.
_LATITUDE_LABEL = f' srsName="{places.LATITUDE_FIRST.name}"'.encode().ljust(len(_LABEL) - 1) + b">"
_SPACE, _OPEN, _CLOSE, _SLASH = b" <>/"


def write_geometries(objects: Objects, stored: list[bytes], crs: Crs) -> list[bytes]:
    """Write the objects' geometries in a system. `stored` is their GML as AWML has it."""
    if crs in RESPELLED and (respelled := _respelled(stored, crs)):
        return respelled
    with decoding():
        _ = objects.geometries
    return write_gml(places.projected(objects, crs), crs.name)


def _respelled(stored: list[bytes], crs: Crs) -> list[bytes] | None:
    """Return None unless all is spelled as `write_gml` does it, since a provider may send any well-formed XML."""
    # The padding lets a comparison read on past the last geometry.
    text = np.frombuffer(bytearray().join([*stored, b"_" * len(_LABEL)]), dtype=np.uint8)
    gaps = np.flatnonzero((text <= _SPACE) | (text == _OPEN) | (text == _CLOSE))
    kinds, following = text.take(gaps), text[1:].take(gaps)
    is_number = (following >= ord("-")) & (following <= ord("9")) & (following != _SLASH)
    is_name = kinds == _OPEN
    names = gaps.compress(is_name) + 1 + (following.compress(is_name) == _SLASH)
    labels = gaps.compress((kinds <= _SPACE) & ~is_number)
    # Each pair has three gaps: the one before it, a space in its middle, and the one after it.
    numbers = np.flatnonzero(is_number[:-1])
    pairs = numbers[::2].copy()
    are_pairs = np.array_equal(pairs + 1, numbers[1::2]) and (kinds[1:].take(pairs) == _SPACE).all()
    are_pairs = are_pairs and (kinds[2:].take(pairs) != _CLOSE).all()
    if not (are_pairs and runs.all_begin(text, names, b"gml:") and runs.all_begin(text, labels, _LABEL)):
        return None
    if crs.northing_first:
        _swap(text, gaps.take(pairs) + 1, gaps[1:].take(pairs), gaps[2:].take(pairs))
        runs.runs_of(text, len(_LABEL))[labels] = _LATITUDE_LABEL
    respelled, ends = text.tobytes(), list(accumulate(map(len, stored)))
    return [respelled[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _swap(text: Array, starts: Array, middles: Array, ends: Array) -> None:
    """Turn each `x y` into `y x`."""
    source, x_lengths, y_lengths = text.copy(), middles - starts, ends - middles - 1
    runs.copy(source, starts, text, ends - x_lengths, x_lengths)
    runs.copy(source, middles + 1, text, starts, y_lengths)
    text[starts + y_lengths] = _SPACE
