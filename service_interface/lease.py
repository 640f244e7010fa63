"""Keeps a service registered at a node."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from time import monotonic
from urllib.parse import urlencode

import msgspec

from awm.errors import NexusError
from awm.source import Source
from service_interface.http import Http
from service_interface.work import in_background

_RENEWED_AFTER = 0.75
"""Of the time that a lease lasts."""
_USUAL_LEASE_S, _LONGEST_LEASE_S = 4.0, 600.0
_CHECK_S = 0.25
_RETRY_S = 0.5
_TIMEOUT_S = 30.0
_WAIT_S = 2.0

_log = logging.getLogger("nexus")


class Lease:
    """Registers a source, then again every few seconds and whenever its areas change.

    Registering is the same request each time, so it does not matter which side starts first or restarts.
    """

    def __init__(
        self, source: Source, url: str, node_url: str, node_token: str, write_token: str, *, replica: bool = False
    ) -> None:
        self._source = source
        self._node_url = node_url
        self._node_token = node_token
        self._url = url
        self._application = {"url": url, "token": write_token, "replica": replica}
        self._renewing = asyncio.Lock()
        self._has_left = False
        self._is_known = False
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
        with suppress(TimeoutError):  # a node that stalls must not hold up writes
            async with asyncio.timeout(_WAIT_S):
                await self._renew_if_changed()
            return
        self._told_version, self._due = None, 0.0

    async def leave(self) -> None:
        """Stop renewing, and take this address out of the register if another holds the same objects.

        The node keeps the last one, since answers that lack its objects must say so.
        """
        self._has_left = True
        with suppress(NexusError, TimeoutError):
            async with asyncio.timeout(_WAIT_S), self._renewing:
                name = (await self._source.describe()).name
                url = f"{self._node_url}/register/servers/{name}?{urlencode({'url': self._url})}"
                await self._http.request("DELETE", url, token=self._node_token)
                self._report(f"left {self._node_url} to the other replicas")

    async def _keep(self) -> None:
        while True:
            await asyncio.sleep(_CHECK_S)
            try:
                await self._renew_if_changed(or_due=monotonic() >= self._due)
            except NexusError as error:
                self._report(f"cannot describe the areas: {error}")

    async def _renew_if_changed(self, *, or_due: bool = False) -> None:
        if not or_due and self._told_version is None:
            return
        # In turn, so that one renewal serves all the writes that came while the one before was under way.
        async with self._renewing:
            version = (await self._source.describe()).version
            if not self._has_left and (or_due or self._told_version not in (None, version)):
                await self._renew(version)

    async def _renew(self, version: str | None) -> None:
        # The version spares the node a call. But a restart may have changed settings that it does not cover.
        body = msgspec.json.encode(self._application | {"version": version if self._is_known else None})
        try:
            reply = await self._http.request(
                "POST",
                f"{self._node_url}/register/servers",
                body,
                {"Content-Type": "application/json", "Prefer": "return=minimal"},
                token=self._node_token,
                timeout_s=_TIMEOUT_S,
            )
        except NexusError as error:
            self._told_version, self._due = None, monotonic() + _RETRY_S
            self._report(f"not registered at {self._node_url} yet, and still trying: {error}")
        else:
            self._told_version, self._is_known = version, True
            self._due = monotonic() + _RENEWED_AFTER * _lease_s(reply.body)
            self._report(f"registered at {self._node_url}")

    def _report(self, message: str) -> None:
        if message != self._last_report:
            self._last_report = message
            _log.info(message)


def _lease_s(reply: bytes) -> float:
    """A node with many servers grants longer leases."""
    with suppress(msgspec.MsgspecError, KeyError, TypeError, ValueError):
        return min(max(_USUAL_LEASE_S, float(msgspec.json.decode(reply)["lease_s"])), _LONGEST_LEASE_S)
    return _USUAL_LEASE_S
