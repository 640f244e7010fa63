"""How one service calls another."""

import errno
import socket
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import aiohttp
import msgspec

from awm.errors import BadInput, NexusError, SourceFailed, SourceTimedOut, quoted
from awm.formats import xml
from awm.secrecy import masked
from service_interface import logs, tls
from service_interface.addresses import Outbound
from service_interface.statuses import kind_of

LARGEST_ANSWER = 512 * 2**20
TIMEOUT_S = 600.0

_LARGEST_REFUSAL = 2**16
_NO_TIMEOUT = aiohttp.ClientTimeout()


class NotConnected(SourceFailed):
    """No connection was made, so nothing was sent."""


class Reply(NamedTuple):
    media_type: str
    body: bytes
    headers: Mapping[str, str] = MappingProxyType({})


def service_url(text: str) -> str:
    """Check a service's address, and return it without a final slash or `/awql`."""
    try:
        parts = urlsplit(text.strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or parts.query or parts.fragment or "@" in parts.netloc or not text.isprintable():
        raise BadInput(f"{quoted(masked(text))} is not a service's address; one looks like http://127.0.0.1:8001")
    return text.strip().rstrip("/").removesuffix("/awql")


class Http:
    """A pool of connections. Redirects are not followed, and every failure becomes a `NexusError`.

    With `outbound`, each connection is made only if the operator's policy allows its address.
    """

    def __init__(self, outbound: Outbound | None = None) -> None:
        self._outbound = outbound
        self._session: aiohttp.ClientSession | None = None

    async def __aenter__(self) -> "Http":
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._session:
            await self._session.close()
            self._session = None

    async def request(
        self,
        method: str,
        url: str,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        *,
        token: str | None = None,
        timeout_s: float | None = TIMEOUT_S,
        largest_bytes: int = LARGEST_ANSWER,
    ) -> Reply:
        """Send a request, and return a successful reply. A caller with a deadline needs no `timeout_s`."""
        if self._session is None:
            self._session = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=0, ssl=tls.calling(), socket_factory=self._socket),
                cookie_jar=aiohttp.DummyCookieJar(),
                read_bufsize=2**22,
            )
        headers = {**logs.passed_on(), **(headers or {}), **({"Authorization": f"Bearer {token}"} if token else {})}
        timeout = aiohttp.ClientTimeout(total=timeout_s, ceil_threshold=timeout_s + 1) if timeout_s else _NO_TIMEOUT
        try:
            async with self._session.request(
                method, url, data=body, headers=headers, timeout=timeout, allow_redirects=False
            ) as response:
                if response.status < 300:
                    return Reply(response.content_type, await _read(response, largest_bytes), response.headers)
                refusal = Reply(response.content_type, await _start_of(response))
        except (TimeoutError, aiohttp.ClientError, ValueError) as error:
            raise _failure(error, urlsplit(url).netloc, timeout_s or 0) from None
        raise _error(response.status, refusal, urlsplit(url).netloc)

    def _socket(self, info: tuple[Any, ...]) -> socket.socket:
        """The address is the very one that is connected to, so a name cannot resolve otherwise after the check."""
        family, kind, protocol, _, (address, *_) = info
        if self._outbound and (refusal := self._outbound.policy.refusal(address)):
            raise PermissionError(errno.EACCES, refusal)
        return socket.socket(family, kind, protocol)


def _failure(error: Exception, origin: str, timeout_s: float) -> SourceFailed:
    match error:
        case TimeoutError():
            return SourceTimedOut(f"{origin} gave no answer within {timeout_s:.3g} s")
        case aiohttp.ClientConnectorCertificateError():
            cause = getattr(error.certificate_error, "verify_message", "it is not valid")
            return NotConnected(f"the certificate of {origin} is not trusted ({cause}); see --tls-ca")
        case aiohttp.ClientConnectorError(os_error=PermissionError()):
            return NotConnected(f"cannot connect to {origin}: {error.strerror}")
        case aiohttp.ClientConnectorError():
            return NotConnected(f"cannot connect to {origin}")
    return SourceFailed(f"the answer from {origin} broke off ({type(error).__name__})")


async def _read(response: aiohttp.ClientResponse, largest_bytes: int) -> bytes:
    if response.content.is_eof() and response.content.total_bytes <= largest_bytes:  # it came with its head
        return response.content.read_nowait()
    chunks, size = [], 0
    async for chunk in response.content.iter_any():
        chunks.append(chunk)
        if (size := size + len(chunk)) > largest_bytes:
            raise SourceFailed(f"the answer is larger than {largest_bytes / 2**20:g} MiB")
    return b"".join(chunks)


async def _start_of(response: aiohttp.ClientResponse) -> bytes:
    start = b""
    while len(start) < _LARGEST_REFUSAL and (chunk := await response.content.read(_LARGEST_REFUSAL)):
        start += chunk
    return start


def _error(status: int, reply: Reply, origin: str) -> NexusError:
    """Pass on a Nexus service's own message. Anything else that a server sends stays unquoted."""
    message = None
    try:
        if reply.media_type == "application/json":
            message = msgspec.json.decode(reply.body, type=dict).get("message")
        elif (root := xml.parse(reply.body)).tag == f"{{{xml.AWML}}}error":
            message = root.text
    except (msgspec.MsgspecError, BadInput, RecursionError, UnicodeError):
        pass
    return kind_of(status)(message[:1000] if isinstance(message, str) else f"{origin} answered with status {status}")
