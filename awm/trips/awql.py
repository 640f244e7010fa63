"""`<trips>` in AWQL."""

from awm.errors import BadInput, quoted
from awm.formats import xml
from awm.formats.awql_conditions import read_target
from awm.formats.awql_reader import clauses, read_types, read_where
from awm.formats.awql_settings import SETTINGS, read_settings, settings_of
from awm.formats.awql_writer import write_where
from awm.formats.grammar import Grammar
from awm.formats.xml import Element, tag
from awm.trajectories.awql_times import interval_attributes, read_interval
from awm.trips.question import Trips, WithinDrive

_ALONG, _WHEN = ("shortest", "route"), ("sometimes", "always")


def _trips(element: Element) -> Trips:
    xml.check_attributes(element, ("type", "from", "to", *SETTINGS))
    found = clauses(element, ("where", "withinDrive"))
    start_s, end_s = read_interval(element, open_ended=True)
    return Trips(
        types=read_types(element),
        where=read_where(found["where"]),
        start_s=start_s,
        end_s=end_s,
        within=next(map(_within, found["withinDrive"]), None),
        **read_settings(element),
    )


def _within(element: Element) -> WithinDrive:
    xml.check_attributes(element, ("seconds", "metres", "along", "when"))
    with xml.at(element):
        if (metres := "metres" in element.attrib) == ("seconds" in element.attrib):
            raise BadInput("<withinDrive> takes either seconds or metres")
        if (place := read_target(element)).geom_type != "Point":
            raise BadInput("<withinDrive> needs a <point>")
        limit = xml.number(element, "metres" if metres else "seconds")
        own_route, always = _is_second(element, "along", _ALONG), _is_second(element, "when", _WHEN)
        return WithinDrive((place.x, place.y), limit, metres, own_route, always)


def _is_second(element: Element, name: str, choices: tuple[str, str]) -> bool:
    if (chosen := element.get(name, choices[0])) not in choices:
        raise BadInput(f"{name} must be {' or '.join(choices)}, not {quoted(chosen)}")
    return chosen == choices[1]


def _write(trips: Trips) -> str:
    content = write_where(trips.where)
    if within := trips.within:
        limit = {"metres" if within.metres else "seconds": within.limit}
        point = tag("point", " ".join(map(repr, within.place)))
        content += tag("withinDrive", point, **limit, along=_ALONG[within.own_route], when=_WHEN[within.always])
    interval = interval_attributes(trips.start_s, trips.end_s)
    return tag("trips", content, type=" ".join(trips.types) or None, **interval, **settings_of(trips))


GRAMMAR = Grammar({"trips": _trips}, writers={Trips: _write})
