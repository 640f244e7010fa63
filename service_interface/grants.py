"""What the bearer of a token may do."""

from collections.abc import Iterable
from dataclasses import dataclass

from awm.errors import BadInput, Forbidden, Unauthorized, quoted, suggest
from awm.formats.fixes import read_id
from awm.model.locators import check_name

SCOPES = ("admin", "read", "write", "report", "report:DEVICE", "register:NAME")


@dataclass(frozen=True)
class Grant:
    """The scopes of one request's token. Without a valid token there are none, and `fault` says why."""

    scopes: frozenset[str] = frozenset()
    token_id: str | None = None
    """Names a stored token. The administrator's own, and those derived from it, have none."""
    fault: str | None = None

    @property
    def is_own(self) -> bool:
        """Whether it is the administrator's own token or derives from it, as those between services do."""
        return bool(self.scopes) and self.token_id is None

    def allows(self, scope: str) -> bool:
        """`admin` covers every scope, and `report` covers every device."""
        return bool(self.scopes) and not self.scopes.isdisjoint(("admin", scope, scope.partition(":")[0]))

    def names(self, kind: str) -> list[str]:
        """List what follows the colon in the scopes of one kind."""
        return sorted(scope.partition(":")[2] for scope in self.scopes if scope.startswith(f"{kind}:"))

    def require(self, *scopes: str, to: str = "this") -> None:
        """Refuse unless the token is valid and has all of these scopes."""
        if not self.scopes:
            raise Unauthorized(self.fault or f"{to} needs a token: send `Authorization: Bearer TOKEN`")
        if lacking := [scope for scope in scopes if not self.allows(scope)]:
            needed, held = " and ".join(map(quoted, lacking)), ", ".join(sorted(self.scopes))
            raise Forbidden(f"{to} needs the scope {needed}, and the token has only {held}")


ANONYMOUS = Grant()
ADMINISTRATOR = Grant(frozenset({"admin"}))
NODE_ABOVE = Grant(frozenset({"read", "write", "report"}))
"""What a service lets the node do that it has joined."""


def checked_scopes(given: Iterable[str]) -> tuple[str, ...]:
    """Check the scopes of a new token, and return each once, in order."""
    scopes = sorted(set(given))
    for scope in scopes:
        kind, colon, name = scope.partition(":")
        if colon and kind == "register":
            check_name(name, "a server")
        elif colon and kind == "report":
            read_id(name)
        elif colon or scope not in SCOPES:
            advice = suggest(scope, SCOPES) or f"; the scopes are {', '.join(SCOPES)}"
            raise BadInput(f"{quoted(scope)} is not a scope{advice}")
    if not scopes:
        raise BadInput(f"a token needs at least one scope of {', '.join(SCOPES)}")
    if sum(scope.startswith("report:") for scope in scopes) > 1:
        raise BadInput("a token reports as one device, or with the scope 'report' as any")
    return tuple(scopes)
