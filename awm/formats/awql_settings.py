"""The attributes that a select and every question share."""

from typing import Any

from awm.formats import xml
from awm.formats.awql_as_of import AS_OF_ATTRIBUTES, as_of_attributes, read_as_of
from awm.formats.xml import Element
from awm.query.questions import Question
from awm.query.tree import Select

SETTINGS = ("fuse", "strict", "explain", "deadline", "via", *AS_OF_ATTRIBUTES)


def read_settings(element: Element) -> dict[str, Any]:
    """Return the shared fields of a request, by name."""
    return {
        "fuse": xml.flag(element, "fuse", default=True),
        "strict": xml.flag(element, "strict"),
        "explain": xml.flag(element, "explain"),
        "deadline_s": None if element.get("deadline") is None else xml.number(element, "deadline"),
        "via": tuple(element.get("via", "").split()),
        "as_of": read_as_of(element),
    }


def settings_of(request: Select | Question) -> dict[str, Any]:
    """Return the shared attributes of a request's element, for `xml.tag`."""
    return {
        "fuse": None if request.fuse else False,
        "strict": request.strict or None,
        "explain": request.explain or None,
        "deadline": request.deadline_s,
        "via": " ".join(request.via) or None,
        **as_of_attributes(request.as_of),
    }
