"""Delivers fence events to the addresses that the operator allows: in order, and at least once."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from urllib.parse import unquote, urlsplit

import msgspec

from awm.continuous.outbox import LARGEST_TRANSMISSION
from awm.errors import Forbidden, NexusError, quoted
from awm.formats.events import as_json
from service_interface.addresses import AddressPolicy
from service_interface.http import Http
from service_interface.live.entry import Entry

_TIMEOUT_S = 10.0
_FIRST_RETRY_S = 0.25
_LONGEST_RETRY_S = 60.0


def check_allowed(url: str, allowed: Iterable[str]) -> None:
    """Refuse an address unless it has the scheme, host and port of an allowed one, and lies at or below its path."""
    mine = _parts(url)
    if not (mine and any((theirs := _parts(one)) and mine[: len(theirs)] == theirs for one in allowed)):
        raise Forbidden(f"this service does not call {quoted(url)}; its operator lists what it may in NEXUS_WEBHOOKS")


def check_address(url: str, policy: AddressPolicy) -> None:
    """Refuse at once a numeric address that no delivery would reach. A name is judged at each connection."""
    with suppress(ValueError):
        if refusal := policy.refusal(urlsplit(url).hostname or ""):
            raise Forbidden(refusal)


def _parts(url: str) -> list[object] | None:
    try:
        split = urlsplit(url)
        port = split.port or {"http": 80, "https": 443}[split.scheme]
    except (ValueError, KeyError):
        return None
    path = [unquote(segment) for segment in split.path.split("/") if segment]
    escapes = any(segment in (".", "..") or "/" in segment or "\\" in segment for segment in path)
    if escapes or not split.hostname or "@" in split.netloc or "\\" in url or not url.isprintable():
        return None
    return [split.scheme, split.hostname, port, *path]


async def deliver(entry: Entry, http: Http, allowed: Iterable[str], taken: Callable[[Entry], Awaitable[None]]) -> None:
    """Post a subscription's events until it ends. A failed post is repeated, with longer and longer pauses."""
    url, log, pause_s = entry.subscription.request.webhook or "", entry.subscription.log, _FIRST_RETRY_S
    with entry.reading() as news:
        while not entry.ended:
            if entry.delivered >= log.head:
                news.clear()
                await news.wait()
                continue
            start = max(entry.delivered, log.head - len(log.events))
            events = (log.after(start) or [])[:LARGEST_TRANSMISSION]
            body = {
                "subscription": public_name(entry),
                "lost": start - entry.delivered,
                "events": [{"event": e.name, **as_json(e), "event_id": n} for n, e in enumerate(events, start + 1)],
            }
            try:
                check_allowed(url, allowed)
                headers = {"Content-Type": "application/json"}
                await http.request("POST", url, msgspec.json.encode(body), headers, timeout_s=_TIMEOUT_S)
            except NexusError as error:
                entry.webhook_fault = str(error)
                await asyncio.sleep(pause_s)
                pause_s = min(2 * pause_s, _LONGEST_RETRY_S)
                continue
            entry.delivered, entry.webhook_fault, pause_s = start + len(events), None, _FIRST_RETRY_S
            with suppress(NexusError):  # at worst, the events are sent again after a restart
                await taken(entry)


def public_name(entry: Entry) -> str:
    """Name a subscription to a receiver without giving away its key."""
    return hashlib.sha256(entry.key.encode()).hexdigest()[:16]
