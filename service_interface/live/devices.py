"""Who may report a position: the holder of the service's token, or a device with a token of its own."""

import base64
import hashlib
import hmac
from collections.abc import Sequence
from contextlib import suppress

from fastapi import Request

from awm.errors import Unauthorized


def device_token(token: str, device: str) -> str:
    """Derive the token with which one device reports its own position, and can do nothing else."""
    name = base64.urlsafe_b64encode(device.encode()).decode().rstrip("=")
    return f"{name}.{hmac.new(token.encode(), f'device:{device}'.encode(), hashlib.sha256).hexdigest()[:32]}"


def reporter(request: Request, accepted_tokens: Sequence[str]) -> str | None:
    """Return the device whose token a request bears, or None for the service's own token, which comes first.

    Phone apps cannot all set a header, so the password of Basic authentication and `?token=` count too.
    """
    scheme, _, bearer = request.headers.get("authorization", "").partition(" ")
    given = bearer.strip() if scheme.lower() == "bearer" else basic_credentials(request)[1]
    if not (given := given or request.query_params.get("token", "")):
        raise Unauthorized("this needs the service's token or the device's: send `Authorization: Bearer TOKEN`")
    if any(hmac.compare_digest(given.encode(), token.encode()) for token in accepted_tokens):
        return None
    with suppress(ValueError):
        device = base64.urlsafe_b64decode(given.partition(".")[0] + "==").decode()
        if hmac.compare_digest(given.encode(), device_token(accepted_tokens[0], device).encode()):
            return device
    raise Unauthorized("the token is neither this service's nor a device's")


def basic_credentials(request: Request) -> tuple[str, str]:
    """Return the user and the password of Basic authentication, or two empty texts."""
    scheme, _, encoded = request.headers.get("authorization", "").partition(" ")
    with suppress(ValueError):
        if scheme.lower() == "basic":
            user, _, password = base64.b64decode(encoded).decode().partition(":")
            return user, password
    return "", ""
