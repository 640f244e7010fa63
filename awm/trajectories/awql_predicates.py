"""The predicates on motion, read and written."""

import math
from collections.abc import Callable
from typing import Any

from awm.errors import BadInput
from awm.formats import xml
from awm.formats.awql_conditions import read_target, write_target
from awm.formats.xml import Element, tag
from awm.model import locators
from awm.query.conditions import Condition, Relates
from awm.trajectories import encounters as two
from awm.trajectories import predicates as one
from awm.trajectories.awql_times import duration_text, read_duration_s

_TOLERANCE = 22.5
_AIM_M = 10_000.0
_AHEAD_S = 600.0

Reader = Callable[[Element], Condition]


def time_around(element: Element) -> Element | None:
    """Return the element that gives a condition its time, if there is one."""
    return next(
        (up for up in element.iterancestors() if xml.name_of(up) in ("at", "sometimes", "always", "during")), None
    )


def _in_time(read: Reader) -> Reader:
    def checked(element: Element) -> Condition:
        with xml.at(element):
            if time_around(element) is None:
                raise BadInput(f"<{xml.name_of(element)}> needs a time: put it in <sometimes>, <always> or <at>")
            return read(element)

    return checked


def _number(element: Element, name: str, default: float) -> float:
    return default if element.get(name) is None else xml.number(element, name)


def _empty(element: Element) -> Element:
    if xml.children(element):
        raise BadInput(f"<{xml.name_of(element)}> takes only attributes")
    return element


def _range(element: Element) -> tuple[float, float]:
    if not {"min", "max"} & set(_empty(element).attrib):
        raise BadInput(f"<{xml.name_of(element)}> needs the attribute 'min' or 'max'")
    least, most = _number(element, "min", 0), _number(element, "max", math.inf)
    if least > most:
        raise BadInput(f"the min of <{xml.name_of(element)}> is above its max")
    return least, most


def _other(element: Element) -> str:
    text = xml.required(_empty(element), "object")
    return locators.split(text).id if locators.parse(text) else text


def _target(element: Element) -> Any:
    return read_target(element) if element.get("object") is None else _other(element)


def _tolerance(element: Element) -> float:
    return _number(element, "tolerance", _TOLERANCE)


def _duration_s(element: Element, name: str) -> float | None:
    return None if element.get(name) is None else read_duration_s(element, name)


def _collision(element: Element) -> Condition:
    ahead_s = _duration_s(element, "within")
    return two.OnCollisionCourse(
        _other(element), xml.number(element, "metres"), _AHEAD_S if ahead_s is None else ahead_s
    )


def _aims_at(element: Element) -> Condition:
    if (target := read_target(element)).length == 0:
        raise BadInput("<aimsAt> needs a line or an area, since no course hits a point exactly")
    return one.AimsAt(target, _number(element, "metres", _AIM_M))


def _crosses(element: Element) -> Condition:
    """A point crosses nothing, so within a time the word speaks of its path."""
    target = read_target(element)
    return Relates("crosses", target) if time_around(element) is None else one.Crosses(target)


_PREDICATES: dict[str, tuple[Reader, tuple[str, ...]]] = {
    "enters": (lambda e: one.Enters(read_target(e)), ()),
    "leaves": (lambda e: one.Leaves(read_target(e)), ()),
    "staysIn": (lambda e: one.StaysIn(read_target(e), _duration_s(e, "for")), ("for",)),
    "bypasses": (lambda e: one.Bypasses(read_target(e), xml.number(e, "metres")), ("metres",)),
    "speed": (lambda e: one.Speed(*_range(e)), ("min", "max")),
    "heading": (lambda e: one.Heading(xml.number(_empty(e), "degrees"), _tolerance(e)), ("degrees", "tolerance")),
    "travelled": (lambda e: one.Travelled(*_range(e)), ("min", "max")),
    "aimsAt": (_aims_at, ("metres",)),
    "near": (lambda e: two.Near(_other(e), xml.number(e, "metres")), ("object", "metres")),
    "sameDirection": (lambda e: two.SameDirection(_other(e), _tolerance(e)), ("object", "tolerance")),
    "oppositeDirection": (lambda e: two.OppositeDirection(_other(e), _tolerance(e)), ("object", "tolerance")),
    "catchingUp": (lambda e: two.CatchingUp(_other(e)), ("object",)),
    "onCollisionCourse": (_collision, ("object", "metres", "within")),
    "passes": (lambda e: two.Passes(_target(e), xml.number(e, "metres")), ("object", "metres")),
    "closestApproach": (
        lambda e: two.ClosestApproach(_target(e), _number(e, "metres", math.inf)),
        ("object", "metres"),
    ),
}
CONDITIONS = {name: (_in_time(read), keys) for name, (read, keys) in _PREDICATES.items()} | {"crosses": (_crosses, ())}


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _write_passes(name: str, passes: two.Passes) -> str:
    if passes.others():
        return tag(name, object=passes.target, metres=_finite(passes.distance_m))
    return tag(name, write_target(passes.target), metres=_finite(passes.distance_m))


def _write_stay(stay: one.StaysIn) -> str:
    duration = None if stay.duration_s is None else duration_text(stay.duration_s)
    return tag("staysIn", write_target(stay.geometry), **{"for": duration})


WRITERS: dict[type, Callable[[Any], str]] = {
    one.Enters: lambda p: tag("enters", write_target(p.geometry)),
    one.Leaves: lambda p: tag("leaves", write_target(p.geometry)),
    one.Crosses: lambda p: tag("crosses", write_target(p.geometry)),
    one.StaysIn: _write_stay,
    one.Bypasses: lambda p: tag("bypasses", write_target(p.geometry), metres=p.distance_m),
    one.Speed: lambda p: tag("speed", min=p.least_ms, max=_finite(p.most_ms)),
    one.Heading: lambda p: tag("heading", degrees=p.degrees, tolerance=p.tolerance),
    one.Travelled: lambda p: tag("travelled", min=p.least_m, max=_finite(p.most_m)),
    one.AimsAt: lambda p: tag("aimsAt", write_target(p.geometry), metres=p.distance_m),
    two.Near: lambda p: tag("near", object=p.other, metres=p.distance_m),
    two.SameDirection: lambda p: tag("sameDirection", object=p.other, tolerance=p.tolerance),
    two.OppositeDirection: lambda p: tag("oppositeDirection", object=p.other, tolerance=p.tolerance),
    two.CatchingUp: lambda p: tag("catchingUp", object=p.other),
    two.OnCollisionCourse: lambda p: tag(
        "onCollisionCourse", object=p.other, metres=p.distance_m, within=duration_text(p.ahead_s)
    ),
    two.Passes: lambda p: _write_passes("passes", p),
    two.ClosestApproach: lambda p: _write_passes("closestApproach", p),
}
