"""Takes secrets out of text that is about to be shown or logged."""

import re

_HIDDEN = r"\1***"
_SECRETS = (
    # A password may hold a bare @ or /, so it reaches to the last @ of the address.
    re.compile(r"(://[^\s:/@]*:)\S{0,2000}(?=@)"),
    re.compile(
        r"((?:password|passwd|pwd|token|secret|api_?key|[?&]key|signature)=)(?:'[^']*'|[^\s&'\"]+)", re.IGNORECASE
    ),
    re.compile(r"(\bBearer )(?!TOKEN\b)[\w.~+/=-]+"),
    re.compile(r"(\bnxs_[0-9a-f]+_)[\w-]+"),
    re.compile(r"(/subscriptions/)[\w.-]{24,}"),
)


def masked(text: str) -> str:
    """Hide passwords in addresses, tokens, and the keys of subscriptions.

    >>> masked("cannot reach postgresql://ann:p@ss@db/city?sslpassword=x&sslmode=require")
    'cannot reach postgresql://ann:***@db/city?sslpassword=***&sslmode=require'
    """
    for secret in _SECRETS:
        text = secret.sub(_HIDDEN, text)
    return text
