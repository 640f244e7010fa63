"""The settings that every service has. Each lives in the environment, where worker processes find it too.

The command line puts flags and the settings file there. This module is read for `--help`, so it stays light.
"""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar
from urllib.parse import urlsplit

from awm.errors import BadInput, quoted

T = TypeVar("T")


def variable_of(name: str) -> str:
    """Return the environment variable of a setting.

    >>> variable_of("tls-cert")
    'NEXUS_TLS_CERT'
    """
    return "NEXUS_" + name.upper().replace("-", "_")


@dataclass(frozen=True)
class Setting(Generic[T]):
    """`--name` on the command line, `NEXUS_NAME` in the environment, and `name` in the settings file."""

    name: str
    parse: Callable[[str], T]
    """Raises ValueError or BadInput with what is wrong."""
    default: T
    metavar: str
    help: str
    secret: bool = False
    """A secret has no flag, since other users of a machine can read a command line."""

    def get(self) -> T:
        """Return the value in force. Read it when the service starts, not for each request."""
        if not (text := os.environ.get(variable_of(self.name), "").strip()):
            return self.default
        try:
            return self.parse(text)
        except (ValueError, BadInput) as error:
            value = "" if self.secret else f" {quoted(text)}"
            raise BadInput(f"the setting {self.name} cannot be{value}: {error}") from None


def words(text: str) -> tuple[str, ...]:
    """Parse a list, which is split at commas and spaces."""
    return tuple(text.replace(",", " ").split())


def amount(text: str) -> float:
    """Parse a number that is not negative."""
    try:
        if 0 <= (number := float(text)) < math.inf:
            return number
    except ValueError:
        pass
    raise ValueError("it is a number, 0 or more")


def positive(text: str) -> float:
    """Parse a number above 0."""
    with suppress(ValueError):
        if number := amount(text):
            return number
    raise ValueError("it is a number above 0")


def address(text: str) -> str:
    """Parse an HTTP address."""
    parts = urlsplit(text)
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError("an address starts with http:// or https://")
    return text


def addresses(text: str) -> tuple[str, ...]:
    return tuple(map(address, words(text)))


def origins(text: str) -> tuple[str, ...]:
    """Parse a list of origins, each as a browser sends it: in lower case, and without a path."""
    return tuple(one if one in ("*", "null") else _origin(one) for one in words(text))


def _origin(text: str) -> str:
    parts = urlsplit(text.lower())
    if not (parts.scheme and parts.netloc):
        raise ValueError("an origin looks like https://example.org or http://localhost:3000")
    return f"{parts.scheme}://{parts.netloc}"


def one_of(*choices: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise ValueError(f"it is one of {', '.join(choices)}")
        return text.lower()

    return parse


def switch(text: str) -> bool:
    """Parse yes or no."""
    return one_of("true", "false", "yes", "no", "on", "off", "1", "0")(text) in ("true", "yes", "on", "1")


TOKEN = Setting[str | None]("token", str, None, "TOKEN", "The administrator's token.", secret=True)
NODE_TOKEN = Setting[str | None]("node-token", str, None, "TOKEN", "The token to register with.", secret=True)
BASE_URL = Setting[str | None]("base-url", address, None, "URL", "The public address, behind a reverse proxy.")
CORS = Setting[tuple[str, ...]]("cors", origins, (), "ORIGINS", "The origins whose pages may call this service.")
TLS_CERT = Setting[str | None]("tls-cert", str, None, "FILE", "Listen with TLS, with this PEM certificate chain.")
TLS_KEY = Setting[str | None]("tls-key", str, None, "FILE", "The certificate's key, if it is in a file of its own.")
TLS_CA = Setting[str | None]("tls-ca", str, None, "FILE", "Also trust these PEM authorities when calling others.")
LOG_FORMAT = Setting("log-format", one_of("text", "json"), "text", "text|json", "json is one object a line.")
LOG_LEVEL = Setting("log-level", one_of("debug", "info", "warning", "error"), "info", "LEVEL", "The least to log.")
LOG_REQUESTS = Setting("log-requests", switch, False, "", "Log a line for each request.")
GRACE_S = Setting("grace", amount, 15.0, "SECONDS", "How long running requests may take after a signal to stop.")
MAX_ANSWER_MB = Setting("max-answer-mb", positive, 256.0, "N", "The most that one answer of a server may be, unpacked.")

SETTINGS: tuple[Setting[Any], ...] = (
    TOKEN,
    NODE_TOKEN,
    BASE_URL,
    CORS,
    TLS_CERT,
    TLS_KEY,
    TLS_CA,
    LOG_FORMAT,
    LOG_LEVEL,
    LOG_REQUESTS,
    GRACE_S,
    MAX_ANSWER_MB,
)
