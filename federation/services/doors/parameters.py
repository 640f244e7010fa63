"""A request's parameters, and the errors that name one."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from urllib.parse import quote, urlencode

from fastapi import Request

from awm.errors import BadInput, quoted, suggest
from awm.model.values import as_boolean, as_number

INVALID = "InvalidParameterValue"
PARTIAL = "partial"


class BadParameter(BadInput):
    """A fault in one parameter, with the code that the OGC's standards give it."""

    def __init__(self, message: str, parameter: str | None, ogc_code: str = INVALID) -> None:
        super().__init__(message)
        self.parameter, self.ogc_code = parameter, ogc_code


@contextmanager
def blaming(parameter: str, ogc_code: str = INVALID) -> Iterator[None]:
    """Lay any bad input found inside at a parameter's door."""
    try:
        yield
    except BadParameter:
        raise
    except BadInput as error:
        raise BadParameter(f"{parameter}: {error.message}", parameter, ogc_code) from None


class Parameters:
    """Keys and values. The case of a key does not count, and an empty value is no value."""

    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        self._values = {key.lower(): value.strip() for key, value in pairs if value.strip()}

    def get(self, *names: str) -> str | None:
        """Return the value of the first of these parameters that is there."""
        return next((value for name in names if (value := self._values.get(name.lower()))), None)

    def required(self, name: str, *aliases: str) -> str:
        if (value := self.get(name, *aliases)) is None:
            raise BadParameter(f"the parameter {name} is missing", name, "MissingParameterValue")
        return value

    def whole(self, name: str, *aliases: str, default: int | None = None, least: int = 0, most: int = 2**62) -> int:
        """Return a whole number. Without a default, it must be there."""
        if default is not None and self.get(name, *aliases) is None:
            return default
        value = as_number(text := self.required(name, *aliases))
        if not isinstance(value, int) or not least <= value <= most:
            span = f"from {least} to {most}" if most < 2**62 else f"of at least {least}"
            raise BadParameter(f"{name} must be a whole number {span}, not {quoted(text)}", name)
        return value

    def flag(self, name: str) -> bool | None:
        if (text := self.get(name)) is None:
            return None
        if (value := as_boolean(text)) is None:
            raise BadParameter(f"{name} must be true or false, not {quoted(text)}", name)
        return value

    def choice(self, name: str, options: Iterable[str], default: str | None = None, ogc_code: str = INVALID) -> str:
        """Return one of the options as it is spelled there. Without a default, the parameter must be there."""
        text = self.required(name) if default is None else self.get(name) or default
        known = {_plain(option): option for option in options}
        if (option := known.get(_plain(text))) is None:
            advice = suggest(text, known.values()) or f"; there are {', '.join(known.values())}"
            raise BadParameter(f"{name} {quoted(text)} is not supported{advice}", name, ogc_code)
        return option

    def changed(self, **changes: object) -> dict[str, object]:
        """Return all parameters, with some replaced."""
        return {**self._values, **changes}


def _plain(option: str) -> str:
    # The plus of a media type arrives as a space where a client has not encoded it.
    return option.lower().replace(" ", "").replace("+", "")


class Addresses:
    """Makes links to this node as the client sees it. They pass on whether it takes partial answers."""

    def __init__(self, request: Request, parameters: Parameters) -> None:
        self._base = str(request.base_url).rstrip("/")
        self._kept = {PARTIAL: parameters.get(PARTIAL)}

    def to(self, path: str, parameters: Mapping[str, object] | None = None) -> str:
        """Make a link. A parameter that is None is left out."""
        given = {key: value for key, value in {**self._kept, **(parameters or {})}.items() if value is not None}
        return self._base + path + (f"?{urlencode(given, quote_via=quote, safe=',:/')}" if given else "")

    def prefix(self, path: str) -> str:
        """Make an address to which a client appends its parameters."""
        return (address := self.to(path)) + ("&" if "?" in address else "?")
