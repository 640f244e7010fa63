"""Lists the versions of a store's objects."""

import asyncio
from dataclasses import replace

from awm.model.objects import DECODED
from awm.model.reports import Report
from awm.query.evaluation import scan_for
from awm.query.tree import AsOf
from awm.time.instants import iso
from awm.versions.history import ListVersions, Row, key_of, rows_of
from spatial_model_server.history.past import all_versions
from spatial_model_server.source import StoreSource


async def _history(source: StoreSource, question: ListVersions) -> Report:
    return await asyncio.to_thread(_listed, source, question)


def _listed(source: StoreSource, question: ListVersions) -> Report:
    query, after = question.select(question.types, question.where), question.after
    # A scan starts after a locator, and the page before may have ended among that object's versions.
    scan = replace(scan_for(query, DECODED), after=after[0][:-1] or None, expected=question.page_size + 1)
    rows: list[Row] = []
    with source.reading() as snapshot:
        areas = [area.with_past for area in snapshot.areas]
        source.check_types(areas, query.types)
        for batch in all_versions(snapshot, scan, question.as_of or AsOf()):
            if len(rows) > question.page_size and batch.objects.locators[0] > rows[question.page_size]["id"]:
                break
            batch = batch.take(batch.objects.of_types(query.types) & query.where.matches(batch.objects))
            rows += [row for row in rows_of(batch) if key_of(row) > after] if len(batch) else []
        status = source.status(snapshot.version, areas, query)
    since = [(area.name, area.history.since_s) for area in areas if area.history and area.history.since_s]
    forgotten = "; ".join(f"area {name!r} has its versions since {iso(since_s)}" for name, since_s in since)
    return question.page(rows, (replace(status, message=status.message or forgotten or None),))


ANSWERS = {ListVersions: _history}
