import httpx
import pytest
from fastapi import FastAPI

from federation.services import navigation
from federation.services.navigation.navigator import Navigator
from service_interface import errors
from tests.support.worlds import World


@pytest.fixture
def world(tmp_path):
    return World(tmp_path)


@pytest.fixture
def navigator(world):
    return Navigator(world.node, lambda: world.links.decisions.version)


@pytest.fixture
def route(navigator):
    async def find(start, end, mode="walk", preference=None):
        return (await navigator.route(start, end, mode, preference))[0]

    return find


@pytest.fixture
async def client(world):
    app = FastAPI()
    errors.install(app)
    app.state.source = world.node
    navigation.install(app, world.node)
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://node") as opened:
        yield opened
