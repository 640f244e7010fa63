"""What the passing of time alone changes in a store: dated changes take effect, and old versions are dropped."""

import logging
import math
import threading
from collections.abc import Iterable
from dataclasses import replace
from time import monotonic, time

from awm.errors import NexusError
from awm.model.areas import AugmentedArea, History
from awm.versions.periods import periods_of
from spatial_model_server.history import retention
from spatial_model_server.history.rewriting import Rewrite, standing_in
from spatial_model_server.stores.contract import Store, Transaction

_LONGEST_WAIT_S = 1.0
_AFTER_FAILURE_S = 60.0

_log = logging.getLogger("nexus")


def is_due(areas: Iterable[AugmentedArea]) -> bool:
    now_s = time()
    return any(min(_turn_s(area.history), _sweep_s(area.history)) <= now_s for area in areas)


def _turn_s(history: History | None) -> float:
    return (history and history.turn_s) or math.inf


def _sweep_s(history: History | None) -> float:
    return (history and history.sweep_s) or math.inf


class Upkeep:
    """Keeps a store up when a request finds that due. A request waits for it only briefly."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self._not_before = 0.0
        self._wait_until = 0.0

    def attend(self, store: Store) -> None:
        with self._lock:
            if not (self._thread and self._thread.is_alive()) and monotonic() >= self._not_before:
                self._thread = threading.Thread(target=self._run, args=[store], name="upkeep", daemon=True)
                self._thread.start()
                self._wait_until = monotonic() + _LONGEST_WAIT_S
        if self._thread:
            self._thread.join(max(self._wait_until - monotonic(), 0))

    def _run(self, store: Store) -> None:
        try:
            with store.writing("own") as transaction:
                _keep_up(transaction)
        except NexusError as error:
            self._not_before = monotonic() + _AFTER_FAILURE_S
            _log.warning("cannot bring the store's history up to date: %s", error)


def _keep_up(transaction: Transaction) -> None:
    now_s = time()
    if turning := [area for area in transaction.areas if _turn_s(area.history) <= now_s]:
        rewrite = Rewrite(transaction, {locator for area in turning for locator in _waiting(transaction, area)})
        for area in turning:
            transaction.describe(replace(area, history=replace(retention.history_of(area), turn_s=None)))
        rewrite.apply(rewrite.timelines)
    for area in transaction.areas:
        if _sweep_s(area.history) <= now_s:
            transaction.describe(retention.swept(transaction, area))


def _waiting(transaction: Transaction, area: AugmentedArea) -> Iterable[str]:
    """Yield the objects with a period that had not begun when the area was last kept up."""
    for batch in standing_in(transaction, area.name):
        yield from batch.objects.locators[periods_of(batch.objects.attributes)[:, 0] >= _turn_s(area.history)]
