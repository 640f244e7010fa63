"""Reads AWML documents, from Nexus or from anyone else."""

from typing import cast, get_args

import numpy as np

from awm.errors import BadInput, suggest
from awm.formats import xml
from awm.formats.content import REPRESENTATION, read_content, read_value
from awm.formats.xml import Element
from awm.model import locators
from awm.model.answers import Answer, Receipt, SourceStatus, Status
from awm.model.classes import STANDARD, class_path
from awm.model.objects import Conflict, Fusion, Objects, Record, Representation
from awm.model.values import as_number

_GML_ID = f"{{{xml.GML}}}id"


def read_object(element: Element, *, any_class: bool = False) -> Record:
    """Read one object, with the id that it has in its provider's data, or an empty one.

    With `any_class`, an element that is no standard class names an extended one. Otherwise it is refused.
    """
    name = xml.name_of(element)
    with xml.at(element):
        if name not in STANDARD and not any_class:
            advice = suggest(name, STANDARD) or f'; derive it like <StaticObject class="{name}">'
            raise BadInput(f"<{name}> is not a standard class{advice}")
        path = class_path(f"{name}/{extended}" if (extended := element.get("class")) else name)
        locator = locators.parse(element.get("locator", ""))
        own_id = locators.split(locator).id if locator else element.get("id") or element.get(_GML_ID, "")
        return Record(own_id, path, *read_content(element, path))


def read_answer(document: bytes, unnamed_prefix: str) -> Answer:
    """Read an answer. An object without a locator gets one that starts with `unnamed_prefix`."""
    root = xml.parse(document)
    if xml.name_of(root) != "awml":
        raise BadInput(f"the document is <{xml.name_of(root)}>, not <awml>")
    xml.check_depth(root)
    elements = root.findall("{*}member/*")
    objects = Objects.of(_located(element, unnamed_prefix) for element in elements)
    if any(fusions := [_fusion(element) for element in elements]):
        objects = objects.with_fusions(fusions)
    distances = [as_number(element.get("distance_m", "")) for element in elements]
    if distances and None not in distances:
        objects = objects.with_distances(np.array(distances, dtype=float))
    sources = [_source(element) for element in root.iterfind("{*}sources/{*}source")]
    if not xml.flag(root, "complete", default=True) and not any(source.missing for source in sources):
        sources.append(SourceStatus(locators.split(unnamed_prefix).server, "partial", "its answer is incomplete"))
    return Answer(objects, tuple(sources), root.get("next") or None, None, as_number(root.get("valid_within_m", "")))


def _located(element: Element, unnamed_prefix: str) -> Record:
    record = read_object(element, any_class=True)
    if not record.id:
        raise BadInput("an object has no gml:id", line=element.sourceline)
    locator = locators.parse(element.get("locator", ""))
    return record._replace(id=locator or unnamed_prefix + locators.encode_id(record.id))


def _fusion(element: Element) -> Fusion | None:
    representations = []
    origins: dict[str, str] = {}
    conflicts: dict[str, tuple[Conflict, ...]] = {}
    for child in element.iterchildren(f"{{{xml.AWML}}}{REPRESENTATION}"):
        if locator := locators.parse(child.get("locator", "")):
            representations.append(Representation(locator, class_path(child.get("class") or xml.name_of(element))))
            origins |= {given.text or "": locator for given in child.iterchildren("{*}gave")}
            for lost in child.iterchildren("{*}conflict"):
                name = lost.get("attribute", "")
                value = read_value(lost.text or "", "json", name)
                conflicts[name] = (*conflicts.get(name, ()), Conflict(locator, value))
    return Fusion(tuple(representations), origins, conflicts) if len(representations) > 1 else None


def _source(element: Element) -> SourceStatus:
    status = element.get("status", "ok")
    known = cast(Status, status) if status in get_args(Status) else "failed"
    return SourceStatus(element.get("name", ""), known, *map(element.get, ("message", "version", "attribution")))


def read_receipt(document: bytes) -> Receipt:
    """Read the reply to a write."""
    root = xml.parse(document)
    for action in ("inserted", "updated", "deleted"):
        if root.get(action) is not None:
            return Receipt(action, tuple(xml.required(child, "locator") for child in root))
    raise BadInput(f"the document is <{xml.name_of(root)}>, not a receipt")
