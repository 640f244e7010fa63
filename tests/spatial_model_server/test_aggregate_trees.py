from random import Random

import pytest
import shapely

from awm.model.areas import WritePolicy
from awm.model.objects import Record
from awm.statistics import tree
from spatial_model_server.analysis import statistics
from tests.support import oracle, summaries
from tests.support.worlds import fill, run, store_source


@pytest.mark.parametrize("trees", [False, True])
@pytest.mark.parametrize("place", oracle.PLACES)
async def test_a_store_equals_brute_force(tmp_path, monkeypatch, place, trees):
    if trees:
        monkeypatch.setattr(statistics, "FEWEST_FOR_A_TREE", 15)
        monkeypatch.setattr(statistics, "_share_in", lambda area, where: 1)
        monkeypatch.setattr(tree, "FAN_OUT", 2)
        monkeypatch.setattr(tree, "_TOP_ENTRIES", 1)
    random, source, things, reasons = Random(f"{place}{trees}"), store_source(tmp_path, "s"), [], []
    for area, count in {"a": 12, "main": 110, "z": 30}.items():
        fill(source.store, records := oracle.random_records(random, place, count), area)
        things += [oracle.thing(f"nexus:s/{area}/{record.id}", record) for record in records]
    for _ in range(12):
        awql, expected = summaries.random_summary(random, place, things)
        report = await run(source, awql.replace("<summarize", '<summarize explain="true"'))
        summaries.assert_same(report, expected, awql)
        reasons.append(report.facts["plan"][0]["reason"])
    assert any("R-tree" in reason for reason in reasons) == trees


async def test_a_large_window_reads_only_its_edge_and_sees_every_write(tmp_path):
    cells = [(x, y) for x in range(100) for y in range(100)]
    squares = (shapely.box(x / 1000, y / 1000, (x + 0.8) / 1000, (y + 0.8) / 1000) for x, y in cells)
    records = [Record(f"b{n}", "Building", square, {"levels": 2}) for n, square in enumerate(squares)]
    source = store_source(tmp_path, "s", records, writes=WritePolicy())

    async def asked(box):
        where = f"<where><within><box>{box}</box></within></where>"
        report = await run(source, f'<summarize explain="true">{where}<sum attribute="levels"/></summarize>')
        return report.rows[0]["sum_levels"], report.facts["plan"][0]

    levels, step = await asked("0.0005 0.0005 0.0035 0.0035")
    assert (levels, step["reason"]) == (2 * 4, "its own store")
    for _ in range(2):  # each reads a fifth
        assert (await asked("0 0 0.0199 1"))[1]["reason"] == "its own store"
    with statistics._BEHIND:
        assert "R-tree" in (await asked("0 0 0.0199 1"))[1]["reason"]
    levels, step = await asked("0.0045 0.0045 0.0955 0.0955")
    assert (levels, step["objects"]) == (2 * 90 * 90, 4 * 91)
    assert int(step["reason"].split()[0].replace(",", "")) < len(records) / 4
    await run(source, "<delete><where><id>b5050</id></where></delete>")
    assert (await asked("0.0045 0.0045 0.0955 0.0955"))[0] == 2 * 90 * 90 - 2
