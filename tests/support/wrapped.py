"""Wrappers for tests, and the Source contract as a table can keep it."""

import json
from contextlib import AsyncExitStack

import pytest
from shapely.geometry import mapping

from spatial_model_server.readers.contract import Options
from spatial_model_server.readers.mapping import Mapping
from spatial_model_server.wrappers import open_wrapper
from tests.support import oracle

BY_SORT = Mapping(class_column="sort", classes={name: name for name in oracle.CLASSES})


class Wrapping:
    """Gives a test class the fixture `wrap`: `await wrap(address, **options)` is a Source until the test ends."""

    @pytest.fixture
    async def wrap(self):
        async with AsyncExitStack() as stack:

            async def wrapped(address, *, name="w", timeout_s=30, **options):
                source, companion, _ = open_wrapper(address, name, Options(**options), timeout_s=timeout_s)
                await stack.enter_async_context(companion())
                return source

            yield wrapped


def with_sorts(records):
    """A table has no classes, so a column tells them. It is an attribute like any other, also to the oracle."""
    for record in records:
        record.attributes["sort"] = record.class_path
    return records


def feature(record):
    return {"type": "Feature", "id": record.id, "geometry": mapping(record.geometry), "properties": record.attributes}


def write_features(path, records):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": list(map(feature, records))}))
    return path
