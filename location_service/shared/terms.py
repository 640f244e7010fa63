"""All processes of one name must have the same settings, or one would show what another keeps private."""

import asyncio
import logging
from contextlib import suppress
from time import monotonic

from msgspec import json

from awm.errors import Conflict, NexusError
from location_service.settings import Settings
from location_service.shared.keys import Keys
from location_service.shared.server import Address

_RENEW_S, _LASTING_S = 1.0, 3.0

_log = logging.getLogger("nexus")


async def check(settings: Settings) -> None:
    """Fail as a start would, before there are workers."""
    keys = Keys(Address.parse(settings.redis or ""), settings.name)
    await keys.open()
    try:
        await agree(keys, settings)
    finally:
        await keys.close()


async def agree(keys: Keys, settings: Settings) -> None:
    """Wait for the settings of processes that have just stopped to lapse, and fail if they do not."""
    end = monotonic() + _LASTING_S + _RENEW_S
    while flags := await _differences(keys, settings):
        if monotonic() > end:
            raise Conflict(
                f"other processes serve {settings.name!r} from {keys.address} with another {flags}; "
                "give all the same, or stop the others first, or pick another --name"
            )
        await asyncio.sleep(_RENEW_S / 4)


async def hold(keys: Keys, settings: Settings) -> None:
    while True:
        await asyncio.sleep(_RENEW_S)
        with suppress(NexusError):
            if flags := await _differences(keys, settings):
                _log.error("another process serves %r with another %s", settings.name, flags)


async def _differences(keys: Keys, own: Settings) -> str:
    numbers = {"--expire": own.expiry_s, "--keep-history": own.retention_s, "--gap": own.gap_s}
    terms = {"--bbox": list(map(float, own.box)), "--public": sorted(own.public), "--attribution": own.attribution}
    ours = json.encode(terms | {flag: float(number) for flag, number in numbers.items()})
    theirs = json.decode(await keys.agree(ours, _LASTING_S))
    return " and ".join(flag for flag, value in json.decode(ours).items() if theirs.get(flag, value) != value)
