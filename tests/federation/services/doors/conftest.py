import pytest

from tests.support import doors
from tests.support.worlds import World


@pytest.fixture
async def town(tmp_path):
    return await doors.town(tmp_path)


@pytest.fixture
def world(tmp_path):
    return World(tmp_path)
