"""Spoils real documents a little, so that most of them still get past the first checks."""

import copy
import json
import re
from functools import cache
from urllib.parse import parse_qsl, urlencode

from lxml import etree

from awm.resources import SCHEMAS

NUMBERS = ["0", "-0.0", "1", "-1", "2", "0.5", "90", "-90", "180", "-180", "360", "1e-320", "1e-9", "1e5", "1e9"]
NUMBERS += ["1e18", "1e308", "-1e308", "1e999", "nan", "inf", "4294967296", "9223372036854775808", "9" * 39, "9" * 399]
TIMES = ["now", "PT0S", "-PT0.000001S", "-P99999D", "P99999D", "0001-01-01T00:00:00+23:59", "0001-01-02", "1969"]
TIMES += ["9999-12-31T23:59:59-23:59", "9999-12-29", "9999", "0000", "2026-02-30", "2026-03-29T03:30:00", "24:00"]
NAMES = [
    "",
    " ",
    "%",
    "_",
    "\\",
    "'\"<&",
    "a/b",
    "a,b",
    "..",
    "²",
    "٣",
    "名前",
    "\U0001f30d",
    "x" * 300,
    "true",
    "null",
]
NAMES += ["name", "levels", "geometry", "count", "time", "sameAs", "odd", "Building", "NexusObject", "MobileObject"]
NAMES += ["nexus:", "nexus:city/main/house-1", "tram-1", "EPSG:3067", "EPSG:4978", "EPSG:5703", "Europe", "UTC"]
PLACES = ["-180 -90 180 90", "179.9 -1 -179.9 1", "24.94 60.17 24.94 60.17", "0 90", "180 0", "-155.06 -60.17"]
NUMBERS += ["9" * 5000]  # more digits than `int` takes
NESTS = ["[" * depth + "]" * depth for depth in (400, 900, 5000)]
VALUES = NUMBERS + TIMES + NAMES + PLACES + NESTS
JSON_VALUES = [None, True, [], {}, [[]], [None], {"": {}}, 0, -1, 0.5, 1e308, -1e308, 2**63, 10**400, "\0", "\ud800"]

_NUMBER = re.compile(r"-?\d+\.?\d*")
_WORD = re.compile(rb"-?\d+\.?\d*|\w+|\W")
_XS = {"xs": "http://www.w3.org/2001/XMLSchema"}


def value_like(random, text):
    """Mostly a hostile value of the same kind, since one of another kind is refused at once."""
    numbers = list(_NUMBER.finditer(text))
    if random.random() < 0.25:
        return random.choice(VALUES)
    if text.startswith("[") and random.random() < 0.5:
        return random.choice(NESTS)
    if re.match(r"now|-?P[T\d]|\d{4}(-\d\d|$)|\d\d:", text):
        return random.choice(TIMES)
    if len(numbers) > 1 and random.random() < 0.4:
        return random.choice(PLACES)
    if numbers:
        found = random.choice(numbers)
        return text[: found.start()] + random.choice(NUMBERS) + text[found.end() :]
    return random.choice(NAMES)


def spoiled_bytes(random, document, others):
    words = _WORD.findall(document)
    for _ in range(random.randint(1, 3)):
        start = random.randint(0, len(words))
        old = words[start : start + random.choice([0, 1, 1, 1, 4])]
        hostile = value_like(random, b"".join(old).decode(errors="replace")).encode()
        borrowed = random.choice(_WORD.findall(random.choice(others)))
        words[start : start + len(old)] = random.choice([[], old * 2, [hostile], [borrowed], [random.randbytes(1)]])
    return b"".join(words)


def spoiled_value(random, value):
    """Change one place in a tree of lists and maps."""
    if isinstance(value, dict | list) and value and random.random() < 0.9:
        value = copy.copy(value)
        key = random.choice(list(value) if isinstance(value, dict) else range(len(value)))
        if random.random() < 0.1:
            del value[key]
        else:
            value[key] = spoiled_value(random, value[key])
        return value
    if isinstance(value, str) and random.random() < 0.7:
        return value_like(random, value)
    if isinstance(value, bytes) and value and random.random() < 0.7:
        return spoiled_bytes(random, value, [value])
    return random.choice([*JSON_VALUES, value * 2 if isinstance(value, list) else random.choice(VALUES)])


