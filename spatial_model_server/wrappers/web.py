"""Requests to a wrapped service. They go to the address that the user gave, and no message shows its secrets."""

import re
import zlib
from base64 import b64encode
from collections.abc import Iterable, Mapping
from contextlib import suppress
from html import unescape
from http.client import HTTPException, HTTPResponse
from time import monotonic
from typing import Any
from urllib.error import HTTPError
from urllib.parse import SplitResult, parse_qsl, quote, unquote, urlencode, urljoin, urlsplit
from urllib.request import HTTPRedirectHandler, ProxyHandler, Request, build_opener

import msgspec

from awm.errors import BadInput, SourceFailed, SourceTimedOut
from service_interface.http import LARGEST_ANSWER
from spatial_model_server.wrappers.contract import Refused

_SECRET = re.compile(r"key|token|pass|pwd|secret|auth|sig|^tk$", re.IGNORECASE)
_EXCEPTION = re.compile(rb"<(?:\w+:)?(?:Service)?ExceptionReport\b.*|<(?:\w+:)?truncatedResponse\b.*", re.DOTALL)
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class Missing(Refused):
    """The service answered with status 404."""


class _NoRedirects(HTTPRedirectHandler):
    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Web:
    """One service's address, with the parameters and the password that go with every request."""

    def __init__(self, address: str, timeout_s: float, not_kept: Iterable[str] = ()) -> None:
        kind, _, url = address.partition(":")
        try:
            parts = urlsplit(url.strip())
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or "@" in parts.path + parts.fragment:
            raise BadInput(
                f"the address must look like {kind}:https://example.org/path; percent-encode any password in it"
            )
        self.host = parts.hostname or ""
        self.origin = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"
        self.path = parts.path
        self.label = self.origin + self.path
        given = parse_qsl(parts.query, keep_blank_values=True)
        self.given = {key.lower(): value for key, value in given}
        self._kept = {key: value for key, value in given if key.lower() not in not_kept}
        self._timeout_s = timeout_s
        self._headers = {"User-Agent": "Nexus", "Accept-Encoding": "gzip"}
        self._secrets = [value for key, value in given if _SECRET.search(key)]
        if parts.username:
            password = unquote(parts.password or "")
            login = b64encode(f"{unquote(parts.username)}:{password}".encode()).decode()
            self._headers["Authorization"] = f"Basic {login}"
            self._secrets += [password or unquote(parts.username), login]
        self._opener = build_opener(_NoRedirects, ProxyHandler({} if self.host in _LOOPBACK else None))

    def get(self, path: str, parameters: Mapping[str, object], accept: str = "*/*") -> bytes:
        """Return the body of a successful answer. An exception report is no success, whatever its status."""
        named = {key.lower() for key in parameters}
        kept = {key: value for key, value in self._kept.items() if key.lower() not in named}
        query = urlencode({**kept, **parameters}, quote_via=quote, safe=",:/")
        url = self.origin + quote(path, safe="/%:@,;=+") + (f"?{query}" if query else "")
        for _ in range(5):
            status, location, body = self._exchange(url, accept)
            if not (300 <= status < 400 and location):
                break
            url = self._redirected(url, location)
        report = _EXCEPTION.search(body) if b"ExceptionReport" in body or b"truncatedResponse" in body else None
        if status < 300 and (not report or body.lstrip().startswith(b"{")):
            return body
        words = self.without_secrets(_words(report[0]) if report else _json_complaint(body))[:300]
        verdict = "reports an error" if status < 300 else f"answered with status {status}"
        raise (Missing if status == 404 else Refused)(f"{self.label} {verdict}{f': {words}' if words else ''}")

    def follow(self, link: str, path: str, first: Mapping[str, object], accept: str = "*/*") -> bytes:
        """Follow a link to the next page of the request with the parameters `first`.

        Behind a proxy, the host and path that a service gives are often wrong. MapServer's links forget the box.
        """
        parts = self._linked(self.origin + path, link)
        parameters: dict[str, object] = dict(parse_qsl(parts.query, keep_blank_values=True))
        named = {key.lower() for key in parameters}
        if named & {"offset", "startindex"}:
            parameters |= {key: value for key, value in first.items() if key.lower() not in named}
        is_below = parts.hostname == self.host and parts.path.startswith(path)
        return self.get(parts.path if is_below else path, parameters, accept)

    def without_secrets(self, text: str) -> str:
        """Make a service's words fit to show. Some repeat the request that they complain of."""
        for secret in filter(None, self._secrets):
            text = text.replace(secret, "***").replace(quote(secret, safe=",:/"), "***")
        return " ".join("".join(c if c.isprintable() else " " for c in text).split())

    def _linked(self, base: str, link: str) -> SplitResult:
        try:
            return urlsplit(urljoin(base, link))
        except ValueError:
            raise Refused(f"{self.label} gives a link that is no address") from None

    def _redirected(self, url: str, location: str) -> str:
        old, new = urlsplit(url), self._linked(url, location)
        if new.hostname != old.hostname or new.scheme not in (old.scheme, "https"):
            target = self.without_secrets(f"{new.scheme}://{new.hostname}{new.path}")
            raise SourceFailed(f"{self.label} redirects to {target}; if that is the service, give its address")
        return new.geturl()

    def _exchange(self, url: str, accept: str) -> tuple[int, str | None, bytes]:
        end = monotonic() + self._timeout_s
        request = Request(url, headers={**self._headers, "Accept": accept})
        try:
            try:
                response = self._opener.open(request, timeout=self._timeout_s)
            except HTTPError as error:
                response = error
            with response:
                return response.status, response.headers.get("Location"), self._body(response, end)
        except (OSError, HTTPException, ValueError, zlib.error) as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, TimeoutError):
                raise SourceTimedOut(f"{self.label} gave no answer within {self._timeout_s:g} s") from None
            reason = getattr(cause, "strerror", None) or type(cause).__name__
            raise SourceFailed(f"no whole answer came from {self.label}: {reason}") from None

    def _body(self, response: HTTPResponse, end: float) -> bytes:
        packed = response.headers.get("Content-Encoding", "").lower() == "gzip"
        unpacker, body = zlib.decompressobj(zlib.MAX_WBITS | 16), bytearray()
        while chunk := response.read1(2**18):
            body += unpacker.decompress(chunk) if packed else chunk
            if len(body) > LARGEST_ANSWER:
                raise SourceFailed(f"an answer of {self.label} is larger than {LARGEST_ANSWER // 2**20} MiB")
            if monotonic() > end:
                raise TimeoutError
        return bytes(body)


def _words(markup: bytes) -> str:
    return unescape(re.sub(r"<!\[CDATA\[|\]\]>|<[^>]*>", " ", markup[:10_000].decode(errors="replace")))


def _json_complaint(body: bytes) -> str:
    with suppress(msgspec.MsgspecError, RecursionError, UnicodeError):
        said = msgspec.json.decode(body, type=dict)
        return str(said.get("description") or said.get("detail") or said.get("message") or "")
    return ""
