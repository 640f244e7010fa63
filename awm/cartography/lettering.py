"""How much room text takes. The map's fonts all have about the widths of Helvetica."""

import unicodedata
from functools import lru_cache

from awm.model.values import Attributes

LINE_HEIGHT_EM = 1.15

_LONGEST_NAME = 60
_LONGEST_LINE_EM = 8.5
_MOST_LINES = 3
# In ems, rounded up.
_WIDTHS = {
    0.23: "ijl'’",
    0.28: " .,:;!/Ift|",
    0.34: "-()r[]",
    0.5: "cksvxyzJ",
    0.56: "abdeghnopquL0123456789?_",
    0.67: "ABEFKPSTVXYZ&",
    0.73: "CDHNRUw",
    0.84: "GOQMm",
    1.02: "W@%…—",
}
_WIDTH_EM = {letter: width for width, letters in _WIDTHS.items() for letter in letters}


def label_of(attributes: Attributes, attribute: str) -> str:
    """Return an attribute as one line of text, cut short if it is long. Without text or a number, it is empty."""
    value = attributes.get(attribute)
    if value is None and attribute == "name":
        value = attributes.get("NAME") or attributes.get("Name")
    if isinstance(value, list) and value:
        value = value[0]
    if not isinstance(value, str | int | float) or isinstance(value, bool):
        return ""
    text = " ".join(str(value).split())
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


@lru_cache(maxsize=16384)
def width_em(text: str) -> float:
    """Estimate a line's width.

    >>> round(width_em("Töölö"), 1), width_em("東京")
    (2.6, 2.0)
    """
    return sum(_WIDTH_EM.get(letter) or _other_width_em(letter) for letter in unicodedata.normalize("NFD", text))


def _other_width_em(letter: str) -> float:
    if unicodedata.category(letter) in ("Mn", "Cf") or "\u1160" <= letter <= "\u11ff":  # the rest of a Korean syllable
        return 0
    return 1.0 if unicodedata.east_asian_width(letter) in "WF" else 0.8 if letter.isupper() else 0.64


@lru_cache(maxsize=16384)
def wrapped(text: str) -> tuple[str, ...]:
    """Break text at its spaces into lines of about equal width.

    >>> wrapped("Museum of Contemporary Art")
    ('Museum of', 'Contemporary Art')
    """
    count = min(int(width_em(text) / _LONGEST_LINE_EM) + 1, _MOST_LINES)
    aim = width_em(text) / count
    lines, *words = [[word] for word in text.split(" ")]
    for (word,) in words:
        if len(lines) < count and width_em(lines[-1]) + width_em(word) / 2 > aim:
            lines.append(word)
        else:
            lines[-1] += f" {word}"
    return tuple(lines)
