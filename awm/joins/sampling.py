"""Estimates from a sample of objects that are at hand."""

from awm.joins.clock import slices
from awm.joins.layers import Layer
from awm.joins.relations import Relation

_SAMPLE = 100
_MOST_CANDIDATES = 1_000_000


def sampled_candidates(first: Layer, second: Layer, relation: Relation) -> float:
    """Estimate how many pairs a relation's windows give."""
    windows = relation.windows(first.bounds[:: len(first) // _SAMPLE + 1], of_first=True)
    runs = slices(second.index.most(windows), _MOST_CANDIDATES)
    return sum(len(second.index.meeting(windows[run])[0]) for run in runs) * len(first) / max(len(windows), 1)
