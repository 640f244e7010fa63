"""Writes the answers to GetFeature and GetPropertyValue."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from awm.formats.awml_writer import DECLARATION
from federation.services.doors.documents import element
from federation.services.doors.parameters import Addresses
from federation.services.doors.wfs.capabilities import NAMESPACES, SCHEMA_LOCATION, VERSIONS
from federation.services.doors.wfs.schema import NAMESPACE


@dataclass(frozen=True)
class Paging:
    """Where a page lies in its result."""

    matched: int | None = None
    next: str | None = None
    previous: str | None = None


def schema_location(addresses: Addresses, type_names: Iterable[str]) -> str:
    request = {"service": "WFS", "version": VERSIONS[0], "request": "DescribeFeatureType"}
    described = addresses.to("/wfs", {**request, "typeNames": ",".join(type_names) or None})
    return f"{SCHEMA_LOCATION} {NAMESPACE} {described}"


def write_collection(
    members: Sequence[bytes], paging: Paging, location: str, root: str = "FeatureCollection"
) -> list[bytes]:
    """Return a collection in pieces to be joined."""
    attributes = {
        **NAMESPACES,
        "xsi:schemaLocation": location,
        "timeStamp": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        "numberMatched": "unknown" if paging.matched is None else paging.matched,
        "numberReturned": len(members),
        "next": paging.next,
        "previous": paging.previous,
    }
    start = DECLARATION + element(f"wfs:{root}", attributes).removesuffix("/>") + ">\n"
    body = [b"<wfs:member>", b"", b"</wfs:member>\n"] * len(members)
    body[1::3] = members
    return [start.encode(), *body, f"</wfs:{root}>\n".encode()]


def write_alone(feature: bytes, location: str) -> bytes:
    """Write a feature as a document of its own."""
    declarations = element("a", {**NAMESPACES, "xsi:schemaLocation": location})[2:-2].encode()
    return DECLARATION.encode() + feature.replace(b" ", declarations + b" ", 1) + b"\n"


def values_of(features: Iterable[bytes]) -> list[bytes]:
    """Return what is inside the one property that each of these features has."""
    found = (re.fullmatch(rb"<[^>]+><[^>]+>(.*)</[^>]+></[^>]+>", feature, re.DOTALL) for feature in features)
    return [value[1] if value else b"" for value in found]
