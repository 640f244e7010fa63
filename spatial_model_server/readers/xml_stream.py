"""Parses an XML file of any size piece by piece."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lxml import etree

from awm.errors import BadInput
from awm.formats import xml
from awm.formats.xml import Element
from spatial_model_server.readers.contract import Report
from spatial_model_server.readers.decoding import start_of
from spatial_model_server.readers.formats import xml_root

CHUNK_BYTES = 2**17


def growing_tree(path: Path, report: Report, *, blanks: bool = True) -> Iterator[tuple[Element, bool]]:
    """Yield the root each time more has been parsed, and whether the document is whole by now.

    The caller takes what is finished, which is everything but each last child, and deletes it. That costs far
    less than an event for each element.
    """
    options: dict[str, Any] = {"huge_tree": True, "remove_comments": True, "remove_pis": True, "collect_ids": False}
    tag = f"{{*}}{xml_root(start_of(path)) or '*'}"
    parser = etree.XMLPullParser(("start",), tag=tag, remove_blank_text=not blanks, **options, **xml.SAFE)
    root, size = None, path.stat().st_size
    try:
        with path.open("rb") as file:
            while chunk := file.read(CHUNK_BYTES):
                parser.feed(chunk)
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


def _checked(element: Any, path: Path) -> Any:
    declarations = element.getroottree().docinfo.internalDTD
    if declarations is not None and declarations.entities():
        raise BadInput(f"{path.name} declares entities, which are never resolved; write their text in their place")
    return element
