"""The index and the cache of rows never change an answer."""

from threading import Event

import numpy as np
import pytest
from shapely import Point

from awm.formats.awml_writer import member_pieces
from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.model.areas import WritePolicy
from awm.model.objects import START_TAGS, Column, Record
from awm.query.evaluation import Scan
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


def test_the_tree_finds_a_point_with_a_window_that_is_only_that_point():
    points = np.random.default_rng(1).uniform(-180, 180, (65, 2)).round(7)
    for some in (points, points[:1]):
        tree = PackedTree(np.tile(some, 2))
        assert [tree.meeting([Box(*at, *at)]).tolist() for at in some.tolist()] == [[n] for n in range(len(some))]


def test_ready_start_tags_are_those_that_would_be_written(tmp_path):
    records = [Record("a b", "Shop/Kiosk", Point(24, 60), {}), Record("c_d.e", "Museum", Point(24, 61), {})]
    source = store_source(tmp_path, "city", records)

    def members():
        with source.store.reading("city") as snapshot:
            (objects,) = snapshot.scan(Scan(columns=frozenset({Column.AWML})))
            return objects.holds([START_TAGS]), member_pieces(objects)

    was_ready, written = members()
    source.store.warm("city", Event())
    assert not was_ready and members() == (True, written)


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
