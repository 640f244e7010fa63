"""What one location service keeps in Redis, and the scripts that change it, each as one step.

    nexus:{NAME}:log    a stream of records; an entry's number is Redis's clock in microseconds
    nexus:{NAME}:bell   the log's last number, on which processes wait without being sent the records
    nexus:{NAME}:meta   `format`; `state` as of the record `checkpoint`; `floor`, the last record that was trimmed
    nexus:{NAME}:past   for each checkpoint, the fixes that came since the one before
    nexus:{NAME}:terms  the settings of the processes that run; it expires
    nexus:{NAME}:claim  the checkpoint whose successor some process is making; it expires

The braces put them all in one slot of a cluster.
"""

import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from redis.exceptions import NoScriptError

from awm.errors import Unavailable
from location_service.shared.server import Address, connect
from service_interface.live.journal import Record

FORMAT_VERSION = 1

_PAGE = 200
_BELL_MS, _CLAIM_MS = 1_000, 10_000

_PRELUDE = f"""
local log, bell, meta, past, terms, claim = unpack(KEYS)
local format, checkpoint, floor = unpack(redis.call('HMGET', meta, 'format', 'checkpoint', 'floor'))
if format and tonumber(format) > {FORMAT_VERSION} then return {{'newer', format}} end
checkpoint, floor = checkpoint or '0', floor or '0'
local function text(number) return string.format('%.0f', number) end
local function number_of(entry) return entry and string.match(entry[1], '%d+') end
local function now() local time = redis.call('TIME') return time[1] * 1e6 + time[2] end
local head = number_of(redis.call('XREVRANGE', bell, '+', '-', 'COUNT', 1)[1]) or '0'
local function continues(at) return at == head or at == floor or #redis.call('XRANGE', log, at, at) > 0 end
"""
_EXCHANGE = f"""
if not continues(ARGV[1]) then return {{'ok', 0}} end
local missed, numbers = redis.call('XRANGE', log, text(ARGV[1] + 1), '+', 'COUNT', {_PAGE}), {{}}
if #missed < {_PAGE} and #ARGV > 1 then
    local refusal = redis.pcall('HSETNX', meta, 'format', {FORMAT_VERSION})  -- a full Redis refuses the first write
    if type(refusal) == 'table' then return {{'ok', {{checkpoint, missed, numbers, refusal.err}}}} end
    for i = 2, #ARGV, 2 do
        head = text(math.max(now(), head + 1))
        redis.call('XADD', log, head, ARGV[i], ARGV[i + 1])
        numbers[#numbers + 1] = head
    end
    redis.call('XADD', bell, 'MAXLEN', 1, head, '', '')
end
return {{'ok', {{checkpoint, missed, numbers, ''}}}}
"""
_STATE = "return {'ok', {checkpoint, redis.call('HGET', meta, 'state') or '', redis.call('HKEYS', past)}}"
_CHECKPOINT = """
if checkpoint ~= ARGV[1] or not continues(ARGV[2]) then return {'ok', 0} end
if ARGV[4] ~= '' then redis.call('HSET', past, ARGV[2], ARGV[4]) end
redis.call('HSET', meta, 'checkpoint', ARGV[2], 'state', ARGV[3])
return {'ok', 1}
"""
_CLAIM = """
if checkpoint ~= ARGV[1] or redis.call('GET', claim) == checkpoint then return {'ok', 0} end
redis.call('SET', claim, checkpoint, 'PX', ARGV[2])
return {'ok', 1}
"""
_REPLACE = """
local old = redis.call('HGET', past, ARGV[1])
if old and redis.sha1hex(old) ~= ARGV[2] then return {'ok', 0} end
if old then redis.call('HSET', past, ARGV[1], ARGV[3]) end
return {'ok', 1}
"""
_TRIM = """
local last = text(math.min(checkpoint, now() - ARGV[1] * 1e6))
last = number_of(redis.call('XREVRANGE', log, last, '-', 'COUNT', 1)[1])
if last then
    redis.call('XTRIM', log, 'MINID', text(last + 1))
    redis.call('HSET', meta, 'floor', last)
end
local horizon = now() - ARGV[2] * 1e6
for _, number in ipairs(redis.call('HKEYS', past)) do
    if tonumber(number) < horizon then redis.call('HDEL', past, number) end
end
return {'ok', 1}
"""
_TERMS = """
local theirs = redis.call('GET', terms) or ARGV[1]
if theirs == ARGV[1] then redis.pcall('SET', terms, theirs, 'PX', ARGV[2]) end
return {'ok', theirs}
"""


