"""Lets a search for the nearest objects plan with the areas around it, however many others there are."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any, cast

from awm.geometry.boxes import Box, boxes_of
from awm.model.answers import Answer
from awm.query.paging import Page
from awm.query.tree import Select
from federation.register.index import Holding, Register

FEW_AREAS = 3

_FIRST_M, _GROWTH, _EVERYWHERE_M = 1_000.0, 4, 10_000_000.0


class _Within:
    """A register in which "everywhere" ends at some boxes."""

    def __init__(self, register: Register, horizon: list[Box]) -> None:
        self._register, self._horizon = register, horizon

    def __getattr__(self, name: str) -> Any:
        return getattr(self._register, name)

    def meeting(self, region: Sequence[Box] | None) -> list[Holding]:
        return self._register.meeting(self._horizon if region is None else region)


async def widening(register: Register, query: Select, answer_from: Callable[[Register], Awaitable[Answer]]) -> Answer:
    """Answer from ever more of the register, until nothing that was left out could be on the page."""
    if not query.nearest or query.explain or register.area_count <= FEW_AREAS or query.where.region() is not None:
        return await answer_from(register)
    page, target = Page.of(query), boxes_of(query.nearest.geometry)
    radius_m, tried, answer = _FIRST_M + (max(page.after[0], 0) if page.after else 0), 0, None
    while radius_m < _EVERYWHERE_M:
        horizon = [part for box in target for part in box.widened(radius_m).parts()]
        if len(near := register.meeting(horizon)) >= register.area_count:
            break
        if len(near) > tried and any(held.area.holds(query.types) for held in near):
            tried, answer = len(near), await answer_from(cast(Register, _Within(register, horizon)))
        reach_m = _reach_m(answer, page)
        if answer and reach_m is not None and reach_m <= radius_m:
            return answer
        radius_m = reach_m or radius_m * _GROWTH
    return await answer_from(register)


def _reach_m(answer: Answer | None, page: Page) -> float | None:
    """Return how far a page's objects are at most, or None if further areas could add to it or follow it."""
    if answer is None or (distances_m := answer.objects.distances_m) is None or not len(distances_m):
        return None
    is_last = page.wanted == page.size == len(distances_m)
    return float(distances_m.max()) if answer.next or is_last else None
