"""Finds the boxes that meet each of many windows."""

import numpy as np
import shapely

from awm.model.objects import Array

# Searching few sorted edges stays within the processor's cache.
_MOST_EDGES = 2_048


class BoxIndex:
    """An R-tree over rows of bounds. Threads may share it.

    A window may be infinite, and may reach past ±180° to continue on the other side.
    """

    def __init__(self, bounds: Array) -> None:
        self._count = len(bounds)
        self._tree = shapely.STRtree(_diagonals(bounds))
        self._step = len(bounds) // _MOST_EDGES + 1
        self._edges = np.sort(bounds.T, axis=1)[:, self._step - 1 :: self._step].copy()

    def most(self, windows: Array) -> Array:
        """Bound from above how many boxes each window meets, without finding them.

        It counts a whole strip across the data, so it suits cutting batches, and is no estimate.
        """
        west, south, east, north = self._edges
        across = np.searchsorted(west, windows[:, 2], "right") - np.searchsorted(east, windows[:, 0])
        along = np.searchsorted(south, windows[:, 3], "right") - np.searchsorted(north, windows[:, 1])
        steps = np.maximum(np.where(_wraps(windows), along, np.minimum(across, along)), 0)
        return np.asarray((steps + 1) * self._step - 1)

    def meeting(self, windows: Array) -> tuple[Array, Array]:
        """Return the positions of each window and box that share a point, in order of window and then of box."""
        owners, plain = unwrapped(windows)
        rows, found = self._tree.query(_diagonals(plain))
        keys = owners[rows] * self._count + found
        keys = np.unique(keys) if len(plain) > len(windows) else np.sort(keys)
        return np.divmod(keys, max(self._count, 1))


def unwrapped(windows: Array) -> tuple[Array, Array]:
    """Cut windows at the antimeridian. Return the position of each piece's window, and the pieces."""
    windows = np.where(
        (windows[:, 2] >= windows[:, 0] + 360)[:, None] & [True, False, True, False], [-np.inf, 0, np.inf, 0], windows
    )
    owners, pieces = [np.arange(len(windows))], [windows]
    for turn, beyond in ((360, windows[:, 0] <= -180), (-360, windows[:, 2] >= 180)):
        if len(which := np.flatnonzero(beyond & _wraps(windows))):
            owners.append(which)
            pieces.append(windows[which] + [turn, 0, turn, 0])
    return np.concatenate(owners), np.clip(np.vstack(pieces), [-180, -90, -180, -90], [180, 90, 180, 90])


def _wraps(windows: Array) -> Array:
    """An infinite side means "all the way to the edge", which does not go round."""
    west, east = windows[:, 0], windows[:, 2]
    return np.asarray(((west <= -180) & np.isfinite(west)) | ((east >= 180) & np.isfinite(east)))


def _diagonals(bounds: Array) -> Array:
    """The tree looks only at envelopes, and a line is the cheapest geometry that has a given one."""
    return np.asarray(shapely.linestrings(bounds.reshape(-1, 2, 2)) if len(bounds) else np.empty(0, dtype=object))
