"""How long an area keeps its earlier versions."""

import math
import re
from dataclasses import replace
from time import time

import numpy as np

from awm.errors import BadInput, quoted
from awm.model.areas import AugmentedArea, History
from awm.model.objects import Mask
from awm.query.evaluation import Scan
from awm.time.instants import LATEST_S
from awm.versions.kept import STILL, Versions
from spatial_model_server.stores.contract import Store, Transaction

DEFAULT_AREA = "main"
_DAY_S = 86_400.0
DEFAULT_KEEP_S = 90 * _DAY_S

_UNITS_S = {"s": 1, "min": 60, "h": 3_600, "d": _DAY_S, "w": 7 * _DAY_S, "y": 365.25 * _DAY_S}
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


def begin_now(store: Store) -> None:
    """Say that a store has no record of earlier times, though its data may have been served then."""
    with store.writing("") as transaction:
        for area in transaction.areas:
            transaction.describe(replace(area, history=replace(history_of(area), since_s=round(time(), 6))))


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
    ends_s = (batch.known_to_s[in_area(batch, area.name)] for batch in transaction.scan_aside(Scan()))
    # A sweep gives the area a new version, so versions that expire close together go in one.
    sweep_s = min((own.min(initial=STILL) for own in ends_s), default=STILL) + history.keep_s
    sweep_s = max(float(sweep_s), now_s + min(max(history.keep_s / 10, 1), _DAY_S))
    return replace(area, history=replace(history, since_s=since_s, sweep_s=_unless_never(sweep_s)))


def in_area(versions: Versions, name: str) -> Mask:
    return np.array([own.split("/", 2)[1] == name for own in versions.objects.locators], dtype=bool)


def with_sweep(history: History) -> History:
    """Note that versions were ended now."""
    return replace(history, sweep_s=history.sweep_s or _unless_never(time() + history.keep_s + 1))


def with_turn(history: History, turn_s: float) -> History:
    """Note that a period will begin later."""
    return replace(history, turn_s=_unless_never(min(turn_s, history.turn_s or math.inf)))


def _unless_never(time_s: float) -> float | None:
    return time_s if time_s <= LATEST_S else None
