"""Parses an XML file of any size piece by piece."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

from lxml import etree

from awm.errors import BadInput
from awm.formats import xml
from awm.formats.parsers import SAFE
from awm.formats.xml import Element
from spatial_model_server.readers.contract import Report
from spatial_model_server.readers.decoding import start_of
from spatial_model_server.readers.formats import xml_root

CHUNK_BYTES = 2**17

_PROLOG = rb"(?:\s|<\?.*?\?>|<!--.*?-->)*+"
_ATTRIBUTES = rb"""(?:\s+[^\s=>]+\s*=\s*(?:"[^"]*"|'[^']*'))*+"""
_ROOT_TAG = re.compile(rb"%s<[^\s/>!]+(%s)\s*>" % (_PROLOG, _ATTRIBUTES), re.DOTALL)
_NAMESPACE = re.compile(rb"""(\sxmlns(?::[^\s=]+)?\s*=\s*)(["'])([^\n]*?)\2""")
_OFTEN_UNDECLARED = {b"xsi": b"http://www.w3.org/2001/XMLSchema-instance", b"xlink": b"http://www.w3.org/1999/xlink"}


def growing_tree(path: Path, report: Report, *, blanks: bool = True) -> Iterator[tuple[Element, bool]]:
    """Yield the root each time more has been parsed, and whether the document is whole by now.

    The caller takes what is finished, which is everything but each last child, and deletes it. That costs far
    less than an event for each element.
    """
    options: dict[str, Any] = {"huge_tree": True, "remove_comments": True, "remove_pis": True, "collect_ids": False}
    tag = f"{{*}}{xml_root(start_of(path)) or '*'}"
    parser = etree.XMLPullParser(("start",), tag=tag, remove_blank_text=not blanks, **options, **SAFE)
    root, size = None, path.stat().st_size
    try:
        with path.open("rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                parser.feed(_mended(chunk) if file.tell() == len(chunk) else chunk)
                for _, element in parser.read_events():
                    root = _checked(element, path) if root is None else root
                report.share_read = file.tell() / size
                if root is not None and file.tell() < size:
                    yield root.getroottree().getroot(), False
        whole = parser.close()
    except etree.XMLSyntaxError as error:
        problem = xml.syntax_error(error)
        raise BadInput(f"{path.name} is {problem.message}", line=problem.line) from None
    yield _checked(whole, path), True


def _mended(start: bytes) -> bytes:
    """Mend what other readers let pass: xsi:nil without its namespace, and a namespace with spaces or accents."""
    if not (root := _ROOT_TAG.match(start)):
        return start
    own = _NAMESPACE.sub(lambda it: it[1] + it[2] + quote(it[3], ":/?#@!$&()*+,;=%").encode() + it[2], root[1])
    own += b"".join(b' xmlns:%s="%s"' % one for one in _OFTEN_UNDECLARED.items() if b"xmlns:" + one[0] not in own)
    return start[: root.start(1)] + own + start[root.end(1) :]


def _checked(element: Any, path: Path) -> Any:
    declarations = element.getroottree().docinfo.internalDTD
    if declarations is not None and declarations.entities():
        raise BadInput(f"{path.name} declares entities, which are never resolved; write their text in their place")
    return element
