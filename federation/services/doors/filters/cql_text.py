"""Turns CQL2's text into its JSON form.

The grammar is LALR, so a filter costs time in proportion to its length, however it is nested or mistyped.
"""

from functools import cache
from typing import Any

import shapely
from lark import Lark, Token, Transformer, UnexpectedInput, v_args

from awm.errors import BadInput, quoted
from awm.model.values import as_number

_GRAMMAR = r"""
?start: any_of
?any_of: all_of (_OR all_of)*
?all_of: factor (_AND factor)*
?factor: _NOT factor -> negation
       | "(" any_of ")"
       | value
       | value COMPARISON value -> comparison
       | value _IS [NOT] _NULL -> is_null
       | value [NOT] _LIKE value -> like
       | value [NOT] _BETWEEN value _AND value -> between
       | value [NOT] _IN "(" values ")" -> one_of
values: value ("," value)*
?value: NAME "(" values ")" -> call
      | NAME -> name
      | QUOTED_NAME -> quoted_name
      | TEXT -> text
      | NUMBER -> number
      | WKT -> geometry

_OR.2: /or\b/i
_AND.2: /and\b/i
_NOT.2: /not\b/i
NOT.2: /not\b/i
_IS.2: /is\b/i
_NULL.2: /null\b/i
_LIKE.2: /like\b/i
_BETWEEN.2: /between\b/i
_IN.2: /in\b/i
COMPARISON: /<>|!=|<=|>=|[=<>]/
NAME: /[^\W\d][\w:.]*/
QUOTED_NAME: /"(?:[^"]|"")*+"/
TEXT: /'(?:[^'\\]|''|\\.)*+'/s
NUMBER: /[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?/i
WKT.2: /(?:(?:multi)?(?:point|linestring|polygon)|geometrycollection)\s*(?:z\s*)?NESTED/i
%ignore /\s+/
"""
_DEEPEST_WKT = 5

Node = Any


def parse(text: str) -> Node:
    try:
        return _parser().parse(text)
    except UnexpectedInput as error:
        at = error.pos_in_stream or 0
        ended = getattr(getattr(error, "token", None), "type", None) == "$END"
        fault = "it ends too soon" if ended else f"unexpected {quoted(text[at : at + 20])} at character {at + 1}"
        raise BadInput(f"{quoted(text)} cannot be read as CQL2: {fault}") from None


@cache
def _parser() -> Lark:
    nested = r"\([^()]*+\)"
    for _ in range(_DEEPEST_WKT):
        nested = rf"\((?:[^()]|{nested})*+\)"
    return Lark(_GRAMMAR.replace("NESTED", nested), parser="lalr", transformer=_AsJson())


def _operation(operator: str, *arguments: Node, negated: Token | None = None) -> Node:
    node = {"op": operator, "args": list(arguments)}
    return _operation("not", node) if negated else node


@v_args(inline=True)
class _AsJson(Transformer[Token, Node]):
    """A method for each rule of the grammar."""

    def any_of(self, *parts: Node) -> Node:
        return _operation("or", *parts)

    def all_of(self, *parts: Node) -> Node:
        return _operation("and", *parts)

    def negation(self, part: Node) -> Node:
        return _operation("not", part)

    def comparison(self, left: Node, operator: Token, right: Node) -> Node:
        return _operation(operator.replace("!=", "<>"), left, right)

    def is_null(self, subject: Node, negated: Token | None) -> Node:
        return _operation("isNull", subject, negated=negated)

    def like(self, subject: Node, negated: Token | None, pattern: Node) -> Node:
        return _operation("like", subject, pattern, negated=negated)

    def between(self, subject: Node, negated: Token | None, least: Node, most: Node) -> Node:
        return _operation("between", subject, least, most, negated=negated)

    def one_of(self, subject: Node, negated: Token | None, values: Node) -> Node:
        return _operation("in", subject, values, negated=negated)

    def values(self, *values: Node) -> Node:
        return list(values)

    def call(self, name: Token, arguments: list[Node]) -> Node:
        if (word := name.lower()) == "bbox":
            return {word: arguments}
        if word in ("date", "timestamp") and len(arguments) == 1:
            return {word: arguments[0]}
        return _operation(word, *arguments)

    def name(self, name: Token) -> Node:
        return {"true": True, "false": False}.get(name.lower(), {"property": str(name)})

    def quoted_name(self, name: Token) -> Node:
        return {"property": name[1:-1].replace('""', '"')}

    def text(self, text: Token) -> Node:
        return text[1:-1].replace("\\'", "''").replace("''", "'")

    def number(self, digits: Token) -> Node:
        if (number := as_number(digits)) is None:
            raise BadInput(f"the number {quoted(str(digits))} is too large")
        return number

    def geometry(self, wkt: Token) -> Node:
        if (geometry := shapely.from_wkt(str(wkt), on_invalid="ignore")) is None:
            raise BadInput(f"{quoted(str(wkt))} is no geometry; a polygon's ring must end where it starts")
        if "empty" in wkt.lower():
            raise BadInput(f"{quoted(str(wkt))} has an empty part")
        return geometry.__geo_interface__
