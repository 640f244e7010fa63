"""The question for co-location rules, and its answer."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import msgspec
import numpy as np

from awm import limits
from awm.colocation.mining import MEASURES, Miner, Rule
from awm.errors import BadInput, TooLarge, quoted
from awm.joins import clock
from awm.joins.engine import Link, sampled_candidates, tuples
from awm.joins.layers import Layer
from awm.joins.relations import Near
from awm.model.classes import name_of
from awm.model.objects import DECODED, Array, Objects
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Condition
from awm.query.questions import Question
from awm.source import Source, select_all

MOST_KINDS_IN_A_RULE = 8
MOST_KINDS = 1_000
MOST_RULES = 10_000

_MOST_DRAWN = 200
# A pair is held in several arrays at once, where a join's candidate passes through in a batch.
_STEPS_PER_PAIR = 5


@dataclass(frozen=True, kw_only=True)
class Colocation(Question):
    """Asks which kinds of object lie within a distance of one another, and how often."""

    types: tuple[str, ...] = ()
    where: Condition = ALWAYS
    distance_m: float
    by: str | None = None
    """The attribute that tells an object's kind. None means its class."""
    participation: float = 0.0
    probability: float = 0.0
    """Both thresholds must be exceeded."""
    measure: str = "product"
    most_kinds: int = 2
    """In one rule."""
    least_objects: int = 1
    """Rarer kinds are left out."""
    limit: int = 100

    def __post_init__(self) -> None:
        if self.measure not in MEASURES:
            raise BadInput(f"measure is {' or '.join(MEASURES)}, not {quoted(self.measure)}")
        if not 2 <= self.most_kinds <= MOST_KINDS_IN_A_RULE:
            raise BadInput(f"maxKinds must be from 2 to {MOST_KINDS_IN_A_RULE}, not {self.most_kinds}")
        if self.limit > MOST_RULES:
            raise BadInput(f"limit must be at most {MOST_RULES:,}, not {self.limit:,}")
        for name, share in (("participation", self.participation), ("probability", self.probability)):
            if not 0 <= share < 1:
                raise BadInput(f"{name} is a share that rules must exceed, so it must be below 1, not {share:g}")

    async def answer(self, source: Source) -> Report:
        query, most = self.select(self.types, self.where, needs=DECODED), limits.current().join_objects
        with clock.until(clock.end_of(self.deadline_s)):
            with clock.reading(self.deadline_s):
                found = await select_all(source, query, most=most)
            if found.next:
                raise limits.passed("join_objects", f"co-location would read over {most:,} objects; add a <where>")
            rows, facts = await asyncio.to_thread(_mined, self, found.objects)
        return Report("rules", rows, found.sources, facts, facts.get("cut") == "deadline")


def _mined(question: Colocation, objects: Objects) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    names, kinds, owners = _kinds(question, objects)
    layer = Layer.of(objects.take(owners))
    rules: list[Rule] = []
    facts: dict[str, Any] = {"measure": question.measure, "objects": len(np.unique(owners)), "kinds": len(names)}
    # As they were written, so that 0.3 does not let 3/10 pass.
    participation, probability = Fraction(repr(question.participation)), Fraction(repr(question.probability))
    try:
        miner = Miner(kinds, *_neighbours(layer, kinds, question.distance_m), question.measure)
        for pattern in miner.patterns(participation, question.most_kinds):
            rules += (rule for rule in miner.rules(pattern) if rule.probability > probability)
            if len(rules) > 2 * question.limit:
                rules = sorted(rules, key=_rank)[: question.limit + 1]
                miner.floor = rules[-1].pattern.participation
    except clock.OutOfTime:
        facts["cut"] = "deadline"
    if len(rules) > question.limit:
        facts.setdefault("cut", "limit")
    best = sorted(rules, key=_rank)[: question.limit]
    return [_row(rule, names, layer if question.form == "geojson" else None) for rule in best], facts


def _rank(rule: Rule) -> tuple[Any, ...]:
    return -rule.pattern.participation, -rule.probability, rule.pattern.kinds, rule.given


def _kinds(question: Colocation, objects: Objects) -> tuple[list[str], Array, Array]:
    """Return the kinds' names in order, and beside each other the kinds and the objects that are of them."""
    values = map(name_of, objects.classes) if question.by is None else (a.get(question.by) for a in objects.attributes)
    members: dict[str, list[int]] = {}
    for position, value in enumerate(values):
        for name in set(_names(value)):
            members.setdefault(name, []).append(position)
    names = sorted(name for name, own in members.items() if len(own) >= question.least_objects)
    if len(names) > MOST_KINDS:
        advice = "choose another attribute, or leave out rare kinds with minObjects"
        raise TooLarge(f"there are {len(names):,} kinds, and at most {MOST_KINDS:,} can be compared; {advice}")
    kinds = np.repeat(np.arange(len(names)), [len(members[name]) for name in names])
    return names, kinds, np.array([position for name in names for position in members[name]], dtype=np.intp)


def _names(value: Any) -> Iterator[str]:
    """An object is of each kind in a list, and of none if the value is missing."""
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, float) and item.is_integer():  # one provider's 2.0 is another's 2
            yield str(int(item))
        elif isinstance(item, str | int | float) and item != "":
            yield item if isinstance(item, str) else msgspec.json.encode(item).decode()


def _neighbours(layer: Layer, kinds: Array, distance_m: float) -> tuple[Array, Array]:
    """Return the pairs of different objects within the distance, in order, the lesser kind first."""
    estimate = sampled_candidates(layer, layer, Near(distance_m)) / 2
    if estimate * _STEPS_PER_PAIR > limits.current().join_steps:
        pairs = f"about {float(f'{estimate:.2g}'):,.0f} pairs of objects may be within {distance_m:g} m"
        raise limits.passed("join_steps", f"{pairs}, at {_STEPS_PER_PAIR} steps each; lower metres or add a <where>")
    found = [np.empty((0, 2), dtype=np.intp), *tuples([layer, layer], [Link(0, 1, _Neighbours(distance_m, kinds))])]
    first, second = np.concatenate(found).T
    return first, second


@dataclass(frozen=True)
class _Neighbours(Near):
    """Near, and of a greater kind. Pairs of one kind, and each pair's mirror image, are never measured."""

    kinds: Array

    def holds(self, first: Layer, i: Array, second: Layer, j: Array) -> Array:
        mask = (self.kinds[i] < self.kinds[j]) & (first.locators[i] != second.locators[j])
        mask[mask] = super().holds(first, i[mask], second, j[mask])
        return np.asarray(mask)


def _row(rule: Rule, names: list[str], drawn: Layer | None) -> dict[str, Any]:
    pattern = rule.pattern
    row = {
        "if": [names[kind] for kind in rule.given],
        "then": [names[kind] for kind in pattern.kinds if kind not in rule.given],
        "participation": float(pattern.participation),
        "probability": float(rule.probability),
        "instances": len(pattern.instances),
        "ratios": [
            {"kind": names[kind], "ratio": float(ratio)}
            for kind, ratio in zip(pattern.kinds, pattern.ratios, strict=True)
        ],
    }
    if drawn is None:
        return row
    bounds = drawn.bounds[pattern.instances[:: -(-len(pattern.instances) // _MOST_DRAWN)]]
    centres = np.round((bounds[..., :2] + bounds[..., 2:]) / 2, 7)
    return {**row, "geometry": {"type": "MultiLineString", "coordinates": centres.tolist()}}
