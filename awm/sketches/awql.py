"""`<sketch>` and `<motion>`."""

from typing import Any

from awm.errors import BadInput, quoted, suggest
from awm.formats import xml
from awm.formats.awql_conditions import read_target, write_target
from awm.formats.awql_reader import clauses, read_types, read_where
from awm.formats.awql_settings import SETTINGS, read_settings, settings_of
from awm.formats.awql_writer import write_where
from awm.formats.grammar import Grammar
from awm.formats.xml import Element, tag
from awm.geometry.boxes import parse_numbers
from awm.sketches import zones
from awm.sketches.motion import Motion, Stage
from awm.sketches.question import Constraint, Part, Sketch
from awm.sketches.zones import Code, Resolution
from awm.trajectories.awql_times import duration_text, interval_attributes, read_duration_s, read_interval

_NUMBERS = {
    "near": "near_m",
    "snap": "snap_m",
    "metres": "distance_m",
    "tolerance": "tolerance",
    "maxScore": "most_score",
}
_MOTION_NUMBERS = {"tolerance": "tolerance", "step": "step"}
_MOST_ALTERNATIVES = 100


def _sketch(element: Element) -> Sketch:
    xml.check_attributes(element, (*_NUMBERS, "measure", "best", "per", *SETTINGS))
    found = clauses(element, ("where",), ("object", "fixed", "link"))
    parts: dict[str, Part] = {}
    for child in (one for one in element if xml.name_of(one) in ("object", "fixed")):
        if (part := _part(child)).name in parts:
            raise BadInput(f"two parts are named {quoted(part.name)}", line=child.sourceline)
        parts[part.name] = part
    names = list(parts)
    with xml.at(element):
        return Sketch(
            parts=tuple(parts.values()),
            constraints=tuple(_constraint(child, names) for child in found["link"]),
            where=read_where(found["where"]),
            measure=element.get("measure", "relations"),
            best=xml.count(element, "best") or Sketch.best,
            per=_place(element, "per", names) if "per" in element.attrib else None,
            **_numbers(element, _NUMBERS),
            **read_settings(element),
        )


def _numbers(element: Element, fields: dict[str, str]) -> dict[str, Any]:
    return {field: xml.number(element, name) for name, field in fields.items() if name in element.attrib}


def _part(element: Element) -> Part:
    if xml.name_of(element) == "fixed":
        xml.check_attributes(element, ("name",))
        return Part(xml.required(element, "name"), read_target(element), fixed=True)
    xml.check_attributes(element, ("name", "type"))
    found = clauses(element, ("drawn", "where"))
    drawn = next(map(_drawn, found["drawn"]), None)
    return Part(xml.required(element, "name"), drawn, read_types(element), read_where(found["where"]))


def _drawn(element: Element) -> Any:
    xml.check_attributes(element, ())
    return read_target(element)


def _place(element: Element, attribute: str, names: list[str]) -> int:
    if (name := xml.required(element, attribute)) not in names:
        raise BadInput(f"no part is named {quoted(name)}{suggest(name, names)}")
    return names.index(name)


def _constraint(element: Element, names: list[str]) -> Constraint:
    xml.check_attributes(element, ("from", "to", "relation", "matrix"))
    clauses(element, ())
    with xml.at(element):
        first, second = _place(element, "from", names), _place(element, "to", names)
        if first == second:
            raise BadInput(f"a link joins two parts, not {quoted(names[first])} with itself")
        return Constraint(first, second, _codes(element), _matrix(element))


def _codes(element: Element) -> tuple[Code, ...]:
    if (text := element.get("relation")) is None:
        return ()
    if len(words := text.split() or [""]) > _MOST_ALTERNATIVES:
        raise BadInput(f"a relation has at most {_MOST_ALTERNATIVES} alternatives, not {len(words):,}")
    return tuple(map(zones.parse, words))


def _written(codes: tuple[Code, ...]) -> str | None:
    return " ".join(map(zones.written, codes)) or None


