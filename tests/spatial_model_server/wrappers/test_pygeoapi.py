"""A real pygeoapi, wrapped."""

from random import Random

import pytest

from awm.errors import BadInput
from tests.support import oracle, peers
from tests.support.source_contract import SourceContract
from tests.support.worlds import ids
from tests.support.wrapped import BY_SORT, Wrapping, with_sorts, write_features


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pygeoapi")
    data = write_features(folder / "things.json", oracle.random_records(Random(0), "helsinki", 1))
    with peers.pygeoapi(folder, data, most_items=100) as url:
        yield url, data


class TestPygeoapi(SourceContract, Wrapping):
    @pytest.fixture
    def make(self, served, wrap):
        async def made(records):
            write_features(served[1], with_sorts(records))
            return await wrap(f"ogcapi:{served[0]}", mapping=BY_SORT), "nexus:w/things/"

        return made

    @pytest.mark.parametrize(
        "ending", ["/", "/collections?f=html", "/collections/things", "/collections/things/items?limit=1"]
    )
    async def test_any_of_its_addresses_will_do(self, served, wrap, ending):
        write_features(served[1], oracle.random_records(Random(0), "helsinki", 3))
        assert await ids(await wrap(f"ogcapi:{served[0]}{ending}"), '<select type="things"/>') == ["o0", "o1", "o2"]

    async def test_equality_is_left_to_the_server(self, served, wrap):
        records = [
            one._replace(attributes={"rank": n % 4})
            for n, one in enumerate(oracle.random_records(Random(0), "helsinki", 8))
        ]
        write_features(served[1], records)
        source = await wrap(f"ogcapi:{served[0]}")
        assert await ids(source, '<select><where><equal attribute="rank">3.0</equal></where></select>') == ["o3", "o7"]
        assert source.layers[0].habits.tested == (("rank", True),)

    async def test_a_wrong_collection_is_named(self, served, wrap):
        with pytest.raises(BadInput, match="no layer 'thing'; did you mean 'things'"):
            await wrap(f"ogcapi:{served[0]}", layers=("thing",))
        with pytest.raises(BadInput, match="status 404: Collection not found"):
            await wrap(f"ogcapi:{served[0]}/collections/thing")
