"""Joins and sketches at a node. It gathers the inputs, unless one server holds all those of a join."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from awm.joins.answering import answer_join, check_estimate
from awm.joins.exchange import DAMAGED
from awm.joins.gathering import grids_of
from awm.joins.question import Join
from awm.joins.report import KIND, Tuples, TuplesReport, with_objects
from awm.model import locators
from awm.model.answers import worst_statuses
from awm.model.objects import column_of
from awm.model.reports import Report
from awm.query.questions import Question
from awm.query.tree import Select
from awm.sketches.answering import answer_sketch
from awm.sketches.question import Sketch
from federation.analysis.join_supply import NodeSupply, held_types
from federation.register.registration import Registration
from service_interface.work import MANY_OBJECTS, off_loop_if

if TYPE_CHECKING:
    from federation.source import Federation

Q = TypeVar("Q", bound=Question)

_FACTS = ("exact", "cut", "next", "plan")


async def _join(node: Federation, join: Join) -> Report:
    return await _supplied(node, join, join.queries, _answer)


async def _sketch(node: Federation, sketch: Sketch) -> Report:
    return await _supplied(node, sketch, sketch.queries.values(), answer_sketch)


async def _supplied(
    node: Federation, question: Q, queries: Iterable[Select], answer: Callable[[Q, NodeSupply], Awaitable[Report]]
) -> Report:
    for query in queries:
        node.check_types(query.types)
    supply = NodeSupply(node, question)
    report = await answer(question, supply)
    if supply.found_stale and not any(source.missing for source in report.sources):
        report = await answer(question, NodeSupply(node, question))  # the plan rested on areas that have changed since
    return report


async def _answer(join: Join, supply: NodeSupply) -> Report:
    stores = [] if join.estimate else [await supply.stores_of(query) for query in join.queries]
    names = {tuple(server.name for server in own or ()) for own in stores}
    if len(names) == 1 and stores[0] and len(stores[0]) == 1:
        return await _pushed(join, stores[0][0], supply)
    return await answer_join(join, supply)


async def _pushed(join: Join, server: Registration, supply: NodeSupply) -> Report:
    """Let the server answer. A refusal is the node's own, since the server's would read as a failure."""
    if join.may_be_refused:
        await check_estimate(join, await grids_of(join.queries, supply))
    inputs = tuple(one._replace(types=held_types(server, one.types)) for one in join.inputs)
    report = await supply.ask(server, replace(join, inputs=inputs, privileged=False, strict=False))
    rows, facts = Tuples.none(join.names), {}
    if report:
        try:
            rows = await off_loop_if(len(report.rows) > MANY_OBJECTS, _own_tuples, report, join, server)
            facts = {name: report.facts[name] for name in _FACTS if name in report.facts}
        except DAMAGED as error:
            supply.distrust(server, error)
    if join.best:
        facts.setdefault("exact", False)
    if join.explain:
        facts["plan"] = {**facts.get("plan", {}), "answered_by": server.name, **supply.facts()}
    answer = TuplesReport(KIND, rows, worst_statuses(supply.statuses()), facts, "cut" in facts)
    return await with_objects(answer, supply.source, join)


def _own_tuples(report: Report, join: Join, server: Registration) -> Tuples:
    named = [row["ids"][name] for row in report.rows for name in join.names]
    own = list(set(named))
    if not locators.all_valid(own) or not set(map(locators.prefix_of, own)) <= server.areas.keys():
        raise ValueError("it names objects that are not its own")
    scores = np.array([row["score"] for row in report.rows], dtype=float) if join.best else None
    if scores is not None and not np.isfinite(scores).all():
        raise ValueError("a score is no number")
    return Tuples(join.names, column_of(named).reshape(-1, len(join.names)), scores)


ANSWERS = {Join: _join, Sketch: _sketch}
