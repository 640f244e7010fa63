"""Certificates: the one that a service shows, and the authorities that it trusts."""

import ssl
from functools import cache

from awm.errors import BadInput
from service_interface import settings


def calling() -> ssl.SSLContext | bool:
    """Return what a connector takes as `ssl`: the system's authorities, and those of the setting `tls-ca`."""
    return _trusting(path) if (path := settings.TLS_CA.get()) else True


@cache
def _trusting(path: str) -> ssl.SSLContext:
    context = ssl.create_default_context()
    try:
        context.load_verify_locations(path)
    except OSError as error:
        raise BadInput(f"tls-ca: {path}: {_cause(error, 'it holds no PEM certificate')}") from None
    return context


def listening() -> tuple[str, str | None] | None:
    """Return the files of the certificate and its key, checked, or None for plain HTTP."""
    certificate, key = settings.TLS_CERT.get(), settings.TLS_KEY.get()
    if certificate is None:
        if key:
            raise BadInput("tls-key needs tls-cert")
        return None
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except OSError as error:
        cause = _cause(error, "not a PEM certificate with its own key, which must have no passphrase")
        raise BadInput(f"tls-cert: {certificate}{f' and {key}' if key else ''}: {cause}") from None
    return certificate, key


def _cause(error: OSError, of_content: str) -> str | None:
    return of_content if isinstance(error, ssl.SSLError) else error.strerror
