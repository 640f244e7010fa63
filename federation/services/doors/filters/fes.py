"""Reads Filter Encoding 2.0, and the older spellings that clients still mix into it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from awm.errors import BadInput, quoted
from awm.formats import xml
from awm.formats.gml_kinds import GEOMETRY_NAMES
from awm.formats.gml_positions import Frame
from awm.formats.gml_reader import GeometryReader, read_gml
from awm.formats.xml import Element
from awm.geometry.boxes import parse_numbers
from awm.geometry.crs import Crs
from awm.model.values import as_time
from awm.query.conditions import And, Condition, Not, Or, Relates, WithinDistance, all_of
from federation.services.doors import places
from federation.services.doors.filters import properties
from federation.services.doors.filters.properties import MIRRORED, Properties

COMPARISONS = {
    "PropertyIsEqualTo": "equal",
    "PropertyIsNotEqualTo": "notEqual",
    "PropertyIsLessThan": "less",
    "PropertyIsGreaterThan": "greater",
    "PropertyIsLessThanOrEqualTo": "lessOrEqual",
    "PropertyIsGreaterThanOrEqualTo": "greaterOrEqual",
}
TESTS = (*COMPARISONS, "PropertyIsLike", "PropertyIsNull", "PropertyIsNil", "PropertyIsBetween")
SPATIAL = (
    *("BBOX", "Equals", "Disjoint", "Intersects", "Touches", "Crosses", "Within", "Contains", "Overlaps"),
    *("DWithin", "Beyond"),
)
TEMPORAL = ("After", "Before", "TEquals", "During")

_REFERENCES = ("ValueReference", "PropertyName")
_IDS = {"ResourceId": "rid", "FeatureId": "fid", "GmlObjectId": "id"}
_METRES = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters", "9001"), 1.0),
    **dict.fromkeys(("km", "kilometre", "kilometres", "kilometer", "kilometers", "9036"), 1000.0),
    **dict.fromkeys(("ft", "foot", "feet", "9002"), 0.3048),
    **dict.fromkeys(("mi", "mile", "miles", "9093"), 1609.344),
}


def read_filter(text: str, known: Properties, crs: Crs) -> Condition:
    """Read a filter. A geometry that names no system is in `crs`."""
    root = xml.parse(re.sub(r"^<\?xml.*?\?>", "", text).encode())
    if xml.name_of(root) != "Filter":
        raise xml.unexpected(root, ["Filter"])
    return all_of(_Reader(known, crs).parts(root, "And", 0))


@dataclass(frozen=True)
class _Reader:
    known: Properties
    crs: Crs

    def parts(self, element: Element, junction: str, depth: int) -> tuple[Condition, ...]:
        """Read an element's operands. Ids that stand side by side are alternatives."""
        properties.check_depth(depth)
        operands = list(_flattened(element, junction))
        if not operands:
            raise BadInput(f"<{xml.name_of(element)}> is empty")
        ids = [_id(one) for one in operands if xml.name_of(one) in _IDS]
        others = (self._condition(one, depth) for one in operands if xml.name_of(one) not in _IDS)
        return (*([properties.has_id(ids)] if ids else []), *others)

    def _condition(self, element: Element, depth: int) -> Condition:
        name = xml.name_of(element)
        if name == "Or":
            return Or(self.parts(element, name, depth + 1))
        if name in ("And", "Not"):
            every = all_of(self.parts(element, "And", depth + 1))
            return Not(every) if name == "Not" else every
        if name in SPATIAL:
            return self._spatial(element, name)
        if name in TEMPORAL:
            return self._temporal(element, name)
        if name in TESTS:
            return self._test(element, name)
        raise xml.unexpected(element, ["And", "Or", "Not", "ResourceId", *TESTS, *SPATIAL, *TEMPORAL])

    def _test(self, element: Element, name: str) -> Condition:
        if name in ("PropertyIsNull", "PropertyIsNil"):
            return self.known.is_null(self._operands(element, 0)[0])
        if name == "PropertyIsBetween":
            subject, limits, _ = self._operands(element, 2)
            return self.known.between(subject, *(_literal(limit[0] if len(limit) else limit) for limit in limits))
        subject, (operand,), mirrored = self._operands(element, 1)
        match_case = xml.flag(element, "matchCase", default=True)
        if name == "PropertyIsLike":
            return self.known.like(subject, _pattern(element, _literal(operand)), match_case=match_case)
        if element.get("matchAction", "Any") != "Any":
            raise BadInput("only matchAction Any is supported")
        comparison = MIRRORED.get(COMPARISONS[name], COMPARISONS[name]) if mirrored else COMPARISONS[name]
        if subject in ("gml_id", "@gml:id") and comparison == "equal":
            return properties.has_id([_literal(operand)])
        return self.known.compare(subject, comparison, _literal(operand), match_case=match_case)

    def _operands(self, element: Element, count: int) -> tuple[str, list[Element], bool]:
        """Return the one property, the other operands, and whether those come first."""
        children = xml.children(element)
        references = [child for child in children if xml.name_of(child) in _REFERENCES]
        if len(references) != 1 or len(children) != count + 1:
            others = ("nothing else", "a literal", "two boundaries")[count]
            raise BadInput(f"<{xml.name_of(element)}> takes one <ValueReference> and {others}")
        name = self.known.referred(xml.text_of(references[0]))
        return name, [child for child in children if child is not references[0]], children[0] is not references[0]

    def _spatial(self, element: Element, name: str) -> Condition:
        operands = [one[0] if xml.name_of(one) == "Literal" and len(one) else one for one in xml.children(element)]
        shapes = [one for one in operands if xml.name_of(one) in GEOMETRY_NAMES]
        if len(shapes) != 1:
            raise BadInput(f"<{name}> takes one GML geometry")
        for one in operands:
            if xml.name_of(one) in _REFERENCES and (one.text or "").strip():
                properties.check_geometry(self.known.referred(xml.text_of(one)))
        xml.check_depth(shapes[0])
        if name in ("BBOX", "Intersects") and xml.name_of(shapes[0]) in ("Envelope", "Box"):
            corners, crs = GeometryReader().corners(shapes[0], Frame(self.crs))
            return places.meeting(corners, crs if shapes[0].get("srsName") else places.unnamed(corners, crs))
        geometry = places.checked(read_gml(shapes[0], self.crs))
        if name in ("DWithin", "Beyond"):
            near = WithinDistance(geometry, _distance_m(element))
            return near if name == "DWithin" else Not(near)
        return _relation(name, geometry, mirrored=operands[0] is shapes[0] and len(operands) > 1)

    def _temporal(self, element: Element, name: str) -> Condition:
        subject, (operand,), mirrored = self._operands(element, 1)
        times = [text.strip() for text in operand.itertext() if text.strip()]
        if mirrored or len(times) not in {"During": (2,), "TEquals": (1,)}.get(name, (1, 2)):
            raise BadInput(f"<{name}> takes a property, and then a {'period' if name == 'During' else 'time'}")
        if wrong := [time for time in times if as_time(time) is None]:
            raise BadInput(f"{quoted(wrong[0])} is no ISO 8601 time")
        if name == "During":
            return And(
                (self.known.compare(subject, "greater", times[0]), self.known.compare(subject, "less", times[1]))
            )
        comparison = {"After": "greater", "Before": "less", "TEquals": "equal"}[name]
        return self.known.compare(subject, comparison, times[-1 if name == "After" else 0])


