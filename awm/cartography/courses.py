"""Finds the stretches of a street or river along which its name can be read."""

from collections.abc import Iterator

import numpy as np
import shapely

from awm.model.objects import Array

STEP_PX = 4

_SHARPEST_BEND = np.radians(32)
_MOST_WINDING = np.radians(100)
_BEND_STEPS = 3
"""A bend is measured over about two letters."""
_MOST_TRIES = 40
_STRAIGHT_ON = np.cos(np.radians(35))
_SAME_PLACE_PX = 1.5


def joined(lines: Array) -> list[Array]:
    """Join the pieces of one street into chains of vertices, the longest first. At a fork they go straight on."""
    merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(shapely.get_parts(lines))))
    pieces = [shapely.get_coordinates(piece) for piece in merged[np.argsort(-shapely.length(merged), kind="stable")]]
    ends = np.array([(piece[0], piece[-1]) for piece in pieces]).reshape(-1, 2, 2)
    inwards = _unit(np.array([(piece[1], piece[-2]) for piece in pieces]).reshape(-1, 2, 2) - ends)
    free = np.ones((len(pieces), 1), dtype=bool)
    chains = []
    for first, chain in enumerate(pieces):
        if not free[first]:
            continue
        free[first] = False
        for _ in range(2):
            chain = chain[::-1]
            while free.any():
                meeting = free & (np.abs(ends - chain[-1]).max(axis=2) < _SAME_PLACE_PX)
                onward = np.where(meeting, inwards @ _unit(chain[-1] - chain[-2]), -1)
                piece, end = divmod(int(onward.argmax()), 2)
                if onward[piece, end] < _STRAIGHT_ON:
                    break
                free[piece] = False
                chain = np.vstack([chain, pieces[piece][:: -1 if end else 1][1:]])
        chains.append(chain)
    return sorted(chains, key=lambda chain: -_distances(chain)[-1])


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.hypot(vectors[..., :1], vectors[..., 1:]), 1e-9))


def _distances(chain: Array) -> Array:
    return np.concatenate([[0], np.cumsum(np.hypot(*np.diff(chain, axis=0).T))])


def stretches(chain: Array, length_px: float) -> Iterator[Array]:
    """Yield smooth stretches of a length as evenly spaced points that read left to right, the best first."""
    distances = _distances(chain)
    steps = max(int(np.ceil(length_px / STEP_PX)), _BEND_STEPS + 1)
    marks = np.arange(distances[-1] % STEP_PX / 2, distances[-1], STEP_PX)
    if len(marks) <= steps:
        return
    points = np.column_stack([np.interp(marks, distances, chain[:, axis]) for axis in (0, 1)])
    headings = np.unwrap(np.arctan2(*np.diff(points, axis=0).T))
    sharp = np.concatenate([[0], np.cumsum(np.abs(headings[_BEND_STEPS:] - headings[:-_BEND_STEPS]) > _SHARPEST_BEND)])
    turned = np.concatenate([[0], np.cumsum(np.abs(np.diff(headings)))])
    starts = np.arange(len(points) - steps)
    winding = turned[starts + steps - 1] - turned[starts]
    smooth = (sharp[starts + steps - _BEND_STEPS] == sharp[starts]) & (winding < _MOST_WINDING)
    off_centre = np.abs(starts - starts[-1] / 2) / len(points)
    usable = np.flatnonzero(smooth)
    usable = usable[:: max(len(usable) // _MOST_TRIES, 1)]
    for start in usable[np.argsort((winding + off_centre)[usable], kind="stable")].tolist():
        stretch = points[start : start + steps + 1]
        across, down = stretch[-1] - stretch[0]
        yield stretch if across > 0.2 * down else stretch[::-1]  # a street that is about upright reads upwards
