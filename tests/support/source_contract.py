"""What every Source must do. A test class inherits from this, and says how to make one."""

from random import Random

import pytest

from awm.errors import BadInput
from awm.formats.awql_reader import read_query
from tests.support import oracle
from tests.support.worlds import run


class SourceContract:
    """Give it the fixture `make`: `await make(records)` returns a Source and the prefix of its locators."""

    @pytest.mark.parametrize("place", oracle.PLACES)
    async def test_answers_equal_the_oracle(self, make, place):
        random = Random(place)
        records = oracle.random_records(random, place, 120)
        source, prefix = await make(records)
        things = [oracle.thing(prefix + record.id, record) for record in records]
        for _ in range(30):
            awql, expected = oracle.random_query(random, place, things)
            oracle.assert_same((await run(source, awql)).objects, expected, awql)

    async def test_its_areas_hold_every_object(self, make):
        records = oracle.random_records(Random(1), "antimeridian", 40)
        source, _ = await make(records)
        areas = (await source.describe()).areas
        for record in records:
            assert any(area.shape.covers(record.geometry) and area.holds([record.class_path]) for area in areas)

    async def test_a_cut_page_says_so_and_a_whole_one_does_not(self, make):
        source, _ = await make(oracle.random_records(Random(2), "helsinki", 10))
        assert (await source.select(read_query(b'<select limit="9"/>'))).next
        assert (await source.select(read_query(b'<select limit="10"/>'))).next is None

    async def test_include_keeps_only_what_is_named(self, make):
        source, _ = await make(oracle.random_records(Random(3), "helsinki", 20))
        objects = (await run(source, '<select><include>name</include><order attribute="rank"/></select>')).objects
        assert {name for attributes in objects.attributes for name in attributes} == {"name"}
        assert objects.geometries.tolist() == [None] * 20

    async def test_a_foreign_cursor_is_refused(self, make):
        source, _ = await make(oracle.random_records(Random(4), "helsinki", 10))
        cursor = (await source.select(read_query(b'<select limit="1"/>'))).next
        for bad in ("nonsense", cursor):
            with pytest.raises(BadInput, match="cursor"):
                await run(source, f'<select cursor="{bad}"><order attribute="rank"/></select>')