def _relation(name: str, geometry: Any, *, mirrored: bool) -> Condition:
    if name == "BBOX":
        return Relates("intersects", geometry.envelope)
    return Relates(MIRRORED.get(name.lower(), name.lower()) if mirrored else name.lower(), geometry)


def _flattened(element: Element, junction: str) -> Iterator[Element]:
    """GDAL and QGIS write a list of values as a chain of `Or`, one inside the other."""
    waiting = xml.children(element)[::-1]
    while waiting:
        child = waiting.pop()
        if xml.name_of(child) == junction and (junction == "Or" or not any(xml.name_of(one) in _IDS for one in child)):
            waiting += xml.children(child)[::-1]
        else:
            yield child


def _id(element: Element) -> str:
    wanted = _IDS[xml.name_of(element)]
    qualified = (value for key, value in element.items() if key.endswith("}" + wanted))
    return next(qualified, None) or xml.required(element, wanted)


def _literal(element: Element) -> str:
    if xml.name_of(element) != "Literal":
        raise xml.unexpected(element, ["Literal"])
    return xml.text_of(element)


def _pattern(element: Element, text: str) -> str:
    """Respell a pattern with the wild cards of AWQL."""
    wild = {element.get("wildCard", "*"): "%", element.get("singleChar", "?"): "_"}
    escape = element.get("escapeChar") or element.get("escape") or "\\"
    tokens = re.findall(f"{re.escape(escape)}.|.", text, re.DOTALL)
    return "".join(wild.get(token) or properties.escaped(token[-1]) for token in tokens)


def _distance_m(element: Element) -> float:
    if (distance := element.find("{*}Distance")) is None:
        raise BadInput(f"<{xml.name_of(element)}> needs a <Distance>")
    unit = distance.get("uom") or distance.get("units") or distance.get("unit") or "m"
    if (factor := _METRES.get(re.split("[:/#]", unit.lower())[-1])) is None:
        raise BadInput(f"a distance is in m, km, ft or mi, not {quoted(unit)}")
    (number,) = parse_numbers(xml.text_of(distance), "a distance", "length")
    if not 0 <= number * factor < 1e9:
        raise BadInput(f"a distance lies between 0 and a million kilometres, not at {number:g} {unit}")
    return number * factor
