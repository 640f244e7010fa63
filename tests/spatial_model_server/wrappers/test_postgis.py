"""A real PostGIS, wrapped."""

import pytest
import shapely

from awm.errors import BadInput, Forbidden, NexusError, SourceTimedOut
from awm.formats.description import write_description
from awm.geometry.crs import parse_crs
from spatial_model_server.readers.mapping import Mapping
from spatial_model_server.wrappers import default_name
from tests.support import peers
from tests.support.source_contract import SourceContract
from tests.support.worlds import ids, run
from tests.support.wrapped import BY_SORT, Wrapping, with_sorts

AT_THE_STATION = "<select><where><intersects><box>24.939 60.169 24.941 60.171</box></intersects></where></select>"
SHOPS = """CREATE TABLE shops (id serial PRIMARY KEY, name text, geom geometry(Point, 4326));
    INSERT INTO shops (name, geom) SELECT 'Shop ' || n, ST_Point(24.94 + (n - 1) / 100.0, 60.17)
    FROM generate_series(1, 12) n;"""


@pytest.fixture(scope="module")
def server():
    with peers.postgis() as started:
        yield started


@pytest.fixture
def database(server):
    admin, address = server
    admin.execute("DROP SCHEMA IF EXISTS own, other CASCADE; CREATE SCHEMA own; SET search_path = own, public")
    return admin, address


class TestPostgis(SourceContract, Wrapping):
    @pytest.fixture
    def make(self, database, wrap):
        admin, address = database

        async def made(records):
            columns = "id text PRIMARY KEY, geom geometry(Geometry, 4326), sort text, name text, rank int, open bool"
            admin.execute(f"CREATE TABLE things ({columns}); CREATE INDEX ON things USING gist (geom)")
            rows = [
                (one.id, one.geometry.wkb_hex, *map(one.attributes.get, ("sort", "name", "rank", "open")))
                for one in with_sorts(records)
            ]
            admin.cursor().executemany("INSERT INTO things VALUES (%s, %s, %s, %s, %s, %s)", rows)
            return await wrap(address, layers=("things",), mapping=BY_SORT), "nexus:w/things/"

        return made


