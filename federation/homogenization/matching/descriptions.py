"""Reads what an object says about itself, whatever its provider calls the columns."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from rapidfuzz.distance import OSA

from awm.model.values import Attributes
from federation.homogenization.matching.names import Name, name_from, names_in, similarity
from federation.homogenization.matching.vocabulary import FILLERS, STREET_WORDS

_NAME = "(names?|nom|nome|nombre|naam|namn|navn|nimi|nazwa|nazev|nazvanie|bezeichnung|title|label|mingcheng)"
# Not any word will do: `owner_name` and `county_name` do not name the object, and `park_name` may be a bench's.
_NAMED = (
    "alt|official|short|old|loc|int|full|common|display|gnis|poi|place|business|trading|dba|venue|facility|fac"
    "|feature|site|bldg|building|stop|station|school|store|shop|restaurant|hotel|hospital|library|museum|church"
)
# A column's name is compared in lower case, with an underscore between its words.
_ROLES = {
    "name": rf"(({_NAMED})_?)?{_NAME}(_?[a-z]{{2}}|_[0-9]|_primary|_common|_(zh|ja|ko|sr)_[a-z]+)?",
    "number": r"(addr_|address_)?(house_?(number|no|nr|num)|street_?(number|no)|hausnummer|huisnummer|hnr)",
    "address": r"(addr_)?(street|(street|st|road)_?name|strasse|straat|rue|calle|full)"
    r"|(full_?|street_?|formatted_)?(addr|address|addresses|adresse|adres|direccion|indirizzo|osoite)(_?(line)?_?1|_freeform)?",
    "phone": r"(contact_)?(phones?|tel|telephone|telefon|telefono|puhelin|mobile)(_?(number|no))?",
    "kind": r"kind|amenity|shop|leisure|tourism|highway|railway|waterway|category|fclass",
    "ref": r"ref|local_ref|railway_track_ref|stop_code|platform_code",
}
_NO_VALUE = {"", "yes", "no", "none", "null", "na", "nan", "unknown", "unnamed", "noname"}
_UNIT = re.compile(r"(#|\b(suite|ste|unit|apt|floor|fl|level|room)\b\.?)\s*[a-z]?[0-9][0-9a-z-]*")
_HOUSE_NUMBER = re.compile(r"\b([0-9]{1,5})([a-z]?)(?:\s*-\s*([0-9]{1,5}))?\b")
_Texts = tuple[str, ...]
_MOST_NAMES = 8
_PHONE_DIGITS = 7
"""The end of a number is the same with and without the codes of country and area."""


class Description(NamedTuple):
    """Names, address and the like, in a form fit for comparing."""

    names: tuple[Name, ...]
    numbers: frozenset[int]
    """The house number, or both ends of a range."""
    letter: str
    """What follows the house number, as in 16b."""
    street: frozenset[str]
    phones: frozenset[str]
    kinds: frozenset[str]
    refs: frozenset[str]

    def same_street(self, other: "Description") -> bool:
        return any(OSA.normalized_similarity(a, b) >= 0.75 for a in self.street for b in other.street)

    def same_house(self, other: "Description") -> bool:
        """Tell whether the house numbers, or their ranges, meet."""
        ours, theirs = self.numbers, other.numbers
        return bool(ours and theirs) and min(ours) <= max(theirs) and min(theirs) <= max(ours)

    def other_ref(self, other: "Description") -> bool:
        """Tell whether the two have different references in one series, as stops 1900 and 1901 or exits A and B do.

        References that are less alike may come from two numberings, and say nothing.
        """
        series = set(map(_series, self.refs))
        return self.refs.isdisjoint(other.refs) and not series.isdisjoint(map(_series, other.refs))


def describe(attributes: Attributes) -> Description:
    """Find the names, address, phones, kinds and reference numbers among any attributes."""
    texts: defaultdict[str, list[str]] = defaultdict(list)
    for role, text in _texts(attributes, ""):
        texts[role].append(text)
    return _described(*(tuple(texts[role]) for role in _ROLES))


@lru_cache(maxsize=2**14)
def _described(
    names: _Texts, numbers: _Texts, address: _Texts, phones: _Texts, kinds: _Texts, refs: _Texts
) -> Description:
    # The main name has the shortest column name, so it is never among those cut off.
    spelled = (name for text in names for name in names_in(text))
    words = {word for text in address for word in name_from(text).words}
    digits = (re.sub(r"\D", "", part) for text in phones for part in re.split("[;,]", text))
    return Description(
        tuple(dict.fromkeys(name for name in spelled if name.joined not in _NO_VALUE))[:_MOST_NAMES],
        *_house(numbers or address),
        frozenset(word for word in words - STREET_WORDS - FILLERS if not word.isdigit())
        | {ordinal for text in address for ordinal in re.findall(r"\b[0-9]+(?:st|nd|rd|th)\b", text.lower())},
        frozenset(number[-_PHONE_DIGITS:] for number in digits if len(number) >= _PHONE_DIGITS),
        frozenset(name_from(text).joined for text in kinds) - _NO_VALUE,
        frozenset(name_from(part).joined for text in refs for part in text.split(";")) - _NO_VALUE,
    )


@lru_cache(maxsize=2**12)
def agreement(first: Description, second: Description) -> int:
    """Give 1 if two objects share a name, -1 if their names have little in common, and 0 if the names do not tell."""
    pairs = [(ours, theirs) for ours in first.names for theirs in second.names]
    best = max((similarity(*pair) for pair in pairs), default=0.0)
    comparable = any(ours.transliterated == theirs.transliterated for ours, theirs in pairs)
    return 1 if best >= 0.8 else -1 if best < 0.4 and comparable else 0


def _texts(value: Any, column: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        telling = [key for key, item in value.items() if _role_of(column + key) or type(item) in (dict, list)]
        for key in sorted(telling, key=lambda key: (len(key), key)):
            yield from _texts(value[key], column + key + "_")
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item, column)
    elif (role := _role_of(column)) and value is not None:
        yield role, str(value).removesuffix(".0" if isinstance(value, float) else "")


@lru_cache(maxsize=4096)
def _role_of(column: str) -> str | None:
    plain = "_".join(name_from(column).words)
    spellings = (plain, plain.replace("_", ""))
    return next((role for role, pattern in _ROLES.items() if any(re.fullmatch(pattern, s) for s in spellings)), None)


def _series(ref: str) -> str:
    """Blank the last two digits of a reference, or else its last letter."""
    return re.sub("[0-9]{1,2}$", "#", ref) if ref[-1].isdigit() else ref[:-1]


def _house(texts: _Texts) -> tuple[frozenset[int], str]:
    for text in texts:
        if found := _HOUSE_NUMBER.search(_UNIT.sub("", text.lower())):
            first, letter, last = found.groups()
            return frozenset({int(first), int(last or first)}), letter
    return frozenset(), ""
