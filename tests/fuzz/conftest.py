import pytest

from tests.fuzz.services import services_in


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with services_in(tmp_path_factory.mktemp("fuzz")) as services:
        yield services
