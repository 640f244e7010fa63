"""Keeps a service registered at a node."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from time import monotonic

import msgspec

from awm.errors import NexusError
from awm.source import Source
from service_interface.http import Http
from service_interface.work import in_background

RENEW_S = 3.0
_CHECK_S = 0.25
_RETRY_S = 0.5
_TIMEOUT_S = 5.0

_log = logging.getLogger("nexus")


class Lease:
    """Registers a source, then again every few seconds and whenever its areas change.

    Registering is the same request each time, so it does not matter which side starts first or restarts.
    """

    def __init__(self, source: Source, url: str, node_url: str, node_token: str, write_token: str) -> None:
        self._source = source
        self._node_url = node_url
        self._node_token = node_token
        self._body = msgspec.json.encode({"url": url, "token": write_token})
        self._http = Http()
        self._told_version: str | None = None
        self._due = 0.0
        self._last_report = ""

    @asynccontextmanager
    async def held(self) -> AsyncIterator[None]:
        async with self._http, in_background(self._keep()):
            yield

    async def tell_changes(self) -> None:
        """Renew at once if the areas changed, so that the node's next answer shows the change."""
        if self._told_version is not None and self._told_version != (await self._source.describe()).version:
            await self._renew()

    async def _keep(self) -> None:
        while True:
            await asyncio.sleep(_CHECK_S)
            try:
                await (self._renew() if monotonic() >= self._due else self.tell_changes())
            except NexusError as error:
                self._report(f"cannot describe the areas: {error}")

    async def _renew(self) -> None:
        version = (await self._source.describe()).version
        try:
            await self._http.request(
                "POST",
                f"{self._node_url}/register/servers",
                self._body,
                {"Content-Type": "application/json"},
                token=self._node_token,
                timeout_s=_TIMEOUT_S,
            )
        except NexusError as error:
            self._told_version, self._due = None, monotonic() + _RETRY_S
            self._report(f"not registered at {self._node_url} yet, and still trying: {error}")
        else:
            self._told_version, self._due = version, monotonic() + RENEW_S
            self._report(f"registered at {self._node_url}")

    def _report(self, message: str) -> None:
        if message != self._last_report:
            self._last_report = message
            _log.info(message)
