"""Compares names word by word, across case, accents, abbreviations, word order and scripts."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

from anyascii import anyascii
from rapidfuzz.distance import OSA, Indel, LCSseq

from federation.homogenization.matching.vocabulary import COMMON, FILLERS, NUMBERS, SORTS, STREET_WORDS

_LONGEST_NAME = 200
_LONGEST_RUN = 6
_OTHER_SCRIPT = re.compile(r"[^\W\x00-\u036f\u1e00-\u1eff]+")
_REMARK = re.compile(r"\s[(\[](?![^()]*(\d|\b\w\b))[^()]*[)\]]")
"""A remark in brackets, unless a number or letter in it tells one building from the next."""
_IDEOGRAPH = re.compile("([\u3400-\u9fff])")
_APOSTROPHE = re.compile(r"(?<=\w\w)['`](?=\w)|['`](?=s\b)")
_INITIAL = re.compile(r"\b([a-z])\.(?=[a-z]\b)")
_ORDINAL = re.compile(r"(?<=[0-9])(st|nd|rd|th)\b")
_WORD = re.compile(r"[a-z]+|[0-9]+")
_SOUNDS = [
    (re.compile(pattern), sound)
    for pattern, sound in (
        ("ph", "f"),
        ("^mp", "b"),
        ("x", "ks"),
        ("d?zh|[st]?ch|sh|t?[sz]|c(?=[eiy])", "s"),
        ("kh", "h"),
        ("[cqg]", "k"),
        ("[bvw]", "p"),
        ("d", "t"),
        ("l", "r"),
        ("[aeiouyjh]", ""),
        (r"([a-z])\1+", r"\1"),
    )
]


class Name(NamedTuple):
    """A name as lower-case words in Latin letters."""

    words: tuple[str, ...]
    joined: str
    transliterated: bool
    ideographic: bool
    """Whether the words are the syllables of Chinese characters, where a near miss means something else."""


@lru_cache(maxsize=2**15)
def name_from(text: str) -> Name:
    """Spell a name plainly.

    >>> name_from("St. Mary's Café No.Two").words, name_from("Аптека 36").words
    (('st', 'marys', 'cafe', 'no', '2'), ('apteka', '36'))
    """
    text = unicodedata.normalize("NFKC", text[:_LONGEST_NAME])
    plain = anyascii(_IDEOGRAPH.sub(r" \1 ", text)).lower()
    plain = _ORDINAL.sub("", _INITIAL.sub(r"\1", _APOSTROPHE.sub("", plain)))
    words = tuple(NUMBERS.get(word, word) for word in _WORD.findall(plain))
    return Name(words, "".join(words), bool(_OTHER_SCRIPT.search(text)), bool(_IDEOGRAPH.search(text)))


def names_in(text: str) -> list[Name]:
    """List the names that one text gives: itself, itself without a remark, and its part in each script.

    >>> [name.joined for name in names_in("Zoo (east); Metro Метро")]
    ['zooeast', 'zoo', 'metrometro', 'metro', 'metro']
    """
    texts = []
    for whole in text.split(";"):
        texts += [whole, _REMARK.sub("", whole)]
        latin, other = _OTHER_SCRIPT.sub(" ", whole), " ".join(_OTHER_SCRIPT.findall(whole))
        if other and sum(map(str.isalpha, latin)) > 3:
            texts += [latin, other]
    return [name_from(one) for one in dict.fromkeys(texts)]


@lru_cache(maxsize=2**15)
def sound_of(word: str) -> str:
    """Reduce a word to the consonants that survive a change of script.

    >>> sound_of("mcdonalds"), sound_of("makdonalds"), sound_of("makudonarudo")
    ('mktnrts', 'mktnrts', 'mktnrt')
    """
    for pattern, sound in _SOUNDS:
        word = pattern.sub(sound, word)
    return word


def weight_of(word: str) -> float:
    """Tell how much a word says about which place is meant, from 0 to 1."""
    if word in FILLERS:
        return 0.05
    return 0.35 if word in SORTS or word in COMMON else 0.6 if len(word) == 1 else 1.0


@lru_cache(maxsize=2**15)
def found_in(name: Name, other: Name) -> tuple[float, ...]:
    """Tell for each word of a name how surely the other name has it too, from 0 to 1."""
    if name.joined == other.joined:
        return (1.0,) * len(name.words)
    if name.ideographic and other.ideographic:
        return tuple(float(word in other.words) for word in name.words)
    by_sound = name.transliterated != other.transliterated
    found = [
        1.0 if word in other.words else max([_likeness(word, theirs, by_sound) for theirs in other.words])
        for word in name.words
    ]
    our_runs, their_runs = _runs(name.words, by_sound), _runs(other.words, by_sound)
    for word in other.words:
        for start, stop, surely in _runs_like(word, our_runs, by_sound):
            found[start:stop] = [max(surely, before) for before in found[start:stop]]
    for position, word in enumerate(name.words):
        for _, _, surely in _runs_like(word, their_runs, by_sound):
            found[position] = max(found[position], surely)
    return tuple(found)


def share_found(name: Name, other: Name, weights: Sequence[float]) -> float:
    """Tell which share of a name, by weight, the other has too."""
    return sum(weight * found for weight, found in zip(weights, found_in(name, other), strict=True)) / sum(weights)


def spelling(first: Name, second: Name) -> float:
    """Compare two names letter by letter, from 0 to 1, whatever the order of their words."""
    pairs = [(first.joined, second.joined), ("".join(sorted(first.words)), "".join(sorted(second.words)))]
    if first.transliterated != second.transliterated:
        pairs.append((sound_of(first.joined) or first.joined, sound_of(second.joined)))
    return max(Indel.normalized_similarity(*pair) for pair in pairs)


def similarity(first: Name, second: Name) -> float:
    """Tell from 0 to 1 how fully the shorter of two names is found in the longer, words like "street" aside.

    >>> similarity(name_from("18TH ST NW"), name_from("18th Street Northwest")) > 0.9
    True
    """
    return max(
        share_found(name, other, [0.05 if word in STREET_WORDS else weight_of(word) for word in name.words])
        for name, other in ((first, second), (second, first))
    )


_Run = tuple[int, int, float]


@lru_cache(maxsize=2**13)
def _runs(words: tuple[str, ...], by_sound: bool) -> dict[str, _Run]:
    """Index the runs of words by the one word that another source may make of them: joined, or their initials."""
    runs: dict[str, _Run] = {}
    for start, stop in combinations(range(len(words) + 1), 2):
        if 2 <= stop - start <= _LONGEST_RUN:
            joined = "".join(words[start:stop])
            initials = "".join(word[0] for word in words[start:stop] if word not in FILLERS)
            if len(initials) > 1 and initials not in FILLERS:
                runs[initials] = (start, stop, 0.8 if len(initials) > 2 else 0.6)
            if by_sound and len(sound_of(joined)) > 2:
                runs["~" + sound_of(joined)] = (start, stop, 0.85)
            runs[joined] = (start, stop, 1.0)
    return runs


def _runs_like(word: str, runs: dict[str, _Run], by_sound: bool) -> list[_Run]:
    run = runs.get(word) or (by_sound and runs.get("~" + sound_of(word)))
    return [run] if run else []


@lru_cache(maxsize=2**15)
def _likeness(word: str, other: str, by_sound: bool) -> float:
    if word == other:
        return 1.0
    if word.isdigit() or other.isdigit():
        return 0.0
    short, long = sorted((word, other), key=len)
    if len(short) > 3 and (alike := OSA.normalized_similarity(short, long)) >= 0.75:
        return 0.5 + alike / 2
    if len(short) > 3 and short[0] == long[0] and _without_umlauts(short) == _without_umlauts(long):
        return 1.0
    if by_sound and len(sound_of(short)) > 1 and Indel.normalized_similarity(sound_of(short), sound_of(long)) >= 0.8:
        return 0.85
    if short[0] == long[0] and short not in FILLERS and _abbreviates(short, long):
        return 0.8 if len(short) > 1 else 0.4
    if len(short) > 3 and long.endswith(short):
        return 0.6
    return 0.6 if SORTS.get(word, -1) == SORTS.get(other) else 0.0


def _without_umlauts(word: str) -> str:
    return word.replace("ae", "a").replace("oe", "o").replace("ue", "u").replace("aa", "a")


def _abbreviates(short: str, long: str) -> bool:
    """An abbreviation is a word's start ("Univ"), or some of its letters with few vowels ("Blvd", "Apts")."""
    contracted = not set(short[1:]) & set("aeiou") or (short[-1] == long[-1] and len(short) <= len(long) // 2)
    return long.startswith(short) or (contracted and LCSseq.similarity(short, long) == len(short))
