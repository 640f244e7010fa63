"""A real MapServer, wrapped."""

from random import Random

import pytest
import shapely

from awm.geometry.crs import parse_crs
from tests.support import oracle, peers
from tests.support.source_contract import SourceContract
from tests.support.worlds import ids, run
from tests.support.wrapped import BY_SORT, Wrapping, with_sorts, write_features

PREFIX = "nexus:w/things/things."
TYPED = '"gml_rank_type" "Integer" "gml_open_type" "Boolean"'


@pytest.fixture(scope="module")
def publish(tmp_path_factory):
    with peers.mapserver(tmp_path_factory.mktemp("ms")) as publishing:
        yield publishing


def polygons(seed):
    return [one for one in oracle.random_records(Random(seed), "helsinki", 180) if one.geometry.area]


def rounded_extent(records):
    return shapely.total_bounds([record.geometry for record in records]).round(2)


class TestWfs2(SourceContract, Wrapping):
    version, cap = "2.0.0", 100

    @pytest.fixture
    def make(self, publish, wrap):
        async def made(records):
            data = peers.inline(with_sorts(records), ("name", "rank", "open", "sort"))
            url = publish(data, rounded_extent(records), service=f'"wfs_maxfeatures" "{self.cap}"', layer=TYPED)
            return await wrap(f"wfs:{url}&version={self.version}", mapping=BY_SORT), PREFIX

        return made


class TestWfs1(TestWfs2):
    """It neither tells its cap nor counts what matches, and labels latitude, longitude as EPSG:4326."""

    version = "1.1.0"

    async def test_answers_equal_the_oracle(self, make):
        await super().test_answers_equal_the_oracle(make, "helsinki")


class TestInAGrid(Wrapping):
    @pytest.mark.parametrize("version", ["2.0.0", "1.1.0"])
    @pytest.mark.parametrize("epsg", [3067, 3879])
    async def test_boxes_tests_and_ids_are_left_to_the_server(self, publish, wrap, tmp_path, version, epsg):
        records = polygons(5)
        in_grid = [one._replace(geometry=parse_crs(f"EPSG:{epsg}").from_wgs84(one.geometry)) for one in records]
        url = publish(
            peers.by_gdal(write_features(tmp_path / "things.json", in_grid)), rounded_extent(in_grid), epsg=epsg
        )
        source = await wrap(f"wfs:{url}&version={version}")

        window = shapely.box(24.935, 60.165, 24.945, 60.178)
        inside = "<intersects><box>24.935 60.165 24.945 60.178</box></intersects>"
        found = await run(source, f'<select><where>{inside}<greater attribute="rank">1</greater></where></select>')
        expected = {
            PREFIX + one.id: one.geometry
            for one in records
            if one.geometry.intersects(window) and one.attributes.get("rank", 0) > 1
        }
        assert found.objects.locators.tolist() == sorted(expected) != []
        assert all(one.geometry.equals_exact(expected[one.id], 1e-8) for one in found.objects)
        assert found.sources[0].attribution == "City of Example"
        values = "".join(f"<value>{one}</value>" for one in (f"things.{records[7].id}", "things.gone", "7"))
        by_id = f"<select><where><id>{values}</id></where></select>"
        assert await ids(source, by_id) == [f"things.{records[7].id}"]
        habits = source.layers[0].habits
        assert habits.takes_boxes and habits.takes_ids and {"rank", "name"} <= dict(habits.tested).keys()

    @pytest.mark.parametrize("address", ["wfs:{}?map=M", "wfs:{}?map=M&version=1.1.0", "ogcapi:{}/M/ogcapi"])
    async def test_what_lies_beyond_its_extent_is_found(self, publish, wrap, tmp_path, address):
        records = polygons(7)[:40]
        data, caps = peers.by_gdal(write_features(tmp_path / "things.json", records)), '"oga_max_limit" "10"'
        url = publish(data, (24.93, 60.16, 24.94, 60.17), service=caps).partition("?")[0]
        found = await ids(await wrap(address.format(url)), "<select/>")
        assert {one.removeprefix("things.") for one in found} == {one.id for one in records}

    async def test_a_server_with_no_types_gives_numbers_all_the_same(self, publish, wrap, tmp_path):
        records = polygons(6)
        url = publish(
            peers.by_gdal(write_features(tmp_path / "things.json", records)), rounded_extent(records), layer=""
        )
        found = await run(await wrap(f"wfs:{url}"), '<select><where><less attribute="rank">10</less></where></select>')
        ranks = {PREFIX + one.id: one.attributes["rank"] for one in records if "rank" in one.attributes}
        assert {one.id: one.attributes["rank"] for one in found.objects} == ranks
