"""A service's log, and the request id that ties its lines to those of the services that it calls."""

import logging
import random
import re
from contextvars import ContextVar
from datetime import UTC, datetime

import msgspec
from starlette.types import Scope

from awm.secrecy import masked
from service_interface import settings

HEADER = "X-Request-ID"
RAW_HEADER = HEADER.lower().encode()

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_USABLE_ID = re.compile(rb"[\w.:=+/@-]{1,128}")
_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160), 0x2028, 0x2029)}


def id_for(scope: Scope) -> str:
    """Return the id that a caller or a proxy gave to a request, or else a new one."""
    for name, value in scope["headers"]:
        if name == RAW_HEADER and _USABLE_ID.fullmatch(value):
            return str(value.decode())
    return f"{random.getrandbits(64):016x}"


def passed_on() -> dict[str, str]:
    """Return the header for a call that is made on behalf of the present request."""
    return {HEADER: current} if (current := request_id.get()) else {}


def fields(**values: object) -> dict[str, object]:
    """Return the `extra` of a log call, which gives its JSON line these members."""
    return {"fields": values}


def start() -> None:
    """Log to standard error, as the settings say."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if settings.LOG_FORMAT.get() == "json" else _Text())
    level = logging.getLevelNamesMapping()[settings.LOG_LEVEL.get().upper()]
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler], force=True)
    logging.getLogger("nexus").setLevel(level)
    logging.captureWarnings(True)


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return masked(super().format(record))

    def formatMessage(self, record: logging.LogRecord) -> str:
        # A message may quote a stranger, who must not be able to forge a line or steer a terminal.
        message = record.message.rstrip().translate(_CONTROLS)
        return f"[{current}] {message}" if (current := request_id.get()) else message


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "message": masked(record.getMessage().rstrip()).encode(errors="replace").decode(),
            "request_id": request_id.get(),
            **getattr(record, "fields", {}),
            "exception": masked(self.formatException(record.exc_info)) if record.exc_info else None,
        }
        return msgspec.json.encode({key: value for key, value in line.items() if value is not None}).decode()
