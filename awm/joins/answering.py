"""The way of a join: estimate, read the inputs through windows, semi-join, order, search."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import factorial
from typing import Any

import numpy as np

from awm import limits
from awm.joins import clock
from awm.joins.best import Ranking, reaching
from awm.joins.engine import Link, Search, links_to
from awm.joins.estimates import Estimator, selected
from awm.joins.layers import Layer
from awm.joins.question import Join
from awm.joins.reduction import BoxIntersects, region_of, semi_joined
from awm.joins.relations import Compass, Distance
from awm.joins.report import KIND, Tuples, TuplesReport, with_objects, write_cursor
from awm.joins.supply import Supply
from awm.joins.synopses import Grid
from awm.model.answers import worst_statuses
from awm.model.objects import Array, Mask
from awm.query.conditions import all_of
from awm.query.tree import Select

_FEW_OBJECTS = 2_000
_NARROW_SHARE = 0.3
_WIDENINGS = (1, 8, 64, np.inf)
_HURRIED_S = 5.0
_LAST_GUESSES, _LAST_GUESSES_S = 1_000, 1.0


async def answer_join(join: Join, supply: Supply) -> TuplesReport:
    """Answer a join from a supply of its inputs."""
    run = _Run(join, supply)
    end = clock.end_of(join.deadline_s)
    await run.estimate()
    if not join.estimate:
        try:
            with clock.until(end):
                await (run.rank() if join.best else run.enumerate())
        except clock.OutOfTime:
            await asyncio.to_thread(run.out_of_time)
    return await with_objects(await asyncio.to_thread(run.report), supply.source, join)


async def grids_of(join: Join, supply: Supply) -> list[Grid]:
    """Estimate what each input holds."""
    whole = [await supply.grid(query) for query in join.queries]
    return [selected(grid, one.where) for grid, one in zip(whole, join.inputs, strict=True)]


def check_estimate(join: Join, tuples: float) -> None:
    """Refuse a join that would explode, unless a limit stops it early."""
    if tuples > limits.current().join_steps and not (join.limit or join.best or join.estimate):
        advice = "narrow it with a <where> or with metres, or ask for its first tuples with limit"
        raise limits.passed("join_steps", f"the join would give about {float(f'{tuples:.2g}'):,.0f} tuples; {advice}")


def _shaped(links: Sequence[Link]) -> set[int]:
    """Return the inputs whose boxes are not enough."""
    return {end for link in links if link.relation.reads_shapes for end in link[:2]}


class _Run:
    """One join on its way."""

    def __init__(self, join: Join, supply: Supply) -> None:
        self._join, self._supply = join, supply
        self._grids: list[Grid] = []
        self._plan = Estimator([], [])
        self._layers: dict[int, Layer] = {}
        self._narrowed: set[int] = set()
        self._search: Search | None = None
        self._found: list[Array] = []
        self._best = Tuples(join.names, np.empty((0, len(join.names)), dtype=object), np.empty(0))
        self._cut: str | None = None

    async def estimate(self) -> None:
        self._grids = await grids_of(self._join, self._supply)
        self._plan = Estimator(self._grids, self._join.links)
        check_estimate(self._join, await asyncio.to_thread(self._plan.size, self._join.order))

    async def enumerate(self) -> None:
        join = self._join
        layers, live = await self._inputs(join.links)
        await asyncio.to_thread(self._enumerate, layers, live)

    async def _inputs(self, links: Sequence[Link]) -> tuple[list[Layer], list[Mask] | None]:
        """Read the inputs, the most selective first. Also tell which objects the boxes leave in play."""
        self._layers, self._narrowed, self._search = {}, set(), None
        queries, read = self._join.queries, dict[Select, Layer]()
        for new in await asyncio.to_thread(Estimator(self._grids, links).best_order):
            query = queries[new]
            if (layer := read.get(query)) is None and (layer := await self._supply.kept(query)) is None:
                query = await asyncio.to_thread(self._through_windows, query, new, links)
                layer = await self._supply.layer(query)
            self._layers[new] = read[query] = layer
        layers = [self._layers[at] for at in range(len(queries))]
        shaped = _shaped(links)
        if not self._supply.boxes_first or not any(layers[at].lacking.any() for at in shaped):
            return layers, None
        live = await asyncio.to_thread(semi_joined, layers, links)
        needed = {id(layers[at]): (layers[at], np.zeros(len(layers[at]), dtype=bool)) for at in shaped}
        for at in shaped:
            needed[id(layers[at])][1][live[at]] = True
        await asyncio.gather(*(self._supply.fill(*one) for one in needed.values()))
        # What a failing server did not send cannot be tested. Its status says so.
        return layers, [mask & ~layers[at].lacking if at in shaped else mask for at, mask in enumerate(live)]

    def _through_windows(self, query: Select, new: int, links: Sequence[Link]) -> Select:
        """Narrow an input to the windows of those already read, where that leaves out most of it."""
        grid = self._grids[new]
        for link in links_to(new, list(self._layers), [*links, *self._join.inferred]):
            known = self._layers[link.other(new)]
            if grid.count > _FEW_OBJECTS or not len(known):
                region = region_of(link.relation.windows(known.bounds, of_first=new == link.second))
                if (narrower := grid.within(region)).count <= _NARROW_SHARE * grid.count:
                    grid, query = narrower, replace(query, where=all_of([BoxIntersects(tuple(region)), query.where]))
                    self._narrowed.add(new)
        return query

    def _enumerate(self, layers: list[Layer], live: list[Mask] | None) -> None:
        """A page is the first tuples in the answer's order, so only an answer that fits can be found in another."""
        join = self._join
        known = Estimator([layer.grid for layer in layers], join.links)
        order = known.best_order()
        if order != join.order and join.after is None and known.size(order) <= 2 * join.page_size:
            self._collect(Search(layers, join.links, order, join.distinct, live), 4 * join.page_size)
            if sum(map(len, self._found)) <= 4 * join.page_size:
                return
        self._collect(Search(layers, join.links, join.order, join.distinct, live), join.page_size)

    def _collect(self, search: Search, most: int) -> None:
        """Gather tuples until there are more than so many."""
        self._search, self._found, after, count = search, [], self._join.after, 0
        start = int(np.searchsorted(search.layers[0].locators, after[0])) if after else 0
        for table in search.batches(start):
            self._found.append(table[self._later(table, after)] if after and not count else table)
            if (count := count + len(self._found[-1])) > most:
                return

    def _later(self, table: Array, after: Sequence[str]) -> Mask:
        later = np.zeros(len(table), dtype=bool)
        for at in reversed(self._join.order):
            own = self._layers[at].locators[table[:, at]]
            later = (own > after[at]) | ((own == after[at]) & later)
        return later

    async def rank(self) -> None:
        """Search within a score that should hold enough tuples, and within wider ones until one does."""
        join, likely = self._join, await asyncio.to_thread(self._likely_score)
        for widening in _WIDENINGS:
            most = likely * widening
            layers, live = await self._inputs(reaching(join.links, most))
            await asyncio.to_thread(self._rank, layers, live, most)
            if len(self._best) == join.page_size:
                return
            if live is None and not self._narrowed:  # everything is at hand, so a guess can bound the search
                await asyncio.to_thread(self._rank, layers, live, np.inf)
                return

    def _likely_score(self) -> float:
        """Find by bisection the score below which the grids expect a few times the wanted tuples."""
        weights = [link.relation.weight for link in self._join.links if isinstance(link.relation, Distance)]
        links = min(len(weights), len(self._grids) - 1)
        # Each link's reach allows the whole score, which few tuples can afford on all links at once.
        wanted, low, high = 4 * self._join.page_size * factorial(2 * links) / 2**links, 0.0, 7.0
        for _ in range(6):
            middle = (low + high) / 2
            size = Estimator(self._grids, reaching(self._join.links, max(weights) * 10**middle)).size(self._join.order)
            low, high = (low, middle) if size >= wanted else (middle, high)
        return float(max(weights) * 10**high)

    def _rank(self, layers: list[Layer], live: list[Mask] | None, most: float) -> None:
        join = self._join
        links, grids = reaching(join.links, most), [layer.grid for layer in layers]
        known = Estimator(grids, links)
        ranking = Ranking(layers, links, known.best_order(), join.distinct, live, wanted=join.page_size, most=most)
        self._search = ranking
        hurried = join.deadline_s is not None and join.deadline_s < _HURRIED_S
        if hurried or max(known.sizes(ranking.order)) > 4 * sum(map(len, layers)):
            ranking.guess()
            ranking.order = Estimator(grids, reaching(links, ranking.most)).best_order()
        ranking.run()
        self._keep_best(ranking)

    def _keep_best(self, ranking: Ranking) -> None:
        if len(ranking.scores) >= len(self._best):
            self._best = Tuples(self._join.names, self._locators(ranking.table), ranking.scores)

    def out_of_time(self) -> None:
        """Make the most of what is at hand."""
        self._cut = "deadline"
        join, search = self._join, self._search
        if isinstance(search, Ranking):
            self._keep_best(search)
        if join.best and len(self._best) < join.page_size and len(self._layers) == len(join.inputs):
            layers = [self._layers[at] for at in range(len(join.inputs))]
            live = [~layer.lacking | (at not in _shaped(join.links)) for at, layer in enumerate(layers)]
            ranking = Ranking(
                layers, reaching(join.links, np.inf), join.order, join.distinct, live, wanted=join.page_size
            )
            if isinstance(search, Ranking):
                ranking.table, ranking.scores = search.table, search.scores
            with suppress(clock.OutOfTime), clock.until(clock.end_of(_LAST_GUESSES_S)):
                ranking.guess(_LAST_GUESSES)
            self._keep_best(ranking)

    def _locators(self, table: Array) -> Array:
        return np.column_stack([self._layers[at].locators[table[:, at]] for at in range(len(self._join.inputs))])

    def report(self) -> TuplesReport:
        join, facts = self._join, dict[str, Any]()
        rows = self._best if join.best else self._page()
        if join.estimate:
            facts["estimate"] = min(round(self._plan.size(join.order)), join.best or np.inf)
        elif join.best:
            facts["exact"] = not self._cut and not any(status.missing for status in self._supply.statuses())
        if self._cut:
            facts["cut"] = self._cut
        in_order = not join.best and self._search and self._search.order == join.order
        if self._cut == "limit" or (self._cut and in_order and len(rows)):
            facts["next"] = write_cursor(rows.locators[-1])
        if join.explain or join.estimate:
            facts["plan"] = self._explained()
        return TuplesReport(KIND, rows, worst_statuses(self._supply.statuses()), facts, bool(self._cut))

    def _page(self) -> Tuples:
        join = self._join
        if not self._found or not self._search:
            return Tuples(join.names, self._best.locators)
        table = np.concatenate(self._found)
        if self._search.order != join.order:
            table = table.take(np.lexsort(table.T[join.order[::-1]]), axis=0)
        if len(table) > join.page_size:
            self._cut = self._cut or "limit"
        return Tuples(join.names, self._locators(table[: join.page_size]))

    def _explained(self) -> dict[str, Any]:
        """List the steps, each with its input and its partial tuples as they were estimated and as they came."""
        join, search = self._join, self._search
        plan = Estimator(self._grids, search.links) if search else self._plan
        order = search.order if search else plan.best_order()
        steps = []
        for step, (at, tuples) in enumerate(zip(order, plan.sizes(order), strict=True)):
            objects, made = {"estimated": round(self._grids[at].count)}, {"estimated": round(tuples)}
            if search and search.sizes:
                objects["actual"], made["actual"] = len(search.layers[at]), search.sizes[step]
            steps.append(
                {"object": join.names[at], "narrowed": at in self._narrowed, "objects": objects, "tuples": made}
            )
        inferred = [
            {"from": join.names[first], "to": join.names[second], "relation": relation.direction.text}
            for first, second, relation in join.inferred
            if isinstance(relation, Compass) and first < second
        ]
        return {"steps": steps, **({"inferred": inferred} if inferred else {}), **self._supply.facts()}