def _matrix(element: Element) -> tuple[float, ...]:
    if (text := element.get("matrix")) is None:
        return ()
    shares = parse_numbers(text, "a matrix", "NW N NE W B E SW S SE")
    if min(shares) < 0 or abs((total := sum(shares)) - 1) > 0.02:
        raise BadInput(f"a matrix holds shares that are not negative and sum to 1, not {quoted(text)}")
    return tuple(shares if abs(total - 1) < 1e-12 else [share / total for share in shares])


def _write_sketch(sketch: Sketch) -> str:
    names, content = [part.name for part in sketch.parts], [write_where(sketch.where)]
    for name, drawn, types, where, fixed in sketch.parts:
        if fixed:
            content.append(tag("fixed", write_target(drawn), name=name))
        else:
            drawing = "" if drawn is None else tag("drawn", write_target(drawn))
            content.append(tag("object", drawing + write_where(where), name=name, type=" ".join(types) or None))
    for first, second, codes, matrix in sketch.constraints:
        ends = {"from": names[first], "to": names[second]}
        content.append(tag("link", **ends, relation=_written(codes), matrix=" ".join(map(repr, matrix)) or None))
    return tag(
        "sketch",
        "".join(content),
        measure=sketch.measure,
        best=sketch.best,
        per=None if sketch.per is None else names[sketch.per],
        **{name: getattr(sketch, field) for name, field in _NUMBERS.items()},
        **settings_of(sketch),
    )


def _motion(element: Element) -> Motion:
    own = ("type", "from", "to", "every", "near", "snap", "follow", "order", "best", *_MOTION_NUMBERS)
    xml.check_attributes(element, (*own, *SETTINGS))
    found = clauses(element, ("where", "fixed", "start", "end"))
    start_s, end_s = read_interval(element)
    with xml.at(element):
        if not (found["start"] and found["end"]):
            raise BadInput("<motion> needs a <start> and an <end>")
        return Motion(
            types=read_types(element),
            where=read_where(found["where"]),
            start_s=start_s,
            end_s=end_s,
            every_s=read_duration_s(element, "every"),
            start=_stage(found["start"][0]),
            end=_stage(found["end"][0]),
            resolution=Resolution.of(xml.number(element, "near"), _numbers(element, _NUMBERS).get("snap_m")),
            fixed=next(map(_drawn, found["fixed"]), None),
            followed=element.get("follow"),
            order=element.get("order", Motion.order),
            best=xml.count(element, "best") or Motion.best,
            **_numbers(element, _MOTION_NUMBERS),
            **read_settings(element),
        )


def _stage(element: Element) -> Stage:
    xml.check_attributes(element, ("relation",))
    with xml.at(element):
        if bool(codes := _codes(element)) == bool(xml.children(element)):
            raise BadInput(f"<{xml.name_of(element)}> takes either a relation or a window, such as a <box>")
        return Stage(codes=codes) if codes else Stage(read_target(element))


def _write_motion(motion: Motion) -> str:
    content = [write_where(motion.where), "" if motion.fixed is None else tag("fixed", write_target(motion.fixed))]
    for name, (window, codes) in (("start", motion.start), ("end", motion.end)):
        content.append(tag(name, "" if codes else write_target(window), relation=_written(codes)))
    return tag(
        "motion",
        "".join(content),
        type=" ".join(motion.types) or None,
        **interval_attributes(motion.start_s, motion.end_s),
        every=duration_text(motion.every_s),
        near=motion.resolution.near_m,
        snap=motion.resolution.snap_m,
        follow=motion.followed,
        **{name: getattr(motion, name) for name in ("order", "best", *_MOTION_NUMBERS)},
        **settings_of(motion),
    )


GRAMMAR = Grammar(
    requests={"sketch": _sketch, "motion": _motion}, writers={Sketch: _write_sketch, Motion: _write_motion}
)
