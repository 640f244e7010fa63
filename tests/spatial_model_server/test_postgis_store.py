"""The store in a real PostgreSQL, whose collation does not sort by bytes."""

from contextlib import ExitStack, closing

import pytest

from spatial_model_server.source import StoreSource
from spatial_model_server.stores import postgis_snapshot
from spatial_model_server.stores.postgis import PostgisStore
from tests.support.source_contract import SourceContract
from tests.support.worlds import fill


@pytest.fixture
def opened(new_address):
    """Opens the test's store, each time as another process would."""
    address = new_address("store")
    with ExitStack() as stack:
        yield lambda: stack.enter_context(closing(PostgisStore(address)))


class TestAsASource(SourceContract):
    @pytest.fixture(params=["one batch", "many batches"])
    def make(self, opened, request, monkeypatch):
        if request.param == "many batches":
            monkeypatch.setattr(postgis_snapshot, "_SMALLEST_BATCH", 2)
            monkeypatch.setattr(postgis_snapshot, "_LARGEST_BATCH", 30)

        async def make(records):
            fill(store := opened(), records)
            return StoreSource(store, "city"), "nexus:city/main/"

        return make
