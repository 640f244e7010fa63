"""Settings and fixtures for all tests."""

import os
import secrets

import pytest
from hypothesis import HealthCheck, settings

from tests.support import needs, peers, processes
from tests.support.browser import launched_browser

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _own_environment(tmp_path_factory):
    """Keep the tests away from the user's token and data."""
    home = tmp_path_factory.mktemp("home")
    os.environ.update(NEXUS_TOKEN=processes.TOKEN, XDG_CONFIG_HOME=str(home), XDG_DATA_HOME=str(home))
    os.environ["PYTHONPATH"] = str(needs.ROOT)


@pytest.fixture
def services(tmp_path):
    with processes.Services(tmp_path) as started:
        yield started


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The address of a running demo."""
    folder = tmp_path_factory.mktemp("demo")
    with processes.Services(folder) as started:
        yield started.demo().url


@pytest.fixture(scope="module")
def browser():
    with launched_browser() as launched:
        yield launched


@pytest.fixture(scope="session")
def postgres():
    with peers.postgres() as started:
        yield started


@pytest.fixture
def new_address(postgres):
    """Makes the address of a store or a register in PostgreSQL that does not exist yet."""
    return lambda role: f"{postgres.address('owner')}?{role}=t{secrets.token_hex(4)}"
