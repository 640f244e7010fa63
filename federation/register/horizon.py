"""Lets a query without a target region plan with the areas that can matter, however many others there are."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any, cast

from awm.generalization.pages import names_aggregates
from awm.geometry.boxes import Box, boxes_of
from awm.model.answers import Answer
from awm.model.locators import prefix_of
from awm.query.conditions import HasId
from awm.query.paging import Page
from awm.query.tree import Select
from federation.homogenization.homogenizer import NEIGHBOURHOOD_M
from federation.register.index import Holding, Register

FEW_AREAS = 3

_FIRST_M, _GROWTH, _EVERYWHERE_M = 1_000.0, 4, 10_000_000.0


class _Within:
    """A register in which "everywhere" means some areas."""

    def __init__(self, register: Register, near: list[Holding]) -> None:
        self._register, self._near = register, near

    def __getattr__(self, name: str) -> Any:
        return getattr(self._register, name)

    def meeting(self, region: Sequence[Box] | None) -> list[Holding]:
        return self._near.copy() if region is None else self._register.meeting(region)


async def widening(register: Register, query: Select, answer_from: Callable[[Register], Awaitable[Answer]]) -> Answer:
    """Answer from as little of the register as gives the same answer. An explained query speaks of all of it."""
    if query.explain or register.area_count <= FEW_AREAS or query.where.region() is not None:
        return await answer_from(register)
    if query.nearest:
        return await _outwards(register, query, boxes_of(query.nearest.geometry), answer_from)
    if (holders := _holders(register, query)) is None:
        return await answer_from(register)
    # An object may be led by a representation of another class, in a neighbouring area.
    near = (*holders, *register.around((held.area for held in holders), NEIGHBOURHOOD_M))
    return await answer_from(cast(Register, _Within(register, list({one.area.prefix: one for one in near}.values()))))


def _holders(register: Register, query: Select) -> list[Holding] | None:
    """Return the areas with a query's locators or classes, or None if it is not narrowed by those."""
    if query.scale or query.members_of or names_aggregates(query):
        return None
    if isinstance(query.where, HasId) and not query.where.encoded_ids:
        return list(filter(None, map(register.holding, sorted(set(map(prefix_of, query.where.locators))))))
    return register.with_classes(query.types) if query.types else None


async def _outwards(
    register: Register, query: Select, target: list[Box], answer_from: Callable[[Register], Awaitable[Answer]]
) -> Answer:
    """Answer from ever more areas around a target, until none that was left out could be on the page."""
    page = Page.of(query)
    radius_m, tried, answer = _FIRST_M + (max(page.after[0], 0) if page.after else 0), 0, None
    while radius_m < _EVERYWHERE_M:
        horizon = [part for box in target for part in box.widened(radius_m).parts()]
        if len(near := register.meeting(horizon)) >= register.area_count:
            break
        if len(near) > tried and any(held.area.holds(query.types) for held in near):
            tried, answer = len(near), await answer_from(cast(Register, _Within(register, near)))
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
