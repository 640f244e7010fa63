"""Conditions on attributes as SQL. It may let more through than the condition does, but never less."""

import re
from typing import NamedTuple

import msgspec

from awm.model.values import as_boolean, as_number, as_time
from awm.query.conditions import And, Compare, Condition, In, IsNull, Like, Not, Or

_MOST_PARTS = 200
_LONGEST_PATTERN = 100
_EXACT = 2**53
_ORDERINGS = {"less": "<", "lessOrEqual": "<=", "greater": ">", "greaterOrEqual": ">="}
# What Python takes for the same letter when it ignores case, besides the ASCII pair.
_LOOK_ALIKES = {"i": "\u0130\u0131", "k": "\u212a", "s": "\u017f"}


class Clause(NamedTuple):
    sql: str
    parameters: tuple[object, ...] = ()


def joined(word: str, clauses: list[Clause]) -> Clause:
    parameters = tuple(value for clause in clauses for value in clause.parameters)
    return Clause(f" {word} ".join(f"({clause.sql})" for clause in clauses), parameters)


def is_searchable(json: bytes) -> bool:
    """PostgreSQL cannot take a NUL apart, and its paths do not look into a list within a list."""
    if b"\\u0000" in json:
        return False
    values = msgspec.json.decode(json).values() if json.count(b"[") > 1 else ()
    return not any(isinstance(item, list) for value in values if isinstance(value, list) for item in value)


def narrowing(condition: Condition) -> Clause | None:
    """Return a test of the column `searchable`, or None if the condition says nothing that SQL can use."""
    clause = _clause(condition) if sum(1 for _ in condition.walk()) <= _MOST_PARTS else None
    return clause and joined("OR", [Clause("searchable IS NULL"), clause])


def _clause(condition: Condition) -> Clause | None:
    if isinstance(condition, And | Or):
        parts = list(map(_clause, condition.parts))
        if not (known := [part for part in parts if part]) or (isinstance(condition, Or) and None in parts):
            return None
        return joined("AND" if isinstance(condition, And) else "OR", known)
    if isinstance(condition, Not) and type(condition.part) is IsNull:
        return _has(condition.part.attribute, None)
    if type(condition) is IsNull:
        present = _has(condition.attribute, '@.type() != "null"')
        return present and present._replace(sql=f"NOT {present.sql}")
    if type(condition) is Compare:
        return _has(condition.attribute, _comparing(condition))
    if type(condition) is In:
        return _has(condition.attribute, _equalling(condition.literals))
    if type(condition) is Like:
        return _has(condition.attribute, _resembling(condition))
    return None


def _has(attribute: str, test: str | None) -> Clause | None:
    """The attribute is there, and it or an item of it passes a test of SQL/JSON's paths."""
    if not attribute.isprintable():
        return None
    return Clause("searchable @? %s::jsonpath", (f"$.{_json(attribute)}" + (f" ? ({test})" if test else ""),))


def _comparing(compare: Compare) -> str | None:
    if compare.comparison == "equal":
        return _equalling((compare.literal,))
    number = as_number(compare.literal)
    if compare.comparison not in _ORDERINGS or number is None or abs(number) >= _EXACT:
        return None
    return f'@ {_ORDERINGS[compare.comparison]} {_json(number)} || @.type() != "number"'  # text may hold a number


def _equalling(literals: tuple[str, ...]) -> str | None:
    if not 0 < len(literals) <= _MOST_PARTS:
        return None
    readings: list[object] = []
    for literal in literals:
        number = as_number(literal)
        if as_time(literal) or not literal.isprintable() or abs(number or 0) >= _EXACT:  # it has other spellings
            return None
        readings += [value for value in (literal, number, as_boolean(literal)) if value is not None]
    return " || ".join(f"@ == {_json(value)}" for value in readings)


def _resembling(like: Like) -> str | None:
    if len(like.pattern) > _LONGEST_PATTERN or not like.match_accents:
        return None
    expression = ""
    for token in re.findall(r"\\.|.", like.pattern, re.DOTALL):
        letter = token[-1].lower()
        if token[-1].isascii() and letter.isalnum():
            expression += f"[{letter}{letter.upper()}{_LOOK_ALIKES.get(letter, '')}]"
        else:
            expression += ".*" if token == "%" else "."
    return f'@ like_regex {_json(f"^{expression}$")} flag "s" || @.type() != "string"'


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
