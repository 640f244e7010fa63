"""Follows a GML file's links to its own elements, which may lie anywhere before or after the link."""

import sqlite3
from pathlib import Path

from lxml import etree

from awm.formats import xml
from awm.formats.xml import Element
from spatial_model_server.readers.contract import Report
from spatial_model_server.readers.gml.features import Features, id_of

_LINKS = etree.XPath("descendant-or-self::*/@*[local-name() = 'href'][starts-with(., '#')]", smart_strings=False)


class Links:
    """Looks in the current feature first. Only a link that leaves its feature makes it index the file, on disk."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._feature: Element | None = None
        self._own: dict[str, Element] | None = None
        self._index: sqlite3.Connection | None = None

    def enter(self, feature: Element) -> None:
        self._feature, self._own = feature, None

    def follow(self, link: str) -> Element | None:
        if self._feature is None or not link.startswith("#"):
            return None
        if self._own is None:
            self._own = _by_link(self._feature)
        if link in self._own:
            return self._own[link]
        self._index = self._index or self._indexed()
        found = self._index.execute("SELECT xml FROM targets WHERE link = ?", (link,)).fetchone()
        if found is None:
            return None
        target = xml.parse(found[0])
        self._own = _by_link(target) | self._own
        return target

    def close(self) -> None:
        if self._index:
            self._index.close()

    def _indexed(self) -> sqlite3.Connection:
        wanted: set[str] = set()
        for feature in Features(self._path, Report(), loose=True):
            if links := _LINKS(feature):
                wanted |= set(links) - _by_link(feature).keys()
        index = sqlite3.connect("")  # a temporary file, which SQLite removes
        index.execute("CREATE TABLE targets (link TEXT PRIMARY KEY, xml BLOB NOT NULL)")
        for feature in Features(self._path, Report(), loose=True):
            own = _by_link(feature)
            shared = own.keys() & wanted
            # What a shared element links to within its own feature is needed with it.
            waiting = list(shared)
            while waiting:
                more = set(_LINKS(own[waiting.pop()])) & own.keys() - shared
                shared |= more
                waiting += more
            index.executemany("INSERT OR IGNORE INTO targets VALUES (?, ?)", [(k, _alone(own[k])) for k in shared])
        return index


def _by_link(feature: Element) -> dict[str, Element]:
    return {f"#{own}": element for element in feature.iter() if element.keys() and (own := id_of(element))}


def _alone(element: Element) -> bytes:
    """Write an element with what it inherits."""
    for ancestor in element.iterancestors():
        for name in ("srsName", "srsDimension"):
            if element.get(name) is None and (value := ancestor.get(name)):
                element.set(name, value)
    return etree.tostring(element, with_tail=False)
