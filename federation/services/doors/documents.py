"""What the XML documents of WFS and WMS have in common."""

from collections.abc import Mapping

from fastapi import Response

from awm.formats import xml
from awm.formats.awml_writer import DECLARATION

XLINK = "http://www.w3.org/1999/xlink"
XSI = "http://www.w3.org/2001/XMLSchema-instance"
SCHEMAS = "http://schemas.opengis.net"
ABOUT = "The objects of every server that is registered at this Nexus node, with duplicates fused."


def text(name: str, value: object) -> str:
    """Write an element that holds text."""
    return xml.tag(name, xml.escape(str(value)))


def element(name: str, attributes: Mapping[str, object], *children: str) -> str:
    """Write an element whose attributes have prefixes."""
    return xml.tag(name, "".join(children), **attributes)


def xml_response(root: str, status: int = 200, media_type: str = "text/xml") -> Response:
    return Response(f"{DECLARATION}{root}\n", status, media_type=media_type)