def spoiled_json(random, document, others):
    value = json.loads(document)
    for _ in range(random.randint(1, 2)):
        value = spoiled_value(random, value)
    return re.sub(r'"(\[+\]+)"', r"\1", json.dumps(value)).encode()


def spoiled_parameters(random, address):
    path, _, query = address.partition("?")
    parameters = dict(parse_qsl(query))
    for name in random.sample(list(parameters), random.randint(1, 2)):
        value = value_like(random, parameters[name])
        parameters[name] = value.replace(" ", ",") if value in PLACES else value
    return f"{path}?{urlencode(parameters)}"


def spoiled_xml(random, document, others):
    root = etree.fromstring(document)
    for _ in range(random.choice([1, 1, 2, 2, 3, 4])):
        element = random.choice(list(root.iter("*")))
        random.choice(_CHANGES)(random, element, tuple(others))
    return etree.tostring(root)


def _change_value(random, element, others):
    element = random.choice([one for one in element.getroottree().iter("*") if _valued(one)] or [element])
    if name := random.choice(_valued(element) or [None]):
        element.set(name, value_like(random, element.get(name)))
    else:
        element.text = value_like(random, element.text or "")


def _valued(element):
    return [*element.attrib, *([None] if (element.text or "").strip() else [])]


def _add_attribute(random, element, others):
    if allowed := _schema_attributes().get(etree.QName(element).localname):
        name, values = random.choice(allowed)
        element.set(name, random.choice(values))


def _drop(random, element, others):
    if element.attrib and random.random() < 0.5:
        del element.attrib[random.choice(element.keys())]
    elif len(element):
        del element[random.randrange(len(element))]
    else:
        element.text = None


def _repeat(random, element, others):
    """Once, or more often than Python recurses and SQLite nests."""
    if element.getparent() is not None and len(etree.tostring(element.getroottree())) < 10_000:
        for _ in range(random.choice([1] * 49 + [1100])):
            element.addnext(copy.deepcopy(element))


def _graft(random, element, others):
    """Add a part that an element of this name has in another document, or put it in the place of one."""
    if parts := _parts(others).get(etree.QName(element).localname):
        if len(element) and random.random() < 0.5:
            del element[random.randrange(len(element))]
        element.append(copy.deepcopy(random.choice(parts)))


_CHANGES = [_change_value] * 4 + [_add_attribute] * 3 + [_graft] * 3 + [_drop, _repeat]


@cache
def _parts(documents):
    parts = {}
    for document in documents:
        for element in etree.fromstring(document).iter("*"):
            parts.setdefault(etree.QName(element).localname, []).extend(element.iterchildren("*"))
    return parts


@cache
def _schema_attributes():
    """Return the attributes that AWQL's schema gives each element, with values to try, so that new ones are tried."""
    schemas = [etree.parse(path) for path in sorted(SCHEMAS.glob("awql*.xsd"))]
    named = {one.get("name"): one for schema in schemas for one in schema.xpath("*[@name]") if "element" not in one.tag}

    def within(node):
        yield node
        for name in ("type", "base", "ref", "itemType"):
            if (other := named.get(node.get(name, "").rpartition(":")[2])) is not None:
                yield from within(other)
        for child in node.xpath("*[not(self::xs:element)]", namespaces=_XS):
            yield from within(child)

    def values(attribute):
        told = " ".join(f"{one.get('type')} {one.get('base')}" for one in within(attribute)).lower()
        listed = [one.get("value") for one in within(attribute) if one.tag.endswith("enumeration")]
        kinds = {"boolean": ["true", "false"], "integer|double|decimal": NUMBERS, "time|instant": TIMES}
        return listed or next((some for words, some in kinds.items() if re.search(words, told)), VALUES)

    found = {}
    for element in (one for schema in schemas for one in schema.iterfind(".//xs:element[@name]", _XS)):
        attributes = [one for one in within(element) if one.tag.endswith("}attribute") and one.get("name")]
        found.setdefault(element.get("name"), []).extend((one.get("name"), values(one)) for one in attributes)
    return found
