"""Query parameters that are nearly right."""

from typing import Annotated

import pytest
from fastapi import APIRouter, Depends, FastAPI, Query
from fastapi.testclient import TestClient

from service_interface import errors
from service_interface.parameters import refuse_misspellings


@pytest.fixture(scope="module")
def client():
    app, router = FastAPI(), APIRouter(dependencies=[Depends(refuse_misspellings)])

    @router.get("/way")
    def way(types: str = "", step_free: bool = False, valid_at: Annotated[str, Query(alias="validAt")] = ""):
        return types

    app.include_router(router)
    errors.install(app)
    return TestClient(app)


@pytest.mark.parametrize(
    ("given", "meant"), [("type", "types"), ("TYPES", "types"), ("stepFree", "step_free"), ("valid_at", "validAt")]
)
def test_a_misspelled_parameter_is_refused(client, given, meant):
    reply = client.get(f"/way?{given}=1")
    assert (reply.status_code, reply.json()["message"]) == (
        400,
        f"unknown parameter {given!r}; did you mean {meant!r}?",
    )


def test_other_parameters_pass(client):
    assert client.get("/way?types=Shop&validAt=now&_=17&t=3").json() == "Shop"
