"""How long an area keeps its earlier versions."""

import math
import re
from dataclasses import replace
from time import time

from awm.errors import BadInput, quoted
from awm.model.areas import AugmentedArea, History
from awm.time.instants import LATEST_S
from spatial_model_server.stores.contract import Store, Transaction

DEFAULT_AREA = "main"
DEFAULT_KEEP_S = 90 * 86_400.0

_UNITS_S = {"s": 1, "min": 60, "h": 3_600, "d": 86_400, "w": 7 * 86_400, "y": 365.25 * 86_400}
_DURATION = re.compile(rf"([0-9]{{1,9}}(?:\.[0-9]+)?) ?({'|'.join(_UNITS_S)})")


def read_keep_s(text: str) -> float:
    """Read how long versions are kept.

    >>> read_keep_s("12h"), read_keep_s("0"), read_keep_s("forever")
    (43200.0, 0.0, inf)
    """
    if text in ("0", "forever"):
        return 0.0 if text == "0" else math.inf
    if not (found := _DURATION.fullmatch(text.strip())):
        raise BadInput(f"history is kept for a time such as 12h, 30d or 10y, 'forever' or 0, not {quoted(text)}")
    return float(found[1]) * _UNITS_S[found[2]]


def area_in(transaction: Transaction, name: str) -> AugmentedArea:
    """Return an area. A missing one is empty, and keeps its history as long as the others do."""
    for area in transaction.areas:
        if area.name == name:
            return area
    keep_s = max((area.history.keep_s for area in transaction.areas if area.history), default=DEFAULT_KEEP_S)
    return AugmentedArea("", name, history=History(keep_s))


def history_of(area: AugmentedArea) -> History:
    return area.history or History(0)


def keep_for(store: Store, keep_s: float) -> None:
    """Set how long every area of a store keeps its versions."""
    with store.writing("") as transaction:
        for area in transaction.areas or [area_in(transaction, DEFAULT_AREA)]:
            if history_of(area).keep_s != keep_s:
                transaction.describe(keeping(transaction, area, keep_s))


def keeping(transaction: Transaction, area: AugmentedArea, keep_s: float) -> AugmentedArea:
    """Return an area with another retention, and drop the versions that are past it."""
    history = replace(history_of(area), keep_s=keep_s)
    if keep_s and not area.keeps_versions:
        history = replace(history, since_s=round(time(), 6))
    return swept(transaction, replace(area, history=history))


def swept(transaction: Transaction, area: AugmentedArea) -> AugmentedArea:
    """Drop an area's versions that are past its retention, and return it with the time of its next sweep."""
    history, now_s = history_of(area), time()
    latest_s = transaction.forget(area.name, now_s - history.keep_s if history.keep_s else math.inf)
    since_s = max((one for one in (history.since_s, latest_s) if one is not None), default=None)
    waiting = history.changed_s is not None and history.changed_s > now_s - history.keep_s
    sweep_s = now_s + min(max(history.keep_s / 10, 1), 86_400) if waiting and history.keep_s < math.inf else None
    return replace(area, history=replace(history, since_s=since_s, sweep_s=sweep_s))


def changed(history: History, turn_s: float = math.inf) -> History:
    """Note that versions were ended now, and perhaps that a period will begin later."""
    now_s = time()
    sweep_s, turn_s = now_s + history.keep_s + 1, min(turn_s, history.turn_s or math.inf)
    return replace(
        history,
        changed_s=now_s + 1,  # the transaction's own time is a little later than now
        sweep_s=history.sweep_s or (sweep_s if sweep_s <= LATEST_S else None),
        turn_s=turn_s if turn_s <= LATEST_S else None,
    )
