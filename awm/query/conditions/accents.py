"""Text as it is typed on a keyboard that lacks its accents."""

import unicodedata

# Only the marks of Latin, Greek and Cyrillic: those of other scripts are vowels, or make another letter.
_MARKS = dict.fromkeys(range(0x300, 0x370), "")
# Letters that Unicode does not take apart.
_LETTERS = {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "ħ": "h", "ŧ": "t", "æ": "ae", "œ": "oe", "þ": "th"}
_CAPITALS = {letter.upper(): plain.upper() for letter, plain in _LETTERS.items()}
_PLAIN = _MARKS | str.maketrans(_LETTERS | _CAPITALS | {"ß": "ss", "ẞ": "SS", "\u0131": "i", "\u2019": "'"})


def without_accents(text: str) -> str:
    """Take the accents off, and spell out ligatures.

    >>> without_accents("Pääposti, Tromsø, Straße, Αθήνα, 서울")
    'Paaposti, Tromso, Strasse, Αθηνα, 서울'
    """
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", text).translate(_PLAIN))
