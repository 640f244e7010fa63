"""Runs lxml's parser on documents from strangers, without letting them leave anything behind.

lxml keeps every name that a thread has parsed until that thread ends, so requests with ever new names would fill the
memory. A large document is therefore parsed in a thread that ends with it, and so are all once small ones have used up
their allowance.
"""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from lxml import etree

SAFE: dict[str, Any] = {"resolve_entities": False, "no_network": True, "load_dtd": False}
"""Every parser's options: no entity is resolved, and nothing is fetched."""

_SMALL_BYTES = 2**16
_names_kept = etree.memory_debugger.dict_size  # type: ignore[attr-defined]


class _NoTree:
    """A parser target that wants no events, so that libxml2 only checks."""

    def close(self) -> None:
        return None


class _Parsers(threading.local):
    """Making a parser costs more than parsing a query does, and threads cannot share one."""

    def __init__(self) -> None:
        self.for_trees = etree.XMLParser(**SAFE, huge_tree=True, remove_comments=True, remove_pis=True)
        self.for_checks = etree.XMLParser(**SAFE, huge_tree=True, target=_NoTree())  # type: ignore[call-overload]


_PARSERS = _Parsers()
_allowance_bytes = 32 * 2**20
"""How much more may be parsed in lasting threads, counting only the documents that bring new names."""


def tree_of(document: bytes) -> etree._Element:
    """Parse a document, or raise lxml's error."""
    global _allowance_bytes
    if len(document) > _SMALL_BYTES or _allowance_bytes <= 0:
        with ThreadPoolExecutor(1) as passing:
            return passing.submit(_parsed, document).result()
    before = _names_kept()
    try:
        return _parsed(document)
    finally:
        if _names_kept() > before:
            _allowance_bytes -= len(document)


def _parsed(document: bytes) -> etree._Element:
    root: etree._Element = etree.fromstring(document, _PARSERS.for_trees)
    return root


def fault_in(document: bytes) -> str | None:
    """Say why a registered server's document is not well formed, without building a tree."""
    parser = _PARSERS.for_checks
    try:
        etree.fromstring(document, parser)
    except etree.XMLSyntaxError as error:
        return str(error.msg)
    return next((str(entry.message) for entry in parser.error_log.filter_from_errors()), None)
