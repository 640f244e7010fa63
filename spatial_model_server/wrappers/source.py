"""A wrapped service as a Source."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import replace
from time import monotonic

from awm.errors import Forbidden, NexusError, SourceTimedOut
from awm.model import locators
from awm.model.answers import Answer, PlanStep, Receipt, SourceStatus
from awm.model.areas import AugmentedArea, Description
from awm.model.classes import check_types, name_of
from awm.query.tree import Change, Select
from awm.versions.reach import refuse_past
from service_interface.work import in_background
from spatial_model_server.readers.contract import Options
from spatial_model_server.readers.mapper import Mapper
from spatial_model_server.wrappers.candidates import Live, Memory
from spatial_model_server.wrappers.contract import Service, chosen
from spatial_model_server.wrappers.layer import Layer
from spatial_model_server.wrappers.survey import survey

_LONGEST_QUERY_S = 300
_QUERIES_AT_ONCE = 8
_SURVEYS_AT_ONCE = 4
# Surveys keep a service busy for at most this share of the time.
_SHARE_FOR_SURVEYS = 0.02

_log = logging.getLogger("nexus")


class WrapperSource:
    """Each layer is an area. Every query goes to the service; nothing of it is stored."""

    def __init__(self, service: Service, name: str, options: Options, priority: int, attribution: str | None) -> None:
        self.name, self._service = name, service
        self._attribution = service.attribution if attribution is None else attribution
        self._memory = Memory()
        self._workers = ThreadPoolExecutor(_QUERIES_AT_ONCE, "wrapper")
        by_area: dict[str, Layer] = {}
        for feed in chosen(service, options):
            area_name = locators.name_from(feed.name)
            while area_name in by_area:
                area_name = area_name[:90] + "_"
            area = AugmentedArea(name, area_name, priority=priority, attribution=self._attribution)
            by_area[area_name] = Layer(feed, replace(options, layers=()), area)
        self.layers = sorted(by_area.values(), key=lambda layer: layer.area.prefix)
        self._start(options)

    def _start(self, options: Options) -> None:
        with ThreadPoolExecutor(_SURVEYS_AT_ONCE) as pool:
            problems = {
                one: error for one, error in zip(self.layers, pool.map(_surveyed, self.layers), strict=True) if error
            }
        if problems and (options.layers or len(problems) == len(self.layers)):
            raise next(iter(problems.values()))
        for layer, problem in problems.items():
            _log.warning("the layer %s is not served: %s", layer.feed.name, problem)
        self.layers = [layer for layer in self.layers if layer not in problems]
        checker = Mapper(replace(options, layers=()))
        for feed in self._service.feeds:
            checker.wants(feed.name)
        for layer in self.layers:
            checker.note_columns(layer.mapper.columns)
        checker.finish(self._service.label, [])

    def summary(self) -> list[str]:
        """Say what each layer became, and what is left to the service."""
        lines = [f"Wrapped {self._service.label}"]
        for layer in self.layers:
            area, habits = layer.area, layer.habits
            count = sum(summary.count for summary in (area.classes or {}).values())
            asked = ["boxes"] * habits.takes_boxes + ["ids"] * habits.takes_ids + ["attributes"] * bool(habits.tested)
            lines += [
                f"Area {area.name!r}: {count:,} objects, as far as the service tells",
                f"  classes   {', '.join(map(name_of, area.classes or ()))}",
                f"  extent    {' '.join(f'{edge:.5f}' for edge in area.shape.bounds)}",
                f"  asked by  {', '.join(asked) or 'nothing: each query reads all'}",
            ]
        return lines

    async def describe(self) -> Description:
        return Description(self.name, tuple(layer.area for layer in self.layers))

    async def select(self, query: Select) -> Answer:
        refuse_past(query.as_of, self.name)
        check_types(query.types, (path for layer in self.layers for path in layer.area.classes or ()))
        start, given_up = monotonic(), threading.Event()

        def go_on() -> None:
            if given_up.is_set() or monotonic() - start > _LONGEST_QUERY_S:
                raise SourceTimedOut(f"{self._service.label} did not give its whole answer in {_LONGEST_QUERY_S} s")

        live = Live(self.layers, query, self._memory, go_on)
        try:
            objects, cursor = await asyncio.get_running_loop().run_in_executor(self._workers, live.answer)
        finally:
            given_up.set()
        status = SourceStatus(self.name, attribution=self._attribution or None)
        if live.unreadable.counts:
            # As in a file, such a feature is no object. Asking again would not bring it, so the answer is complete.
            examples = {one.partition(",")[0] for some in live.unreadable.examples.values() for one in some}
            status = replace(
                status, message=f"left out for their geometry, among others: {', '.join(sorted(examples))}"
            )
        step = PlanStep(self.name, True, "the wrapped service", 1, len(objects), round((monotonic() - start) * 1000, 2))
        return Answer(objects, (status,), cursor, (step,) if query.explain else None)

    async def write(self, change: Change) -> Receipt:
        raise Forbidden(f"server {self.name!r} wraps another service, and takes no writes")

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Keep the areas current, and close the connections at the end."""
        try:
            async with in_background(self._keep_surveying()):
                yield
        finally:
            self._workers.shutdown(wait=False, cancel_futures=True)
            self._service.close()

    async def resurvey(self) -> None:
        """Look for features outside each area. A failure leaves the area as it is; queries tell of it."""
        for layer in self.layers:
            await asyncio.get_running_loop().run_in_executor(self._workers, _surveyed, layer)

    async def _keep_surveying(self) -> None:
        took_s = 0.0
        while True:
            await asyncio.sleep(max(self._service.survey_every_s, took_s / _SHARE_FOR_SURVEYS))
            start = monotonic()
            await self.resurvey()
            took_s = monotonic() - start


def _surveyed(layer: Layer) -> NexusError | None:
    try:
        survey(layer)
    except NexusError as error:
        return error
    return None
