"""How far the asker of a nearest-neighbour query may move before the answer can change."""

import math
from dataclasses import replace

from awm.model.answers import Answer
from awm.query.tree import Select
from awm.source import Source

ANYWHERE_M = 20_000_000.0
"""Stands for any distance: there is no other object that could become one of the nearest."""

_TOLERANCE = 1e-3


def safe_distance_m(last_m: float, runner_up_m: float) -> float:
    """A move of d brings the runner-up at most d closer, and takes the last of the nearest at most d away.

    Each distance may be off by 0.1%, and the result allows for that.

    >>> safe_distance_m(2, 6)
    1.99
    """
    return max(math.floor(50 * (runner_up_m * (1 - _TOLERANCE) - last_m * (1 + _TOLERANCE))) / 100, 0.0)


async def select_with_validity(source: Source, query: Select) -> Answer:
    """Answer a query. The k nearest to a point, if they fit one page, also say within what distance they hold."""
    nearest = query.nearest
    if not (nearest and nearest.k and nearest.k <= query.page_size and nearest.geometry.geom_type == "Point"):
        return await source.select(query)
    wider = replace(query, nearest=replace(nearest, k=nearest.k + 1), limit=nearest.k + 1)
    if query.cursor or wider.page_size <= nearest.k:
        return await source.select(query)
    answer = await source.select(wider)
    distances_m = answer.objects.distances_m
    valid_m = None
    if answer.complete and len(answer.objects) <= nearest.k:
        valid_m = ANYWHERE_M
    elif answer.complete and distances_m is not None:
        valid_m = safe_distance_m(*distances_m[-2:].tolist())
    return replace(answer, objects=answer.objects.take(slice(nearest.k)), valid_within_m=valid_m)
