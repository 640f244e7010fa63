"""Gives each object of a load an id that no other has, and that the file's next version will give it again."""

from collections import Counter
from collections.abc import Callable
from hashlib import blake2b

import msgspec
import shapely

from awm.model.objects import Record, column_of
from spatial_model_server.readers.contract import Position, Report

_REPEATED = "id used before, so a number was added"


class OwnIds:
    """`taken` tells which of some ids the earlier batches have used."""

    def __init__(self, taken: Callable[[set[str]], set[str]], report: Report) -> None:
        self._taken = taken
        self._report = report
        self._repeats: Counter[str] = Counter()

    def distinct(self, records: list[Record], *, lasting: bool) -> list[Record]:
        """Keep an object whose id came before, under that id with a number.

        With `lasting`, one that has only its place in the file is named after its geometry, which stays when
        rows are added, sorted or edited.
        """
        unnamed = [n for n, record in enumerate(records) if isinstance(record.id, Position)]
        ids = [record.id for record in records]
        if lasting and unnamed:
            shapes = shapely.to_wkb(column_of([records[n].geometry for n in unnamed]), byte_order=1)
            for n, wkb in zip(unnamed, shapes, strict=True):
                ids[n] = _digest(wkb)
        wanted = set(ids)
        used = self._taken(wanted)
        if not used and len(wanted) == len(ids) and not unnamed:
            return records
        kept = []
        for own_id, record in zip(ids, records, strict=True):
            if own_id in used:
                own_id = self._another(own_id, record, wanted, lasting)
                wanted.add(own_id)
            used.add(own_id)
            kept.append(Record(str(own_id), *record[1:]))
        return kept

    def _another(self, own_id: str, record: Record, wanted: set[str], lasting: bool) -> str:
        if not isinstance(record.id, Position):
            self._report.repaired.add(_REPEATED, own_id)
        elif lasting:  # the second shop at one address
            own_id = _digest(own_id.encode() + msgspec.json.encode(record.attributes, order="sorted"))
        candidate = own_id
        while candidate in wanted or self._taken({candidate}):
            self._repeats[own_id] += 1
            candidate = f"{own_id}.{self._repeats[own_id] + 1}"
        return candidate


def _digest(content: bytes) -> str:
    return blake2b(content, digest_size=7).hexdigest()
