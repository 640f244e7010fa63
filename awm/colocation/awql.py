"""`<colocate>`."""

from awm.colocation.question import Colocation
from awm.formats import xml
from awm.formats.awql_reader import clauses, read_types, read_where
from awm.formats.awql_settings import SETTINGS, read_settings, settings_of
from awm.formats.awql_writer import write_where
from awm.formats.grammar import Grammar
from awm.formats.xml import Element, tag

_SHARES = ("participation", "probability")
_COUNTS = {"maxKinds": "most_kinds", "minObjects": "least_objects", "limit": "limit"}


def _read(element: Element) -> Colocation:
    xml.check_attributes(element, ("type", "metres", "by", "measure", *_SHARES, *_COUNTS, *SETTINGS))
    stated = {
        **{name: float(xml.number(element, name)) for name in _SHARES if name in element.attrib},
        **{field: xml.count(element, name) for name, field in _COUNTS.items() if name in element.attrib},
        **{name: xml.required(element, name) for name in ("by", "measure") if name in element.attrib},
        **read_settings(element),
    }
    where = read_where(clauses(element, ("where",))["where"])
    with xml.at(element):
        return Colocation(types=read_types(element), where=where, distance_m=xml.number(element, "metres"), **stated)


def _write(question: Colocation) -> str:
    return tag(
        "colocate",
        write_where(question.where),
        type=" ".join(question.types) or None,
        metres=question.distance_m,
        **{name: getattr(question, name) for name in ("by", "measure", *_SHARES)},
        **{name: getattr(question, field) for name, field in _COUNTS.items()},
        **settings_of(question),
    )


GRAMMAR = Grammar(requests={"colocate": _read}, writers={Colocation: _write})
