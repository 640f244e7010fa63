"""The Relational Interval Tree of Kriegel, Pötke and Seidl, which indexes periods in two ordinary B-trees.

The tree itself is never stored. Its nodes are the integers from 1, with a power of two as the root, and an
interval is filed under its *fork*: the first node on the way down that lies within it. A search is a few probes
of the indexes on (node, lower, upper) and (node, upper, lower). Like any index here, it only lists candidates.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from awm.model.objects import Array
from awm.time.instants import EARLIEST_S
from awm.versions.allen import UNIONS, InPeriod

ROOT = 2**38
"""A tick is a second, and the tree spans the years 1 to 9999. Open ends lie at its two ends."""

_MOST_WINDOWS = 2_000


class Bounds(NamedTuple):
    """The least and the most that an interval's lower and upper ends may be."""

    least_lower: int
    most_lower: int
    least_upper: int
    most_upper: int


class Probe(NamedTuple):
    """Asks for the intervals within bounds, among those filed under a run of nodes."""

    first_node: int
    last_node: int
    bounds: Bounds

    @property
    def by_upper(self) -> bool:
        """Under a node before the window, it is the upper end that decides."""
        return self.last_node < self.bounds.least_upper and self.last_node <= self.bounds.most_lower


def ticks(times_s: Array) -> Array:
    return np.asarray(np.clip(np.floor(times_s - EARLIEST_S) + 2, 1, 2 * ROOT - 1).astype(np.int64))


def fork(lower: int, upper: int) -> int:
    """Return the node under which an interval is filed.

    >>> fork(2, 13), fork(10, 15), fork(19, 29)
    (8, 12, 24)
    """
    height = ((lower - 1) ^ upper).bit_length() - 1
    return upper >> height << height


def path_to(target: int, root: int = ROOT) -> Iterator[int]:
    """Yield the nodes from the root down to one."""
    node, step = root, root // 2
    yield node
    while node != target:
        node += step if node < target else -step
        step //= 2
        yield node


def probes_within(bounds: Bounds, root: int = ROOT) -> list[Probe]:
    """Return the probes that find every interval within some bounds.

    Such an interval reaches from `most_lower` or before to `least_upper` or beyond. So it is filed between the two,
    or on the way to one of them. This gives each of Allen's relations the classes of nodes that the paper lists.
    """
    low, high = bounds.least_upper, bounds.most_lower
    if high < low:
        nodes, inner = set(path_to(fork(high, low), root)), []
    else:
        nodes = {node for end in (low, high) for node in path_to(end, root) if not low <= node <= high}
        inner = [Probe(low, high, bounds)]
    return [Probe(n, n, bounds) for n in sorted(nodes) if bounds.least_lower <= n <= bounds.most_upper] + inner


def probes_meeting(windows: Sequence[Sequence[int]], root: int = ROOT) -> list[Probe]:
    """Return the probes that find every interval that meets any of some windows, which are in order.

    An interval that is filed beyond a window's neighbour, and meets the window, meets the neighbour too. So each
    window probes only the nodes up to its neighbours.
    """
    probes = []
    for at, (lower, upper) in enumerate(windows):
        after = windows[at - 1][1] if at else 0
        before = windows[at + 1][0] if at + 1 < len(windows) else 2 * root
        own = probes_within(Bounds(1, upper, lower, 2 * root - 1), root)
        probes += [probe for probe in own[:-1] if after < probe.first_node < before] + own[-1:]
    return probes


def bounds_for(relation: str, lower: int, upper: int, root: int = ROOT) -> Bounds:
    """Return the bounds of the intervals in a relation to a window. None is strict, since ticks are rounded."""
    end = 2 * root - 1
    before, at_lower, inside, at_upper, after = (1, lower), (lower, lower), (lower, upper), (upper, upper), (upper, end)
    lowers, uppers = {
        "before": (before, before),
        "meets": (before, at_lower),
        "overlaps": (before, inside),
        "finishedBy": (before, at_upper),
        "contains": (before, after),
        "starts": (at_lower, inside),
        "equals": (at_lower, at_upper),
        "startedBy": (at_lower, after),
        "during": (inside, inside),
        "finishes": (inside, at_upper),
        "overlappedBy": (inside, after),
        "metBy": (at_upper, after),
        "after": (after, after),
    }[relation]
    return Bounds(*lowers, *uppers)


def probes_for(condition: InPeriod) -> list[Probe]:
    """Return the probes that find every period of which a condition is true."""
    windows = ticks(condition.windows).tolist()
    if not windows:
        return []
    if len(windows) > _MOST_WINDOWS:
        windows, meeting = [[windows[0][0], windows[-1][1]]], True
    else:
        meeting = len(windows) > 1 or condition.relations >= UNIONS["concurrent"]
    if not meeting:
        return [probe for name in sorted(condition.relations) for probe in probes_within(bounds_for(name, *windows[0]))]
    last_opens, first_closes = ticks(np.array([condition.windows[-1, 0], condition.windows[0, 1]])).tolist()
    probes = probes_meeting(windows) if condition.relations & UNIONS["intersects"] else []
    for name, edge in (("before", last_opens), ("after", first_closes)):
        probes += probes_within(bounds_for(name, edge, edge)) if name in condition.relations else []
    return probes
