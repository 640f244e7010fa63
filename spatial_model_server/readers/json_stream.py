"""Reads the values of a JSON text one after another, holding little more than the current one."""

import json
import math
import re
from collections.abc import Iterator
from typing import Any, TextIO

from awm.errors import BadInput

CHUNK_CHARACTERS = 2**20

_SPACE = re.compile(r"[\s\x1e\x1a\ufeff]*")  # with the separator of JSON text sequences
# Python writes NaN for a missing number, and people paste line breaks into strings.
_DECODER = json.JSONDecoder(parse_constant=lambda _: None, strict=False)
# Signs of what `_storable` replaces. Each starts with a fixed character, which is searched for fastest.
_ODD = [re.compile(pattern) for pattern in (r"\\u[dD][89a-fA-F]", r"e\+?\d{3}", r"E\+?\d{3}")]


class JsonStream:
    """A cursor in a JSON text."""

    def __init__(self, file: TextIO, name: str) -> None:
        self._file, self._name = file, name
        self._text, self._at, self._lines_before = "", 0, 0
        self._is_odd = False
        self.characters_read = 0

    def peek(self) -> str:
        """Return the next character that is not a space, or nothing at the end."""
        while True:
            space = _SPACE.match(self._text, self._at)
            self._at = space.end() if space else self._at
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def value(self) -> Any:
        """Read the next value whole."""
        self.peek()
        while True:
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                is_cut = error.pos > len(self._text) - 20 or error.msg.startswith("Unterminated")
                if not (is_cut and self._read_more()):
                    raise self._error(error.msg, error.pos) from None
            except (ValueError, RecursionError) as error:
                raise self._error(str(error), self._at) from None
            else:
                if end < len(self._text) - 20 or not self._read_more():  # a number may go on in the next piece
                    self._at = end
                    return _storable(value) if self._is_odd else value

    def items(self) -> Iterator[None]:
        """Step through an array. The caller reads each item."""
        return self._steps("[", "]")

    def names(self) -> Iterator[str]:
        """Step through an object. The caller reads each name's value."""
        for _ in self._steps("{", "}"):
            if self.peek() != '"':
                raise self._error("Expecting a name in double quotes", self._at)
            key = self.value()
            self._expect(":")
            yield key

    def skip(self, character: str) -> bool:
        """Pass a character if it comes next."""
        found = self.peek() == character
        self._at += found
        return found

    def _steps(self, opening: str, closing: str) -> Iterator[None]:
        self._expect(opening)
        while not self.skip(closing):
            yield
            if self.peek() != closing:
                self._expect(",")

    def _expect(self, character: str) -> None:
        if not self.skip(character):
            raise self._error(f"Expecting {character!r}" if self.peek() else "it ends too early", self._at)

    def _read_more(self) -> bool:
        if more := self._file.read(max(CHUNK_CHARACTERS, len(self._text) - self._at)):
            self._lines_before += self._text.count("\n", 0, self._at)
            self._text, self._at = self._text[self._at :] + more, 0
            self.characters_read += len(more)
            self._is_odd = any(pattern.search(self._text) for pattern in _ODD)
        return bool(more)

    def _error(self, reason: str, position: int) -> BadInput:
        line = self._lines_before + self._text.count("\n", 0, position) + 1
        return BadInput(f"{self._name} is not valid JSON: {reason}", line=line)


def _storable(value: Any) -> Any:
    """Replace what JSON can spell and nothing can store: half of a surrogate pair, and an infinite number."""
    if isinstance(value, str):
        return value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    if isinstance(value, dict):
        return {_storable(key): _storable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_storable(item) for item in value]
    return None if isinstance(value, float) and math.isinf(value) else value
