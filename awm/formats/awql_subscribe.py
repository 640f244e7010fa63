"""AWQL's `subscribe`, read and written."""

from typing import cast

from awm.continuous.events import Name
from awm.continuous.request import FENCE_EVENTS, Fence, Filter, Subscribe
from awm.errors import BadInput, quoted
from awm.formats import xml
from awm.formats.awql_conditions import read_target, write_target
from awm.formats.awql_reader import clauses, read_types, read_where, request_element
from awm.formats.awql_writer import write_where
from awm.formats.xml import Element, tag
from awm.time.instants import as_duration_s


def read_subscribe(document: bytes) -> Subscribe:
    """Read a request, with or without the `<awql>` element around it."""
    element = request_element(document)
    if xml.name_of(element) != "subscribe":
        raise xml.unexpected(element, ["subscribe"])
    with xml.at(element):
        xml.check_attributes(element, ("type", "events"))
        found = clauses(element, ("where", "filter", "webhook"), ("fence",))
        if found["fence"] and found["filter"]:
            raise BadInput("a fence's events are never merged, so <fence> cannot go with <filter>")
        if not found["fence"] and (found["webhook"] or element.get("events") is not None):
            raise BadInput("<webhook> and the attribute 'events' need a <fence>")
        return Subscribe(
            read_types(element),
            read_where(found["where"]),
            next(map(_filter, found["filter"]), None),
            _fences(found["fence"]),
            _events(element.get("events")),
            next(map(_webhook, found["webhook"]), None),
        )


def _amount(element: Element, name: str, default: float = 0.0) -> float:
    return default if element.get(name) is None else float(min(xml.number(element, name), 1e9))


def _seconds(element: Element, name: str, default: float = 0.0) -> float:
    """Read seconds, or a duration such as PT1M, as conditions on time have them."""
    duration_s = as_duration_s(element.get(name, ""))
    return _amount(element, name, default) if duration_s is None else min(duration_s, 1e9)


def _filter(element: Element) -> Filter:
    xml.check_attributes(element, ("minOps", "maxOps", "minPeriod", "minDist", "minInterest", "weight", "maxDelay"))
    limits = Filter(
        xml.count(element, "minOps") or 1,
        xml.count(element, "maxOps"),
        _seconds(element, "minPeriod"),
        _amount(element, "minDist"),
        _amount(element, "minInterest"),
        _amount(element, "weight", Filter.weight),
        _seconds(element, "maxDelay", Filter.max_delay_s),
    )
    if limits.max_ops and limits.min_ops > limits.max_ops:
        raise BadInput(f"minOps ({limits.min_ops}) is above maxOps ({limits.max_ops})", line=element.sourceline)
    return limits


def _fences(elements: list[Element]) -> tuple[Fence, ...]:
    fences: dict[str, Fence] = {}
    for number, element in enumerate(elements, 1):
        with xml.at(element):
            fence = _fence(element, str(number))
            if fences.setdefault(fence.name, fence) is not fence:
                raise BadInput(f"two fences are named {quoted(fence.name)}")
    return tuple(fences.values())


def _fence(element: Element, default_name: str) -> Fence:
    xml.check_attributes(element, ("name", "object", "metres", "exitMargin", "dwell", "confirm"))
    named = element.get("object", "").strip() or None
    if not named and not len(element):
        raise BadInput("<fence> needs a <box>, a <point> or a GML geometry, or the attribute 'object'")
    fence = Fence(
        element.get("name") or default_name,
        read_target(element) if len(element) else None,
        named,
        _amount(element, "metres"),
        _amount(element, "exitMargin"),
        _seconds(element, "dwell"),
        xml.count(element, "confirm") or 1,
    )
    if fence.geometry is not None:
        check_has_room(fence)
    return fence


def check_has_room(fence: Fence) -> None:
    """Refuse a fence that nothing could enter or cross."""
    if not fence.metres and not fence.geometry.length:
        raise BadInput(f'the fence {quoted(fence.name)} is a point, so it needs a radius: metres="50"')


def _events(text: str | None) -> tuple[Name, ...]:
    names = FENCE_EVENTS if text is None else tuple(text.replace(",", " ").split())
    if not names or not set(names) <= set(FENCE_EVENTS):
        raise BadInput(f"events names some of {', '.join(FENCE_EVENTS)}, not {quoted(text)}")
    return cast(tuple[Name, ...], names)


def _webhook(element: Element) -> str:
    xml.check_attributes(element, ("url",))
    return xml.required(element, "url")


def write_geofence(request: Subscribe) -> bytes:
    """Write a subscription with fences. A fence that stands for an object also holds the shape last seen."""
    parts = [write_where(request.where), *map(_write_fence, request.fences)]
    if request.webhook:
        parts.append(tag("webhook", url=request.webhook))
    written = tag("subscribe", "".join(parts), type=" ".join(request.types) or None, events=" ".join(request.events))
    return f'<awql xmlns="{xml.AWQL}" xmlns:gml="{xml.GML}">{written}</awql>'.encode()


def _write_fence(fence: Fence) -> str:
    amounts = {"metres": fence.metres, "exitMargin": fence.exit_margin_m, "dwell": fence.dwell_s}
    shape = write_target(fence.geometry)
    return tag("fence", shape, name=fence.name, object=fence.object, confirm=fence.confirm, **amounts)
