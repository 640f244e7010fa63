"""The index and the cache of rows never change an answer."""

import numpy as np
import pytest
from shapely import Point

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.model.areas import WritePolicy
from awm.model.objects import Record
from spatial_model_server.stores import packed_tree, row_cache
from spatial_model_server.stores.packed_tree import PackedTree
from tests.support.worlds import ids, run, store_source


@pytest.mark.parametrize("count", [0, 1, 63, 64, 65, 5_000])
@pytest.mark.parametrize("few_leaves", [0, 4_096])
def test_the_tree_finds_what_comparing_all_bounds_finds(count, few_leaves, monkeypatch):
    monkeypatch.setattr(packed_tree, "_FEW_LEAVES", few_leaves)
    random = np.random.default_rng(count)
    corners = random.integers(0, 50, (count, 2))
    bounds = np.hstack([corners, corners + random.integers(0, 4, (count, 2))]).astype(float)
    tree = PackedTree(bounds)
    for windows in (0, 1, 1, 1, 2, 3):
        region = [Box(*at, *(at + random.integers(0, 20, 2))) for at in random.integers(0, 40, (windows, 2))]
        assert tree.meeting(region).tolist() == np.flatnonzero(boxes.meeting(bounds, region)).tolist()


@pytest.mark.parametrize("budget_bytes", [0, 3_000, 10**6])
async def test_writes_show_through_a_cache_of_any_size(tmp_path, monkeypatch, budget_bytes):
    monkeypatch.setattr(row_cache, "BUDGET_BYTES", budget_bytes)
    shops = [Record(f"s{n}", "Shop", Point(24 + n / 100, 60), {"name": "old"}) for n in range(10)]
    source = store_source(tmp_path, "city", shops, writes=WritePolicy())
    with source.store.reading("city") as snapshot:
        list(snapshot.warm())
    await run(source, "<delete><where><id>s3</id></where></delete>")
    await run(source, '<update><where><id>s4</id></where><set attribute="name">new</set></update>')
    assert await ids(source, "<select/>") == [f"s{n}" for n in range(10) if n != 3]
    assert await ids(source, '<select><where><equal attribute="name">new</equal></where></select>') == ["s4"]