class TestTables(Wrapping):
    async def test_a_change_shows_at_once_and_the_area_follows(self, database, wrap):
        admin, address = database
        admin.execute(SHOPS)
        source = await wrap(address, types=("Shop",))
        assert await ids(source, '<select limit="5" type="Shop"/>') == sorted(map(str, range(1, 13)))
        admin.execute("UPDATE shops SET name = 'O''Neill 100%' WHERE id = 3; DELETE FROM shops WHERE id = 1")
        assert await ids(
            source, """<select><where><equal attribute="name">O'Neill 100%</equal></where></select>"""
        ) == ["3"]
        assert await ids(source, AT_THE_STATION) == []
        admin.execute("INSERT INTO shops (geom) VALUES (ST_Point(2.35, 48.85))")
        await source.resurvey()
        [area] = (await source.describe()).areas
        assert area.version is None and area.shape.covers(shapely.Point(2.35, 48.85))
        with pytest.raises(Forbidden, match="takes no writes"):
            await run(source, "<delete><where/></delete>")

    async def test_ids_that_cannot_be_keys_find_nothing(self, database, wrap):
        database[0].execute(SHOPS)
        values = "".join(f"<value>{one}</value>" for one in ("2", "02", "x'", "9" * 19, "9" * 30, "nexus:w/shops/11"))
        assert await ids(await wrap(database[1]), f"<select><where><id>{values}</id></where></select>") == ["11", "2"]

    async def test_values_keep_their_types(self, database, wrap):
        database[0].execute(
            """CREATE TABLE "Odd %s table" AS SELECT 'A 1'::text AS code, 1.5::numeric AS "Floor area", 0.1::real AS r,
                '2024-05-06'::date AS day, ARRAY[1, 2] AS list, '{"a": 1}'::jsonb AS attributes, 'x'::bytea AS blob,
                NULL::int AS nothing, 7 AS t, ST_Point(24.94, 60.17, 4326)::geography AS "Where";
            ALTER TABLE "Odd %s table" ADD PRIMARY KEY (code)"""
        )
        source = await wrap(database[1])
        expected = {
            "code": "A 1",
            "Floor area": 1.5,
            "r": 0.1,
            "day": "2024-05-06",
            "list": [1, 2],
            "attributes": {"a": 1},
        }
        [found] = (await run(source, AT_THE_STATION)).objects
        assert (found.id, found.attributes) == ("nexus:w/Odd-s-table/A%201", {**expected, "t": 7})
        assert await ids(source, '<select><where><equal attribute="r">0.1</equal></where></select>') == ["A%201"]

    async def test_a_grid_with_arcs_and_heights(self, database, wrap):
        x, y = parse_crs("EPSG:3879").from_wgs84(shapely.Point(24.94, 60.17)).coords[0]
        circle = f"CURVEPOLYGON Z (CIRCULARSTRING Z ({x - 10} {y} 5, {x + 10} {y} 5, {x - 10} {y} 5))"
        database[0].execute(f"CREATE TABLE towers AS SELECT 4 AS gid, ST_GeomFromText('{circle}', 3879) AS geom")
        [found] = (await run(await wrap(database[1]), AT_THE_STATION)).objects
        assert parse_crs("EPSG:3879").from_wgs84(found.geometry).area == pytest.approx(314.16, rel=0.002)

    async def test_a_view_with_no_key_has_lasting_ids(self, database, wrap):
        database[0].execute(f"{SHOPS} CREATE VIEW twice AS SELECT name, geom FROM shops, generate_series(1, 2)")
        source = await wrap(database[1], layers=("twice",))
        everything, here = await ids(source, '<select limit="5"/>'), await ids(source, AT_THE_STATION)
        assert len(set(everything)) == 24 and len(here) == 2 and set(here) < set(everything)
        assert await ids(source, f"<select><where><id>{here[1]}</id></where></select>") == here[1:]

    async def test_every_table_is_an_area_and_a_class(self, database, wrap):
        database[0].execute(
            f"{SHOPS} CREATE TABLE empty (LIKE shops); CREATE SCHEMA other; CREATE TABLE other.shops AS TABLE shops"
        )
        source = await wrap(database[1])
        assert [area.name for area in (await source.describe()).areas] == ["empty", "other.shops", "own.shops"]
        assert len(await ids(source, '<select limit="7"/>')) == 24
        database[0].execute("INSERT INTO empty VALUES (5, 'First', ST_Point(24.94, 60.17))")
        assert await ids(source, '<select type="empty"/>') == ["5"]

    async def test_flags_mean_what_they_mean_for_files(self, database, wrap):
        database[0].execute("CREATE TABLE t AS SELECT 'K7' AS ref, 'Kiosk' AS nimi, ST_Point(60.17, 24.94) AS geom")
        with pytest.raises(BadInput, match="--crs"):
            await wrap(database[1])
        told = {"crs": parse_crs("EPSG:4326"), "swap_axes": True, "types": ("Shop",)}
        source = await wrap(database[1], mapping=Mapping(id="ref", attributes={"name": "nimi"}), **told)
        [found] = (await run(source, AT_THE_STATION)).objects
        assert found == ("nexus:w/t/K7", "Shop", shapely.Point(24.94, 60.17), {"name": "Kiosk", "ref": "K7"})
        with pytest.raises(BadInput, match="the column 'namn'"):
            await wrap(database[1], mapping=Mapping(attributes={"name": "namn"}), **told)

    async def test_it_outlives_its_connections_and_gives_up_on_a_locked_table(self, database, wrap):
        admin, address = database
        admin.execute(SHOPS)
        source = await wrap(address, timeout_s=2)
        admin.execute("SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE usename = 'reader'")
        assert await ids(source, AT_THE_STATION) == ["1"]
        with admin.transaction(), pytest.raises(SourceTimedOut, match="within 2 s"):
            admin.execute("LOCK shops")
            await run(source, AT_THE_STATION)

    async def test_the_password_shows_nowhere(self, database, wrap, caplog):
        admin, address = database
        admin.execute(SHOPS)
        shown = [default_name(address), write_description(await (await wrap(address)).describe()).decode()]
        for bad in ("s3cretly-wrong", "s3cret@s3cret", "s3cret/s3cret", "s3cret%zz", "s3cret?s3cret"):
            with pytest.raises(NexusError, match=r"authentication failed|percent-encode") as raised:
                await wrap(address.replace("s3cret%2Fw%40rd", bad))
            shown.append(str(raised.value))
        assert "s3cret" not in " ".join([*shown, caplog.text])
