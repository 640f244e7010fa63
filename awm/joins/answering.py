"""The way of a join: estimate, refuse what would explode, gather the inputs, search, report."""

import asyncio
from typing import Any

from awm import limits
from awm.joins import clock
from awm.joins.best import Best
from awm.joins.engine import Search
from awm.joins.estimates import Estimator
from awm.joins.gathering import Gathering, grids_of
from awm.joins.listing import Listing
from awm.joins.question import Join
from awm.joins.relations import Compass
from awm.joins.report import KIND, Tuples, TuplesReport, with_objects
from awm.joins.supply import Supply
from awm.joins.synopses import Grid
from awm.model.answers import worst_statuses


async def answer_join(join: Join, supply: Supply) -> TuplesReport:
    """Answer a join from a supply of its inputs."""
    end = clock.end_of(join.deadline_s)
    grids = await grids_of(join.queries, supply)
    inputs = Gathering(join.queries, supply, grids, join.deadline_s, join.inferred)
    await check_estimate(join, grids)
    work = (Best if join.best else Listing)(join, inputs)
    if join.estimate:
        size = round(await _estimate(join, grids))
        rows, facts = Tuples.none(join.names), dict[str, Any](estimate=min(size, join.best or size))
    else:
        timed_out = False
        try:
            with clock.until(end):
                await work.run()
        except clock.OutOfTime:
            timed_out = True
        rows, facts = await asyncio.to_thread(work.result, timed_out=timed_out)
    sources = worst_statuses(supply.statuses())
    if facts.get("exact") and any(source.missing for source in sources):
        facts["exact"] = False
    if join.explain or join.estimate:
        facts["plan"] = await asyncio.to_thread(_explained, join, inputs, work.search) | supply.facts()
    return await with_objects(TuplesReport(KIND, rows, sources, facts, "cut" in facts), supply.source, join)


async def _estimate(join: Join, grids: list[Grid]) -> float:
    return await asyncio.to_thread(lambda: Estimator(grids, join.links).size(join.order))


async def check_estimate(join: Join, grids: list[Grid]) -> None:
    """Refuse a join that would explode, unless a limit stops it early."""
    if join.may_be_refused and (tuples := await _estimate(join, grids)) > limits.current().join_steps:
        advice = "narrow it with a <where> or with metres, or ask for its first tuples with limit"
        raise limits.passed("join_steps", f"the join would give about {float(f'{tuples:.2g}'):,.0f} tuples; {advice}")


def _explained(join: Join, inputs: Gathering, search: Search | None) -> dict[str, Any]:
    """List the steps, each with its input and its partial tuples as they were estimated and as they came."""
    plan = Estimator(inputs.grids, search.links if search else join.links)
    order, steps = search.order if search else plan.best_order(), []
    for step, (at, size) in enumerate(zip(order, plan.sizes(order), strict=True)):
        objects, tuples = {"estimated": round(inputs.grids[at].count)}, {"estimated": round(size)}
        if search and search.sizes and at in inputs.read:
            objects["actual"], tuples["actual"] = len(inputs.read[at]), search.sizes[step]
        steps.append(
            {"object": join.names[at], "narrowed": at in inputs.narrowed, "objects": objects, "tuples": tuples}
        )
    inferred = [
        {"from": join.names[first], "to": join.names[second], "relation": relation.direction.text}
        for first, second, relation in join.inferred
        if isinstance(relation, Compass) and first < second
    ]
    return {"steps": steps, **({"inferred": inferred} if inferred else {})}
