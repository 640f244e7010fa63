"""The embedded store's own tests, with fixes sent to one process and everything else to another."""

import asyncio

import pytest

from location_service.shared import store, terms
from tests.location_service import test_history, test_positions, test_subscriptions, test_trajectories
from tests.support.live import Town

CONTRACT = [
    test_positions.test_a_late_or_repeated_fix_is_acknowledged_and_replaces_nothing,
    test_positions.test_awml_is_taken_at_positions_and_as_an_insert,
    test_positions.test_silent_objects_expire_by_arrival_and_stay_gone_after_a_restart,
    test_positions.test_queries_agree_with_brute_force,
    test_history.test_an_object_that_expired_from_the_present_is_still_in_the_history,
    test_history.test_a_service_draws_no_line_for_the_time_that_an_object_was_elsewhere,
    test_subscriptions.test_an_object_that_crosses_over_is_never_lost_and_never_seen_twice,
    test_trajectories.test_a_position_is_interpolated_and_unknown_outside_the_track_and_in_a_gap,
    test_trajectories.test_a_select_about_another_time_shows_objects_where_they_were,
]
AT_THE_SERVICE = [
    test_positions.test_only_public_classes_are_read_without_the_token_and_a_device_writes_only_itself,
    test_history.test_what_was_reported_under_a_private_class_stays_private,
    test_subscriptions.test_the_initial_result_then_each_operation_and_a_client_resumes,
]


ON_A_CLUSTER = [CONTRACT[0], CONTRACT[2], CONTRACT[4], AT_THE_SERVICE[2]]
"""A cluster differs only in how a command finds its server."""


@pytest.fixture
def twins(request, town, monkeypatch):
    servers = request.getfixturevalue(request.param)
    address = (servers[0] if request.param == "cluster" else servers).address
    monkeypatch.setattr(store, "_SLACK_BYTES", 0)
    monkeypatch.setattr(store, "_CHORE_S", 0.2)
    monkeypatch.setattr(terms, "_LASTING_S", 0.2)
    others = Town(town.folder / "others", town.client)
    others.running = town.running

    async def location(name="location", node=None, port=0, **settings):
        service = await Town.location(town, name, node, port, redis=address, **settings)
        twin, stop = await others.location(name, node, redis=address, **settings), service.stop
        service.report, service.stop = twin.report, lambda: asyncio.gather(stop(), twin.stop())
        return service

    town.location = location
    return town


@pytest.mark.parametrize(
    ("twins", "test"),
    [*(("redis", test) for test in CONTRACT + AT_THE_SERVICE), *(("cluster", test) for test in ON_A_CLUSTER)],
    indirect=["twins"],
    ids=lambda value: getattr(value, "__name__", value).removeprefix("test_"),
)
async def test_contract(test, twins):
    await test(twins, *[False] * (test in AT_THE_SERVICE))
