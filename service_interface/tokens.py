"""The administrator's token, and those that derive from it."""

import hashlib
import hmac
import os
import secrets
import socket
import tempfile
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlsplit

import platformdirs

from awm.errors import BadInput, Unavailable
from service_interface import settings


def own_token() -> str:
    """Return `NEXUS_TOKEN`, or else the user's own token, which is made on first use."""
    path = platformdirs.user_config_path("nexus") / "token"
    try:
        token = settings.TOKEN.get() or _kept(path)
    except OSError as error:
        raise Unavailable(f"cannot keep a token in {path} ({error.strerror}); set NEXUS_TOKEN instead") from None
    if not token or not token.isascii() or not token.isprintable():
        raise BadInput(f"the token in NEXUS_TOKEN or {path} must be printable ASCII, and not empty")
    return token


def token_for(url: str) -> str | None:
    """Return the token to send to an address. The generated one is for this machine, and never leaves it."""
    host = urlsplit(url).hostname or ""
    try:
        is_here = ip_address(host).is_loopback
    except ValueError:
        is_here = host in ("localhost", socket.gethostname().lower())
    with suppress(Unavailable):  # a user without a home may still read what is public
        return own_token() if is_here or settings.TOKEN.get() else None
    return None


def _kept(path: Path) -> str:
    if not path.exists():
        _create(path)
    return path.read_text("utf-8", "replace").strip()


def _create(path: Path) -> None:
    # Linking a finished file lets services that start together agree on one token.
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft, suppress(FileExistsError):
        draft.write(secrets.token_urlsafe(32) + "\n")
        draft.flush()
        os.link(draft.name, path)


def write_token(token: str, server: str) -> str:
    """Derive the token that lets a node write to one server and read its private areas, and nothing else.

    A node sends this instead of its own token, which a provider must never see.
    """
    return hmac.new(token.encode(), f"write:{server}".encode(), hashlib.sha256).hexdigest()


def join_token(token: str, node: str) -> str:
    """Derive the token with which a node registers at another of the same operator, and does nothing else."""
    return f"{node}.{hmac.new(token.encode(), f'join:{node}'.encode(), hashlib.sha256).hexdigest()}"


def joiner(token: str, given: str) -> str | None:
    """Return the node whose `join_token` this is."""
    node = given.rpartition(".")[0]
    return node if hmac.compare_digest(given.encode(), join_token(token, node).encode()) else None
