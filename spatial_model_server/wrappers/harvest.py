"""Reads every feature that matches a request, or fails. A service's word that it has sent them all is checked."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from awm.errors import SourceFailed, TooLarge
from awm.geometry.boxes import Box
from awm.model.objects import Record
from spatial_model_server.readers.contract import Tally
from spatial_model_server.wrappers.contract import MOST_FEATURES, Ask, ColumnTest, Refused
from spatial_model_server.wrappers.layer import Layer, Page, bounds_of, digest

_SMALLEST_BOX_DEGREES = 1e-5
_SHARED_ID = re.compile(r"\+[0-9a-f]{16}$")


class Crowded(Exception):
    """A box holds more than its reader has use for."""


class _Verdict(Enum):
    WHOLE = auto()
    DOUBTFUL = auto()
    """Nothing says that there is more, but the page is as long as a cap on features might be."""
    SHORT = auto()


class Harvest:
    """Gathers features, each once. `go_on` raises when the time is up. Beyond `enough`, it gives up."""

    def __init__(self, layer: Layer, go_on: Callable[[], None], unreadable: Tally, enough: float = np.inf) -> None:
        self._enough, self._total = enough, 0
        self._layer, self._go_on, self._unreadable = layer, go_on, unreadable
        self.records: dict[str, Record] = {}

    def by_ids(self, ids: Sequence[str]) -> None:
        feed = self._layer.feed
        ids = list(dict.fromkeys(_SHARED_ID.sub("", one) for one in ids))
        step = min(feed.ids_per_request, feed.page_size)
        for start in range(0, len(ids), step):
            self._page(Ask(feed.page_size, ids=tuple(ids[start : start + step])))
        # A cap may cut such an answer too, so those that are missing are asked for until no more come.
        missing = [one for one in ids if one not in self.records]
        if step > 1 and not feed.is_exact and 0 < len(missing) < len(ids):
            self.by_ids(missing)

    def in_box(self, box: Box | None, tests: tuple[ColumnTest, ...], *, paging: bool = True) -> None:
        """Follow the pages. Where they fall short or repeat, halve the box until one page holds each part."""
        ask = self._ask(box, tests)
        first, verdict = self._drain(ask, paging)
        if verdict is _Verdict.WHOLE:
            return
        halves = self._halves(box or self._layer.domain, first)
        if verdict is _Verdict.DOUBTFUL:
            known = {record.id for record in first.records}
            pages = (self._page(self._ask(half, tests)) for half in halves)
            if all(record.id in known for page in pages for record in page.records):
                return
        if not halves:
            raise SourceFailed(
                f"the service sends only a part of {self._layer.feed.name}, and neither pages nor boxes give the rest"
            )
        for half in halves:
            self.in_box(half, tests, paging=False)

    def _ask(self, box: Box | None, tests: tuple[ColumnTest, ...]) -> Ask:
        layer = self._layer
        return Ask(layer.feed.page_size, layer.bounds_for(box) if box and layer.habits.takes_boxes else None, tests)

    def _drain(self, ask: Ask, paging: bool) -> tuple[Page, _Verdict]:
        feed = self._layer.feed
        first = page = self._page(ask)
        sent, seen, starts, total = page.size, {record.id for record in page.records}, {ask.start}, page.total
        while True:
            # A page that is longer than was asked for was not cut by the limit.
            is_full = page.size == feed.page_size and (total is None or page is first)
            lacks = total is not None and sent < total
            offset = sent if feed.takes_offsets and page.size and (lacks or is_full) else None
            if (start := page.next or offset) is None or not paging or start in starts:
                break
            starts.add(start)
            try:
                page = self._page(replace(ask, start=start))
            except Refused:  # GeoServer cannot page without a primary key, and MapServer links past its last page
                return first, _Verdict.WHOLE if total is not None and first.size < total <= sent else _Verdict.SHORT
            ids = {record.id for record in page.records}
            if not seen.isdisjoint(ids) or (page.size and None not in (total, page.total) and page.total != total):
                return first, _Verdict.SHORT  # the order is not total, or the data changed meanwhile
            sent, total = sent + page.size, page.total if total is None and page.size else total
            seen |= ids
        is_counted = total is not None and sent >= total
        if lacks or (not is_counted and (page.next or (is_full and not paging))):
            return first, _Verdict.SHORT
        is_long = sent == first.size > 0 and 2 * sent >= self._layer.largest_page
        is_sure = feed.is_exact or (is_counted and sent < feed.page_size)
        if is_full and not feed.takes_offsets and not is_counted and page is first:
            return first, _Verdict.DOUBTFUL if self._layer.habits.takes_boxes else _Verdict.SHORT
        return first, _Verdict.DOUBTFUL if is_long and not is_sure else _Verdict.WHOLE

    def _page(self, ask: Ask) -> Page:
        self._go_on()
        if max(len(self.records), self._total) > self._enough:
            raise Crowded
        page = self._layer.page(ask)
        self._total = page.total or 0
        self._unreadable.include(page.unreadable)
        self._keep(page.records)
        if max(len(self.records), page.size, page.total or 0) > MOST_FEATURES:
            if self._enough < MOST_FEATURES:
                raise Crowded
            raise TooLarge(
                f"over {MOST_FEATURES:,} features of {self._layer.feed.name} would have to be read; "
                "ask for a smaller region"
            )
        return page

    def _keep(self, records: Iterable[Record]) -> None:
        for record in records:
            if (known := self.records.setdefault(record.id, record)) is not record and known != record:
                other = f"{record.id}+{digest(record)}"  # two features share an id
                self.records[other] = record._replace(id=other)

    def _halves(self, box: Box, page: Page) -> list[Box]:
        """Cut through the middle of the page's features, or else of the box."""
        low, high = np.array(box[:2], dtype=float), np.array(box[2:], dtype=float)
        if not self._layer.habits.takes_boxes or (high - low).max() < _SMALLEST_BOX_DEGREES:
            return []
        bounds = bounds_of(page.records)
        centres = (bounds[:, :2] + bounds[:, 2:]) / 2
        centres = centres[((centres > low) & (centres < high)).all(axis=1)]
        if not len(centres) or np.ptp(centres, axis=0).max() < _SMALLEST_BOX_DEGREES:
            centres = np.array([low, high])
        axis = int(np.ptp(centres, axis=0).argmax())
        cut = float(centres[:, axis].mean())
        if axis == 0:
            return [box._replace(east=cut), box._replace(west=cut)]
        return [box._replace(north=cut), box._replace(south=cut)]
