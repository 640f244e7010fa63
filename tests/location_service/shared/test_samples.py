"""What earlier versions kept in Redis is still read. tests/samples/remake.py makes the samples."""

import pytest
from msgspec import msgpack

from location_service.shared.keys import FORMAT_VERSION
from tests.samples.test_formats import unpacked
from tests.support.live import in_box
from tests.support.processes import AUTHORIZED


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
async def test_a_sample_of_each_version_opens(version, town, redis):
    hashes, streams = msgpack.decode(unpacked(f"redis-{version}.msgpack", town.folder).read_bytes())
    for key, fields in hashes.items():
        redis.client.hset(key, mapping=fields)
    for key, entries in streams.items():
        for number, fields in entries:
            redis.client.xadd(key, fields, number)
    service = await town.location("l", redis=redis.address, expiry_s=1e10, retention_s=1e10)
    found = {own: one["geometry"]["coordinates"] for own, one in (await service.objects()).items()}
    assert found == {"ada": [25, 60.5], "bob": [26, 60.5]}
    passing = f'<where><at time="2026-01-01T00:30:00Z">{in_box(24.4, 60, 24.6, 61)}</at></where>'
    assert [*await service.objects(passing)] == ["ada"]
    tokens = (await town.client.get(f"{service.url}/tokens", headers=AUTHORIZED)).json()["tokens"]
    assert [token["label"] for token in tokens] == ["sample"]
