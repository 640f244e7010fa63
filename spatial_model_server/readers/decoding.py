"""Finds out how a text file is encoded. What a file marks is trusted, and a guess is never silent."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from awm.errors import BadInput, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK_BYTES = 2**20
_MOST_WORDS = 2000
_WORD_WITH_HIGH_BYTES = re.compile(rb"[A-Za-z]{0,30}[\x80-\xff][@-~\x80-\xff]{0,60}")

# In the order of how often they are met, which settles a tie.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1254", "cp1257", "cp1253", "iso8859-2", "cp850", "mac-roman")
_ALPHABETS = (
    *("äöüßé", "åäöéüšž", "æøåé", "àâçéèêëîïôùûüœ", "áéíóúñü", "áàâãçéêíóôõú", "àèéìòù", "àçèéíïòóúü", "áðéíóúýþæö"),
    *("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíľĺňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ", "çğıi̇öşüâî"),
    *("ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž", "абвгдеёжзийклмнопрстуфхцчшщъыьэюяіїєґ"),
    "αβγδεζηθικλμνξοπρσςτυφχψωάέήίόύώϊϋΐ",
)
_PUNCTUATION = "’‘“”„–—…´·°²³€£§©®«»½¼×µºª\xa0"


def marked_encoding(start: bytes) -> str | None:
    """Name the encoding that a byte-order mark, or the zero bytes of UTF-16 without one, give away."""
    if marked := next((name for mark, name in _MARKS if start.startswith(mark)), None):
        return marked
    even, odd = start[:200:2].count(0), start[1:200:2].count(0)
    if max(even, odd) > len(start[:200]) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def check_encoding(name: str) -> str:
    """Refuse a name that is no text encoding."""
    try:
        "".encode(name), b"a".decode(name, "ignore")
    except (LookupError, ValueError):
        raise BadInput(f"unknown encoding {quoted(name)}; name one like utf-8, cp1252 or shift_jis") from None
    return codecs.lookup(name).name


def encoding_of(path: Path, given: str | None, warnings: list[str]) -> str:
    """Name a file's encoding: the marked one, the given one, UTF-8 if it is that, or the likeliest code page."""
    with path.open("rb") as file:
        if known := marked_encoding(file.read(200)) or given:
            return known
        file.seek(0)
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while chunk := file.read(_CHUNK_BYTES):
                decoder.decode(chunk)
            return "utf-8"
        except UnicodeDecodeError:
            file.seek(0)
            return guess_code_page(iter(lambda: file.read(_CHUNK_BYTES) + file.readline(2**16), b""), path, warnings)


def guess_code_page(chunks: Iterator[bytes], path: Path, warnings: list[str]) -> str:
    """Pick the code page in which the words look most like one language's, and say that it is a guess."""
    found: dict[bytes, None] = {}
    for chunk in chunks:
        if len(found) < _MOST_WORDS and not chunk.isascii():
            found |= dict.fromkeys(_WORD_WITH_HIGH_BYTES.findall(chunk))
    sample = b" ".join(list(found)[:_MOST_WORDS])
    oddities = {page: _oddity(sample.decode(page, "replace")) for page in _CODE_PAGES}
    best = min(oddities, key=oddities.__getitem__)
    if oddities[best] > len(found) / 2:
        best = _east_asian(sample) or best
    elif sum(word.decode("utf-8", "ignore").encode() == word for word in found) > len(found) / 2:
        raise BadInput(f"{path.name} mixes UTF-8 with another encoding; save it again, or name one with --encoding")
    example = " ".join(sample.decode(best, "replace").split()[:3])
    warnings.append(f"{path.name} is not UTF-8, and was read as {best} ({example}); if that is wrong, pass --encoding")
    return best


def _oddity(text: str) -> float:
    """Count what no language writes, and, more lightly, the letters that its likeliest language lacks."""
    special = [c for c in text.lower() if not c.isascii()]
    odd = sum(not c.isalpha() and c not in _PUNCTUATION for c in special)
    for word in text.split():
        scripts = {unicodedata.name(c, "?").split()[0] for c in word if c.isalpha() and c not in _PUNCTUATION}
        odd += len(scripts) > 1
        odd += any(a.islower() and b.isupper() and not (a + b).isascii() for a, b in zip(word, word[1:], strict=False))
        odd += "LATIN" in scripts and bool(re.search(r"[^\x00-\x7f]{4}", word))
        odd += bool(re.search(r"[“”„…°²³€£§©®«»½¼×µºª‘–—][^\W\d]{2}|[^\W\d][„³£§©½¼×µ][^\W\d]", word[1:] or word))
        odd += word[0] in "£³¼½×" and word[1:2].isalpha()
    letters = {c for c in special if c.isalpha() and c not in _PUNCTUATION}
    return odd + min(len(letters - set(alphabet)) for alphabet in _ALPHABETS) / 4


def _east_asian(sample: bytes) -> str | None:
    import charset_normalizer

    best = charset_normalizer.from_bytes(sample, cp_isolation=["cp932", "gb18030", "cp949", "big5", "euc_jp"]).best()
    return best.encoding if best else None


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[TextIO]:
    """Open a file as text, with its line ends as they are."""
    try:
        with path.open(encoding=encoding, newline="") as file:
            yield file
    except UnicodeError as error:
        reason = getattr(error, "reason", error)
        raise BadInput(f"{path.name} is not {encoding} throughout ({reason}); name its own with --encoding") from None
