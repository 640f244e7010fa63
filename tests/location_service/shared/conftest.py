import pytest

from tests.support import redises


@pytest.fixture(scope="session")
def one_redis(tmp_path_factory):
    with redises.RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture(scope="session")
def three_redises(tmp_path_factory):
    with redises.cluster(tmp_path_factory.mktemp("cluster")) as servers:
        yield servers


@pytest.fixture
def redis(one_redis):
    one_redis.client.flushall()
    return one_redis


@pytest.fixture
def cluster(three_redises):
    for server in three_redises:
        server.client.flushall()
    return three_redises
