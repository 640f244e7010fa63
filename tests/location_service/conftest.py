import pytest

from tests.support.live import town_in


@pytest.fixture
async def town(tmp_path):
    async with town_in(tmp_path) as started:
        yield started
