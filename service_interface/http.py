"""How one service calls another."""

from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import urlsplit

import aiohttp
import msgspec

from awm.errors import BadInput, NexusError, SourceFailed, SourceTimedOut, quoted
from awm.formats import xml
from service_interface.statuses import kind_of

LARGEST_ANSWER = 512 * 2**20


class Reply(NamedTuple):
    media_type: str
    body: bytes


def service_url(text: str) -> str:
    """Check a service's address, and return it without a final slash or `/awql`."""
    try:
        parts = urlsplit(text.strip())
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or parts.query or parts.fragment or parts.username or not text.isprintable():
        raise BadInput(f"{quoted(text)} is not a service's address; one looks like http://127.0.0.1:8001")
    return text.strip().rstrip("/").removesuffix("/awql")


class Http:
    """A pool of connections. Redirects are not followed, and every failure becomes a `NexusError`."""

    def __init__(self) -> None:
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
        timeout_s: float = 600,
    ) -> Reply:
        """Send a request, and return a successful reply."""
        if self._session is None:
            self._session = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(limit=0),
                cookie_jar=aiohttp.DummyCookieJar(),
                read_bufsize=2**22,
            )
        headers = {**(headers or {}), **({"Authorization": f"Bearer {token}"} if token else {})}
        timeout = aiohttp.ClientTimeout(total=timeout_s, ceil_threshold=timeout_s + 1)
        origin = urlsplit(url).netloc
        try:
            async with self._session.request(
                method, url, data=body, headers=headers, timeout=timeout, allow_redirects=False
            ) as response:
                reply = Reply(response.content_type, await _read(response))
        except TimeoutError:
            raise SourceTimedOut(f"{origin} gave no answer within {timeout_s:.3g} s") from None
        except aiohttp.ClientConnectorError:
            raise SourceFailed(f"cannot connect to {origin}") from None
        except (aiohttp.ClientError, ValueError) as error:
            raise SourceFailed(f"the answer from {origin} broke off ({type(error).__name__})") from None
        if response.status >= 300:
            raise _error(response.status, reply, origin)
        return reply


async def _read(response: aiohttp.ClientResponse) -> bytes:
    chunks, size = [], 0
    async for chunk in response.content.iter_any():
        chunks.append(chunk)
        if (size := size + len(chunk)) > LARGEST_ANSWER:
            raise SourceFailed(f"the answer is larger than {LARGEST_ANSWER // 2**20} MiB")
    return b"".join(chunks)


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
