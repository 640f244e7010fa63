"""Applies one write to a store, once."""

from dataclasses import dataclass
from time import time

import msgspec

from awm.errors import Conflict, Forbidden, quoted
from awm.model import locators
from awm.model.answers import Receipt
from awm.model.areas import WritePolicy
from awm.model.classes import check_types, name_of
from awm.model.objects import DECODED, Objects, Record
from awm.query import changes
from awm.query.evaluation import all_matches, matching, scan_for
from awm.query.retries import NO_OBJECT, REMEMBERED_S
from awm.query.tree import Change, Delete, Insert, Portion, Select, Update
from awm.versions import timeline
from spatial_model_server.history.retention import DEFAULT_AREA
from spatial_model_server.history.rewriting import Rewrite, standing
from spatial_model_server.stores.contract import Memo, Snapshot, Transaction


class _Remembered(msgspec.Struct):
    digest: str | None
    receipt: Receipt


def known_receipt(snapshot: Snapshot, change: Change) -> Receipt | None:
    """Return the receipt of a write that needs no writing: it was applied before, or only asks whether one was."""
    if (once := change.once) and (memo := next(iter(snapshot.memos(once.key)), None)):
        remembered = msgspec.json.decode(memo.content, type=_Remembered)
        if remembered.digest != once.digest:
            raise Conflict(f"the key {quoted(once.key)} was used for another write; nothing was changed")
        return remembered.receipt
    return Receipt("deleted", ()) if isinstance(change, Delete) and change.where == NO_OBJECT else None


@dataclass(frozen=True)
class Writer:
    """Writes within one transaction."""

    transaction: Transaction
    server: str
    policy: WritePolicy

    def write(self, change: Change) -> Receipt:
        """Apply a change, unless its key shows that it was applied before. Key and change are committed together."""
        if receipt := known_receipt(self.transaction, change):
            return receipt
        receipt = self._insert(change) if isinstance(change, Insert) else self._change(change)
        if change.once and receipt.locators:
            self.transaction.forget_memos(time() - REMEMBERED_S)
            content = msgspec.json.encode(_Remembered(change.once.digest, receipt))
            self.transaction.remember(Memo(change.once.key, time(), content))
        return receipt

    def _insert(self, insert: Insert) -> Receipt:
        records = changes.ready_to_insert(insert.records)
        homes = {record.id: insert.area or self._home(record) for record in records}
        records = [self._accepted(r)._replace(id=locators.locator(self.server, homes[r.id], r.id)) for r in records]
        rewrite = Rewrite(self.transaction, {record.id for record in records})
        timelines = dict(rewrite.timelines)
        for record in records:
            held = timelines.get(record.id, [])
            if any(timeline.overlap(record, other) for other in held if not timeline.is_mark(other.attributes)):
                _, area, own_id = locators.split(record.id)
                when = "" if record.id in rewrite.present else ", in an earlier period; give this one a later validFrom"
                raise Conflict(f"area {area!r} already holds an object with the id {quoted(own_id)}{when}")
            timelines[record.id] = [*held, record]
        rewrite.apply(timelines)
        return Receipt("inserted", tuple(record.id for record in records))

    def _home(self, record: Record) -> str:
        areas = self.transaction.areas
        if len(areas) < 2:
            return areas[0].name if areas else DEFAULT_AREA
        return min(areas, key=lambda area: changes.misfit(area, record)).name

    def _change(self, change: Update | Delete) -> Receipt:
        areas = [area.with_past if change.portion else area for area in self.transaction.areas]
        check_types(change.types, (path for area in areas for path in area.classes or ()))
        if isinstance(change, Update):
            change = changes.ready_to_update(change)
        matches = Objects.concat(list(all_matches(self.transaction, Select(change.types, change.where))))
        if change.portion:
            changed = self._change_portion(change, change.portion, matches)
        else:
            rewrite, changed = Rewrite(self.transaction, set(matches.locators), matches), list(matches.locators)
            rewrite.apply({own: self._whole(change, rewrite.present[own], rewrite.timelines[own]) for own in changed})
        return Receipt("deleted" if isinstance(change, Delete) else "updated", tuple(changed))

    def _whole(self, change: Update | Delete, present: Record, periods: list[Record]) -> list[Record]:
        """Without a date, an update corrects the present period, and a delete takes back the whole object."""
        if isinstance(change, Delete):
            return []
        return [self._accepted(changes.updated(record, change)) if record is present else record for record in periods]

    def _change_portion(self, change: Update | Delete, portion: Portion, present: Objects) -> list[str]:
        """Change every period that matches, as far as it lies in the portion."""
        query = Select(change.types, change.where)
        wanted = set(present.locators)
        for batch in standing(self.transaction, scan_for(query, DECODED)):
            wanted.update(matching(batch.objects, query).locators)
        rewrite = Rewrite(self.transaction, wanted)
        records = [
            one for own in rewrite.timelines.values() for one in own if timeline.concerns(one.attributes, portion)
        ]
        if not records:
            return []
        held = Objects.of(records)
        picked = held.of_types(change.types) & change.where.matches(held)
        hit = {id(record): record.id for record, matches in zip(records, picked, strict=True) if matches}
        rewrite.apply(
            {
                own: [new for old in periods for new in (self._cut(change, portion, old) if id(old) in hit else [old])]
                for own, periods in rewrite.timelines.items()
            }
        )
        return sorted(set(hit.values()))

    def _cut(self, change: Update | Delete, portion: Portion, record: Record) -> list[Record]:
        if isinstance(change, Delete):
            return timeline.without(record, portion)
        within, outside = timeline.split(record, portion)
        updated = self._accepted(changes.updated(within, change))
        return [record] if updated is within else [updated, *outside]

    def _accepted(self, record: Record) -> Record:
        if not self.policy.accepts(record):
            own_id = locators.split(record.id).id if locators.parse(record.id) else record.id
            what = f"{name_of(record.class_path)} {quoted(own_id)}"
            raise Forbidden(f"server {self.server!r} takes only {self.policy}, not the {what}")
        return record
