"""Reads CQL2, as text or as JSON.

Its logic has three values: a test of a missing property is neither true nor false, and nor is its negation.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
import shapely

from awm.errors import BadInput, quoted
from awm.geometry.crs import Crs
from awm.model.values import as_time
from awm.query.conditions import ALWAYS, And, Condition, In, Not, Or, Relates, all_of
from awm.query.tree import GEOMETRY
from federation.services.doors import places
from federation.services.doors.filters import cql_text, properties
from federation.services.doors.filters.properties import MIRRORED, NEVER, Properties

LANGUAGES = ("cql2-text", "cql2-json")

_COMPARISONS = {"=": "equal", "<>": "notEqual", "<": "less", "<=": "lessOrEqual", ">": "greater"}
_COMPARISONS |= {">=": "greaterOrEqual", "t_equals": "equal", "t_before": "less", "t_after": "greater"}
_RELATIONS = ("intersects", "disjoint", "within", "contains", "touches", "crosses", "overlaps", "equals")


def read_filter(text: str, language: str, known: Properties, crs: Crs) -> Condition:
    """Read a filter whose geometries are in `crs`."""
    try:
        tree = msgspec.json.decode(text) if language == "cql2-json" else cql_text.parse(text)
        return _Reader(known, crs).condition(tree, True, 0)
    except msgspec.DecodeError as error:
        raise BadInput(f"this is not JSON: {error}") from None
    except RecursionError:
        raise BadInput("the filter is nested too deep") from None


@dataclass(frozen=True)
class _Reader:
    known: Properties
    crs: Crs

    def condition(self, node: Any, verdict: bool, depth: int) -> Condition:
        """Return the condition under which an expression has this verdict."""
        properties.check_depth(depth)
        match node:
            case bool():
                return ALWAYS if node == verdict else NEVER
            case {"op": "not", "args": [part]}:
                return self.condition(part, not verdict, depth + 1)
            case {"op": "and" | "or" as junction, "args": [_, *_] as arguments}:
                parts = tuple(self.condition(part, verdict, depth + 1) for part in _flattened(junction, arguments))
                return all_of(parts) if (junction == "and") == verdict else Or(parts)
            case {"op": "isNull", "args": [{"property": str(name)}]}:
                return self.known.is_null(name) if verdict else Not(self.known.is_null(name))
            case {"op": str(operator), "args": [_, *_] as arguments}:
                name, test = self._test(operator.lower(), arguments)
                if verdict:
                    return test
                return Not(test) if name == GEOMETRY else And((Not(test), Not(self.known.is_null(name))))
        raise BadInput(f"{_shown(node)} is no condition")

    def _test(self, operator: str, arguments: list[Any]) -> tuple[str, Condition]:
        mirrored = len(arguments) == 2 and _property(arguments[0]) is None
        subject, *others = arguments[::-1] if mirrored else arguments
        relation = operator.removeprefix("s_")
        if operator not in (*_COMPARISONS, "like", "between", "in") and (relation not in _RELATIONS):
            raise BadInput(f"the operator {quoted(operator)} is not supported")
        if (name := _property(subject)) is None:
            raise BadInput(f"{operator} takes a property and literals, not {_shown(arguments)}")
        match_case = "property" in subject
        match operator, others:
            case _, [other] if operator in _COMPARISONS:
                comparison = _COMPARISONS[operator]
                comparison = MIRRORED.get(comparison, comparison) if mirrored else comparison
                return name, self.known.compare(name, comparison, _literal(other), match_case=match_case)
            case _, [other] if relation in _RELATIONS:
                properties.check_geometry(name)
                return name, self._spatial(MIRRORED.get(relation, relation) if mirrored else relation, other)
            case "like", [pattern] if not mirrored:
                return name, self.known.like(name, _literal(pattern), match_case=match_case)
            case "between", [least, most]:
                return name, self.known.between(name, _literal(least), _literal(most))
            case "in", [list(values)] if match_case:
                return name, self.known.test(name, lambda attribute: In(attribute, tuple(map(_literal, values))))
            case "in", [list(values)]:
                return name, Or(tuple(self.known.compare(name, "equal", _literal(v), match_case=False) for v in values))
        raise BadInput(f"{operator} cannot take {_shown(arguments)}")

    def _spatial(self, relation: str, node: Any) -> Condition:
        if isinstance(node, dict) and isinstance(node.get("bbox"), list) and "type" not in node:
            corners = places.corners_of(",".join(map(str, node["bbox"])))
            if relation == "intersects":
                return places.meeting(corners, self.crs)
            return Relates(relation, places.outline(corners, self.crs))
        if (geometry := shapely.from_geojson(msgspec.json.encode(node), on_invalid="ignore")) is None:
            raise BadInput(f"{_shown(node)} is no geometry")
        return Relates(relation, places.checked(self.crs.to_wgs84(shapely.force_2d(geometry))))


def _flattened(junction: str, arguments: list[Any]) -> Iterator[Any]:
    """GDAL and QGIS bracket a long junction pair by pair."""
    waiting = arguments[::-1]
    while waiting:
        match waiting.pop():
            case {"op": operator, "args": [_, *_] as inner} if operator == junction:
                waiting += inner[::-1]
            case part:
                yield part


def _property(node: Any) -> str | None:
    match node:
        case {"property": str(name)} | {"op": "casei", "args": [{"property": str(name)}]}:
            return name
    return None


def _literal(node: Any) -> str:
    match node:
        case bool():
            return str(node).lower()
        case float() if node.is_integer():
            return str(int(node))
        case str() | int() | float():
            return str(node)
        case {"op": "casei", "args": [str(text)]}:
            return text
        case {"timestamp": str(text)} | {"date": str(text)} if as_time(text):
            return text
    raise BadInput(f"expected a text, number, truth value or time, not {_shown(node)}")


def _shown(node: Any) -> str:
    return quoted(msgspec.json.encode(node).decode())
