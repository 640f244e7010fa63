"""The one layer that every request passes: its token, its rate, its body, room for it, and its end."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from awm import limits
from awm.errors import NexusError
from awm.stopping import AT_CHECKPOINT
from service_interface import access, errors
from service_interface.keyring import Keyring
from service_interface.traffic import VISIT, Traffic, Visit
from service_interface.turns import WORK
from service_interface.uploads import receive_body

# An operator must be able to look at an overloaded service and to act on it, and leases must not run out.
_ALWAYS_SERVED = ("/health", "/metrics")
_ALWAYS_SERVED_WITH_OWN_TOKEN = ("/register/", "/tokens")
_NO_SNIFFING = (b"x-content-type-options", b"nosniff")


@dataclass(frozen=True)
class Shortcut:
    """A route that is called so often that it goes round the framework's routing, which tries every route in turn."""

    route: BaseRoute
    answer: Callable[[Request, bytes], Awaitable[Response]]


Shortcuts = dict[tuple[str, str], Shortcut]
"""By method and path."""


class Guard:
    """Plain ASGI middleware."""

    def __init__(
        self, app: ASGIApp, stated: limits.Limits, keyring: Keyring, traffic: Traffic, shortcuts: Shortcuts
    ) -> None:
        self._app, self._limits, self._keyring, self._traffic = app, stated, keyring, traffic
        self._shortcuts = shortcuts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # A server may start a connection's next request in the context of the one before.
        in_force, work, check = limits.IN_FORCE.set(self._limits), WORK.set(None), AT_CHECKPOINT.set(None)
        try:
            await (self._request if scope["type"] == "http" else self._app)(scope, receive, send)
        finally:
            limits.IN_FORCE.reset(in_force)
            WORK.reset(work)
            AT_CHECKPOINT.reset(check)

    async def _request(self, scope: Scope, receive: Receive, send: Send) -> None:
        visit = scope[VISIT] = Visit(receive)
        answered = False

        async def answering(message: Message) -> None:
            nonlocal answered
            if not answered:
                answered = True
                self._traffic.release(visit)
                message["headers"] = [*message.get("headers", ()), _NO_SNIFFING]
            await send(message)

        try:
            await self._serve(scope, visit, answering)
            return
        except asyncio.CancelledError:
            if visit.cause is None or visit.task is None or visit.task.uncancel():
                raise
            fault = visit.cause
        except (NexusError, ClientDisconnect, MemoryError) as error:
            if answered:
                raise
            fault = error
        finally:
            self._traffic.release(visit)
        if not answered:
            await errors.response_for(Request(scope), fault)(scope, receive, answering)

    async def _serve(self, scope: Scope, visit: Visit, send: Send) -> None:
        traffic, method, headers = self._traffic, scope["method"], dict(scope["headers"])
        path = scope["path"].removeprefix(scope.get("root_path", ""))
        grant = scope[access.GRANT] = await self._keyring.grant_for(access.presented(scope, path, headers))
        if shortcut := self._shortcuts.get((method, path)):
            scope["route"] = shortcut.route
        is_counted = not (path in _ALWAYS_SERVED or (grant.is_own and path.startswith(_ALWAYS_SERVED_WITH_OWN_TOKEN)))
        if is_counted:
            traffic.check_rate(grant, (scope.get("client") or ("127.0.0.1",))[0])
        body = b""
        if method not in ("GET", "HEAD") or b"content-length" in headers or b"transfer-encoding" in headers:
            traffic.begin_upload(visit)
            try:
                body = await receive_body(visit.receive, headers, grant, lambda size: traffic.hold(visit, size, grant))
            finally:
                traffic.end_upload(visit)
        if is_counted:
            traffic.admit(visit)
        if path == "/wfs" or (method in ("GET", "HEAD") and not path.startswith("/positions")):
            visit.only_reads()
        if shortcut:
            return await (await shortcut.answer(Request(scope), body))(scope, visit.receive, send)
        return await self._app(scope, _replaying(body, visit.receive), send)


def _replaying(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body, "more_body": False}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
