"""What continuous queries and geofences have in common."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from awm.continuous.events import EventLog, Sighting
from awm.continuous.fixes import Fixes, Kind
from awm.continuous.outbox import Quality
from awm.continuous.request import Subscribe
from awm.model.classes import is_a
from awm.query.conditions import ALWAYS, Condition, HasId, conjuncts


class Subscription(ABC):
    """A request, and the events that it has yielded."""

    def __init__(self, request: Subscribe, log: EventLog, quality: Quality) -> None:
        self.request = request
        self.log = log
        self.quality = quality
        self.on_change: Callable[[], None] = lambda: None
        self.left_to_test: Condition = request.where if conjuncts(request.where) else ALWAYS
        """What a fix must still meet once an index has found it in the subscription's region."""
        self._wanted: dict[Kind, bool] = {}

    def wants(self, kind: Kind) -> bool:
        """Tell whether the subscriber asked for objects of a kind, and may see them."""
        if (wanted := self._wanted.get(kind)) is None:
            allowed = self.request.privileged or not kind.private
            wanted = self._wanted[kind] = allowed and is_a(kind.class_path, self.request.types)
        return wanted

    def waiting(self) -> int:
        """Count the operations that are not yet in the log."""
        return 0

    def due_s(self) -> float:
        """Say when `transmit` will next have something to add to the log."""
        return math.inf

    def transmit(self, now_s: float) -> None:
        """Add to the log what is due, for a client that has read it all."""
        return

    @abstractmethod
    def erase(self, ids: set[str]) -> None:
        """Forget where objects that have left were."""


def meeting_conditions(fixes: Fixes, rows: Sequence[int], subscriptions: Sequence[Subscription]) -> list[bool]:
    """Tell for each pair of a row and a subscription whether the fix is of its classes and meets its condition."""
    kinds = fixes.kinds[np.array(rows, dtype=np.intp)].tolist()
    verdicts = list(map(Subscription.wants, subscriptions, kinds))
    open_pairs: defaultdict[Subscription, list[int]] = defaultdict(list)
    for pair, subscription in enumerate(subscriptions):
        if subscription.left_to_test is not ALWAYS and verdicts[pair]:
            open_pairs[subscription].append(pair)
    if open_pairs:
        objects = fixes.objects()
        for subscription, pairs in open_pairs.items():
            own, condition = [rows[pair] for pair in pairs], subscription.left_to_test
            if isinstance(condition, HasId):
                passed = list(map(condition.names, objects.locators[own]))
            else:
                passed = condition.matches(objects.take(own)).tolist()
            for pair, verdict in zip(pairs, passed, strict=True):
                verdicts[pair] = verdict
    return verdicts


def sightings_at(fixes: Fixes, rows: Iterable[int]) -> dict[int, Sighting]:
    """Make one sighting of each of these rows."""
    distinct = list(set(rows))
    return dict(zip(distinct, fixes.take(distinct).sightings(), strict=True)) if distinct else {}
