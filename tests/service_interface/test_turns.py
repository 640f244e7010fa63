"""Long work takes turns, and short work does not wait for one."""

import asyncio
import sys
import threading
import time
from itertools import pairwise

import pytest

from awm.errors import Unavailable
from awm.stopping import checkpoint, detached
from service_interface import turns
from service_interface.traffic import Visit


@pytest.fixture(autouse=True)
async def _one_at_a_time(monkeypatch):
    interval_s = sys.getswitchinterval()
    monkeypatch.setattr(turns, "_AT_ONCE", 1)
    monkeypatch.setattr(turns, "_TURN_S", 0)
    turns.share_the_interpreter()
    yield
    sys.setswitchinterval(interval_s)


def start(job, spent_s):
    """Run a job for a request that has had some processor time already."""
    visit = Visit(None)

    async def request():
        visit.only_reads()
        visit.work.spent_s = spent_s
        return await asyncio.to_thread(job)

    return visit, asyncio.create_task(request())


async def test_long_jobs_never_run_together_and_all_get_on(monkeypatch):
    monkeypatch.setattr(turns, "_FORFEITED_S", 60)
    running, steps = set(), []

    def job():
        for _ in range(20):
            running.add(threading.get_ident())
            time.sleep(0.002)
            steps.append(tuple(running))
            running.clear()
            checkpoint()

    await asyncio.gather(*(start(job, 1)[1] for _ in range(4)))
    assert set(map(len, steps)) == {1} and len(steps) == 80
    assert sum(one != other for one, other in pairwise(steps)) > 3


async def test_a_short_job_passes_and_a_blocked_one_forfeits_its_turn():
    begun, freed = threading.Event(), threading.Event()
    _, blocked = start(lambda: (begun.set(), freed.wait(30))[1], 1)
    await asyncio.to_thread(begun.wait)
    _, waiting = start(freed.set, 1)
    assert await start(freed.is_set, 0)[1] is False
    assert await blocked is True
    await waiting


async def test_abandoned_work_does_not_begin():
    done = []
    visit, job = start(lambda: done.append(1), 1)
    turns._TURNS.wait_for(holder := turns._Job(turns.Work()))
    await asyncio.sleep(0)
    visit.work.abandoned = True
    turns._TURNS.leave(holder)
    with pytest.raises(Unavailable):
        await job
    assert not done


async def test_a_detached_task_outlasts_the_request_that_began_it():
    visit = Visit(None)
    visit.only_reads()
    visit.work.spent_s, visit.work.abandoned = 1, True
    assert await asyncio.create_task(asyncio.to_thread(lambda: checkpoint() or "done"), context=detached()) == "done"
