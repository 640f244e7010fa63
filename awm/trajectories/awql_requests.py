"""The requests about motion, read and written."""

import json
from collections.abc import Callable
from time import time
from typing import Any

import msgspec

from awm.errors import BadInput
from awm.formats import xml
from awm.formats.awql_conditions import read_conditions, read_target, write_box, write_condition, write_target
from awm.formats.awql_reader import clauses, read_types, read_where
from awm.formats.awql_settings import SETTINGS, read_settings, settings_of
from awm.formats.awql_writer import write_where
from awm.formats.xml import Element, tag
from awm.geometry.boxes import Box
from awm.query.conditions import ALWAYS, Condition, conjuncts
from awm.query.questions import Question
from awm.time.instants import iso
from awm.trajectories.awql_times import interval_attributes, read_instant, read_interval
from awm.trajectories.questions import MotionQuestion, NearestInSpace, NearestInTime, Spells, Trajectories, Whereabouts
from awm.trajectories.recorded import Recorded

_DEFAULT_K = 10


def _reader(kind: type[MotionQuestion]) -> Callable[[Element], Question]:
    def read(element: Element) -> Question:
        instant = kind is Whereabouts
        xml.check_attributes(
            element, ("type", "limit", "cursor", *(("time",) if instant else ("from", "to")), *SETTINGS)
        )
        found = clauses(element, ("where", "during", "nearest", *(() if instant else ("nearestInTime",))))
        ranks = [*map(_in_space, found["nearest"]), *map(_in_time, found.get("nearestInTime", ()))]
        if len(ranks) > 1:
            raise BadInput("metres and seconds make no one order, so <nearest> cannot go with <nearestInTime>")
        interval = [read_instant(element, "time", time())] * 2 if instant else read_interval(element, open_ended=True)
        question = kind(
            types=read_types(element),
            where=read_where(found["where"]),
            start_s=interval[0],
            end_s=interval[1],
            during=next(map(_during, found["during"]), ALWAYS),
            nearest=next(iter(ranks), None),
            limit=xml.count(element, "limit"),
            **read_settings(element),
        )
        return question.continued(cursor) if (cursor := element.get("cursor")) else question

    return read


def _during(element: Element) -> Condition:
    xml.check_attributes(element, ())
    return read_conditions(element)


def _in_space(element: Element) -> NearestInSpace | NearestInTime:
    xml.check_attributes(element, ("k",))
    return NearestInSpace(read_target(element), xml.count(element, "k") or _DEFAULT_K)


def _in_time(element: Element) -> NearestInSpace | NearestInTime:
    xml.check_attributes(element, ("time", "k"))
    if xml.children(element):
        raise BadInput("<nearestInTime> takes only attributes; the place goes in <during>", line=element.sourceline)
    return NearestInTime(read_instant(element, "time", time()), xml.count(element, "k") or _DEFAULT_K)


def _write(question: MotionQuestion) -> str:
    parts = [write_where(question.where)] if conjuncts(question.where) else []
    if during := conjuncts(question.during):
        parts.append(tag("during", "".join(map(write_condition, during))))
    match question.nearest:
        case NearestInSpace(geometry, k):
            parts.append(tag("nearest", write_target(geometry), k=k))
        case NearestInTime(time_s, k):
            parts.append(tag("nearestInTime", time=iso(time_s), k=k))
    cursor = question.after and question.after.encode().hex()
    instant = isinstance(question, Whereabouts)
    times = {"time": iso(question.start_s)} if instant else interval_attributes(question.start_s, question.end_s)
    own = {"type": " ".join(question.types) or None, "limit": question.limit, "cursor": cursor}
    return tag(question.kind, "".join(parts), **own, **times, **settings_of(question))


def _read_recorded(element: Element) -> Question:
    """Only services send it. Ids are JSON, since XML cannot hold every character that an id can."""
    xml.check_attributes(element, ("type", "from", "to", "roster", *SETTINGS))
    found = clauses(element, ("region", "ids"))
    try:
        ids = next((msgspec.json.decode(xml.text_of(one), type=frozenset[str]) for one in found["ids"]), None)
    except msgspec.MsgspecError as error:
        raise BadInput(f"<ids> holds a JSON array of ids: {error}") from None
    regions = ([Box.parse(xml.text_of(box)) for box in xml.children(one)] for one in found["region"])
    start_s, end_s = read_interval(element, open_ended=True)
    return Recorded(
        types=read_types(element),
        start_s=start_s,
        end_s=end_s,
        region=next((tuple(part for box in region for part in box.parts()) for region in regions), None),
        ids=ids,
        roster=xml.flag(element, "roster"),
        **read_settings(element),
    )


def _write_recorded(scope: Recorded) -> str:
    region = "" if scope.region is None else tag("region", "".join(map(write_box, scope.region)))
    ids = "" if scope.ids is None else tag("ids", xml.escape(json.dumps(sorted(scope.ids))))
    own = {"type": " ".join(scope.types) or None, "roster": scope.roster or None}
    return tag("recorded", region + ids, **own, **interval_attributes(scope.start_s, scope.end_s), **settings_of(scope))


_KINDS = (Trajectories, Spells, Whereabouts)
REQUESTS = {kind.kind: _reader(kind) for kind in _KINDS} | {"recorded": _read_recorded}
WRITERS: dict[type, Callable[[Any], str]] = {**dict.fromkeys(_KINDS, _write), Recorded: _write_recorded}