class Exchange(NamedTuple):
    checkpoint: int
    missed: list[tuple[int, Record]]
    numbers: list[int]
    """Those of the records that were sent."""
    refusal: str
    """Why they were not taken, by a Redis that still answers."""

    @property
    def is_whole(self) -> bool:
        """If not, more were missed, and nothing was appended."""
        return len(self.missed) < _PAGE


class Keys:
    """Every fault of Redis is raised as `Unavailable`."""

    def __init__(self, address: Address, name: str) -> None:
        self.address, self._name = address, name
        self._keys = [f"nexus:{{{name}}}:{part}" for part in ("log", "bell", "meta", "past", "terms", "claim")]
        _, self._bell, _, self._past, *_ = self._keys
        self._client: Any = None

    async def open(self) -> list[str]:
        """Connect, and return what the operator should be warned of."""
        self._client, warnings = await connect(self.address, self._bell)
        return warnings

    async def close(self) -> None:
        await self._client.aclose()

    async def _run(self, body: str, *arguments: object) -> Any:
        script, given = _PRELUDE + body, (len(self._keys), *self._keys, *arguments)
        with self.address.plain_errors():
            try:
                verdict, result = await self._client.evalsha(_sha1(script.encode()), *given)
            except NoScriptError:
                verdict, result = await self._client.eval(script, *given)
        if verdict == b"newer":
            raise Unavailable(
                f"{self.address} holds {self._name!r} in format version {int(result)}, "
                f"and this Nexus reads up to {FORMAT_VERSION}; upgrade Nexus"
            )
        return result

    async def exchange(self, after: int, records: Sequence[Record]) -> Exchange | None:
        """Fetch the records after one, and append some. None means that the log does not go on from that one."""
        if not (reply := await self._run(_EXCHANGE, after, *(part for record in records for part in record))):
            return None
        missed = [(_number(entry), (int(what), body)) for entry, (what, body) in reply[1]]
        return Exchange(int(reply[0]), missed, list(map(int, reply[2])), reply[3].decode(errors="replace"))

    async def rung(self, after: int) -> int:
        """Wait a second for a record after one, and return the last number."""
        with self.address.plain_errors():
            reply = await self._client.xread({self._bell: after}, block=_BELL_MS)
        return _number(reply[0][1][-1][0]) if reply else after

    async def state(self) -> tuple[int, bytes, list[int]]:
        """Return the checkpoint's number, its state, and the numbers of the parts of the past."""
        checkpoint, state, parts = await self._run(_STATE)
        return int(checkpoint), state, sorted(map(int, parts))

    async def past(self, number: int) -> bytes | None:
        with self.address.plain_errors():
            part: bytes | None = await self._client.hget(self._past, number)
        return part

    async def replace_past(self, number: int, old: bytes, new: bytes) -> bool:
        """Tell whether it was done, which it is not if another process has changed the part."""
        return bool(await self._run(_REPLACE, number, _sha1(old), new))

    async def claim(self, before: int) -> bool:
        """Tell whether no other process is at work on the next checkpoint. This only saves work."""
        return bool(await self._run(_CLAIM, before, _CLAIM_MS))

    async def checkpoint(self, before: int, number: int, state: bytes, past: bytes) -> bool:
        """Tell whether it was done, which it is not if another process has made one since `before`."""
        return bool(await self._run(_CHECKPOINT, before, number, state, past))

    async def trim(self, grace_s: float, retention_s: float) -> None:
        """Drop the records that a checkpoint covers once slow processes have had time for them, and the old past."""
        await self._run(_TRIM, grace_s, retention_s)

    async def agree(self, terms: bytes, lasting_s: float) -> bytes:
        """State this process's settings unless others are in force, and return those that are."""
        return bytes(await self._run(_TERMS, terms, round(lasting_s * 1000)))


def _number(entry: bytes) -> int:
    return int(entry.partition(b"-")[0])


def _sha1(data: bytes) -> str:
    return hashlib.sha1(data, usedforsecurity=False).hexdigest()
