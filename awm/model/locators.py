"""Locators: `nexus:SERVER/AREA/ID`, the stable name of one representation of an object.

The id is the provider's own, percent-encoded. A locator is therefore plain ASCII that needs no escaping in
XML or JSON, and every language and database sorts locators the same way.
"""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import quote, unquote

from awm.errors import BadInput, quoted

SCHEME = "nexus:"

_NAME = r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}"
_PLAIN_ID = re.compile(r"[A-Za-z0-9_./-]+")
_LOCATOR = re.compile(rf"{SCHEME}({_NAME})/({_NAME})/(.+)", re.DOTALL)
_LOCATOR_LINES = re.compile(rf"(?:{SCHEME}{_NAME}/{_NAME}/[A-Za-z0-9_./%-]+\n)*+")


class Parts(NamedTuple):
    """What a locator is made of."""

    server: str
    area: str
    id: str


def encode_id(own_id: str) -> str:
    """Encode a provider's id as it stands in a locator."""
    return own_id if _PLAIN_ID.fullmatch(own_id) else quote(own_id, errors="replace").replace("~", "%7E")


def area_prefix(server: str, area: str) -> str:
    """Return what every locator of an area starts with."""
    return f"{SCHEME}{server}/{area}/"


def locator(server: str, area: str, own_id: str) -> str:
    """Make a locator.

    >>> locator("osm", "helsinki", "way/42"), locator("city", "main", "b 17")
    ('nexus:osm/helsinki/way/42', 'nexus:city/main/b%2017')
    """
    return area_prefix(server, area) + encode_id(own_id)


def prefix_of(locator: str) -> str:
    """Return the part of a locator that names its server and area."""
    return locator[: locator.index("/", locator.index("/") + 1) + 1]


def prefixes_in(locators: Iterable[str]) -> list[str]:
    """Return the prefixes of some locators, each once and in order.

    >>> prefixes_in(["nexus:b/main/1", "nexus:a/main/2", "nexus:a/main0/3", "nexus:a/main/1"])
    ['nexus:a/main/', 'nexus:a/main0/', 'nexus:b/main/']
    """
    ordered, prefixes, start = sorted(locators), [], 0
    while start < len(ordered):
        prefixes.append(prefix_of(ordered[start]))
        start = bisect_left(ordered, prefixes[-1] + "\x7f", start + 1)
    return prefixes


def split(locator: str) -> Parts:
    """Take a valid locator apart."""
    server, area, own_id = locator[len(SCHEME) :].split("/", 2)
    return Parts(server, area, unquote(own_id))


def parse(text: str) -> str | None:
    """Return a locator in its one encoded form, or None if the text is no locator."""
    found = _LOCATOR.fullmatch(text)
    return found and locator(found[1], found[2], unquote(found[3]))


def all_valid(locators: list[str]) -> bool:
    """Tell whether every text is a locator that needs no escaping."""
    lines = "\n".join([*locators, ""])
    return lines.count("\n") == len(locators) and bool(_LOCATOR_LINES.fullmatch(lines))


def xml_ids(locators: Iterable[str]) -> list[bytes]:
    """Turn locators into distinct XML ids, as `gml:id` needs them.

    >>> xml_ids(["nexus:osm/helsinki/way/42"])
    [b'nexus.osm.helsinki.way.42']
    """
    joined = "\n".join(locators).encode()
    escaped = joined.replace(b"_", b"__").replace(b".", b"_-").translate(bytes.maketrans(b"%/:", b"_.."))
    return escaped.split(b"\n") if joined else []


def from_xml_id(xml_id: str) -> str | None:
    """Return the locator that `xml_ids` turned into this id, or None if there is none."""
    if not xml_id.startswith("nexus."):
        return None
    escapes = {"__": "_", "_-": ".", "_": "%", ".": "/"}
    return parse(SCHEME + re.sub(r"__|_-|_|\.", lambda found: escapes[found[0]], xml_id[len(SCHEME) :]))


def check_name(name: str, what: str) -> str:
    """Refuse a server's or area's name that cannot stand in a locator."""
    if not re.fullmatch(_NAME, name):
        raise BadInput(f"{quoted(name)} cannot name {what}: use up to 100 letters, digits, '_', '.' and '-'")
    return name


def name_from(text: str) -> str:
    """Make a usable name from any text, such as a file's name.

    >>> name_from("Töölö (2024)")
    'Toolo-2024'
    """
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    spelled = "".join(f"u{ord(c):x}" if c.isalpha() and not c.isascii() else c for c in letters)
    return re.sub(r"[^A-Za-z0-9_.-]+", "-", spelled).strip(".-")[:100] or "data"
