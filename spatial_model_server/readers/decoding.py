"""Finds out how a text file is encoded. What a file marks is trusted, and a guess is never silent."""

import codecs
import re
import shutil
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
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
# Windows writes its own signs, such as the euro, into files that it labels with the standard's name.
SUPERSETS = {"iso8859-1": "cp1252", "ascii": "cp1252", "shift_jis": "cp932", "gb2312": "gb18030", "euc_kr": "cp949"}
_CHUNK_BYTES = 2**20
_MOST_WORDS = 2000
_FEW_CHARACTERS = 30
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
_SIGN_IN_A_WORD = re.compile(r"[^\W\d][“”„…°²³€£§©®«»½¼×µºª‘][^\W\d]|^[£³¼½×][^\W\d]|[^\W\d]{3}[„³£§½¼×µ]")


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


def encoding_of(path: Path, given: str | None, warnings: list[str], declared: str | None = None) -> str:
    """Name a file's encoding: the marked or given one, UTF-8 if it is that, or the declared or likeliest one."""
    with path.open("rb") as file:
        known = marked_encoding(file.read(200)) or given
    if known and not known.startswith("utf-8"):
        return known
    is_ascii, bad_line = _as_utf8(path)
    if not bad_line:
        if not known and declared not in (None, "utf-8") and not is_ascii:
            warnings.append(f"{path.name} says that it is {declared} but is UTF-8, and was read so")
        return known or "utf-8"
    if not known and declared and not declared.startswith("utf"):
        return SUPERSETS.get(declared, declared)
    doubt = f"{path.name} says that it is UTF-8 but is not" if declared else f"{path.name} is not UTF-8"
    if not known and (guessed := guess_encoding(chunks_of(path), doubt, warnings)) != "utf-8":
        return guessed
    warnings.append(
        f"{path.name} has bytes that are not UTF-8, first in line {bad_line}, which were read as cp1252; "
        "if the whole file is in another encoding, pass --encoding"
    )
    return "utf-8-sig"


def _as_utf8(path: Path) -> tuple[bool, int | None]:
    """Tell whether a file is ASCII, and the first line that is not UTF-8."""
    decoder, is_ascii, line = codecs.getincrementaldecoder("utf-8")(), True, 1
    try:
        for chunk in chunks_of(path):
            if not (is_ascii := is_ascii and chunk.isascii()):
                decoder.decode(chunk)
            line += chunk.count(b"\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        return False, line + error.object.count(b"\n", 0, error.start)
    return is_ascii, None


def _stray_bytes(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("nexus.stray", _stray_bytes)


def chunks_of(path: Path, start: int = 0) -> Iterator[bytes]:
    """Yield a file's bytes in pieces that end with a line, where the lines are short."""
    with path.open("rb") as file:
        file.seek(start)
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk + file.readline(2**16)


def guess_encoding(chunks: Iterable[bytes], doubt: str, warnings: list[str]) -> str:
    """Pick the encoding in which the words look most like one language's. Any but UTF-8 draws a warning."""
    found: dict[bytes, None] = {}
    for chunk in chunks:
        if not chunk.isascii():
            found |= dict.fromkeys(_WORD_WITH_HIGH_BYTES.findall(chunk))
        if len(found) >= _MOST_WORDS:
            break
    if sum(word.decode("utf-8", "ignore").encode() == word for word in found) >= len(found) * 0.6:
        return "utf-8"
    sample = b" ".join(list(found)[:_MOST_WORDS])
    oddities = {page: _oddity(sample.decode(page, "replace")) for page in _CODE_PAGES}
    best = min(oddities, key=oddities.__getitem__)
    if oddities[best] > min(len(found), _MOST_WORDS) / 3:
        best = _east_asian(sample) or best
    example = ", ".join(sample.decode(best, "replace").split()[:3])
    warnings.append(f"{doubt}, and was read as {best} ({example}); if that is wrong, pass --encoding")
    return best


def _oddity(text: str) -> float:
    """Count what no language writes, and, more lightly, the letters that its likeliest language lacks."""
    special = [c for c in text.lower() if not c.isascii()]
    odd = sum(not c.isalpha() and c not in _PUNCTUATION for c in special)
    for word in text.split():
        scripts = {unicodedata.name(c, "?").split()[0] for c in word if c.isalpha() and c not in _PUNCTUATION}
        odd += len(scripts) > 1
        odd += any(a.islower() and b.isupper() and not (a + b).isascii() for a, b in pairwise(word))
        odd += "LATIN" in scripts and bool(re.search(r"[^\x00-\x7f]{4}", word))
        odd += bool(_SIGN_IN_A_WORD.search(word))
    letters = {c for c in special if c.isalpha() and c not in _PUNCTUATION}
    return odd + min(len(letters - set(alphabet)) for alphabet in _ALPHABETS) / 4


def _east_asian(sample: bytes) -> str | None:
    """A few characters give statistics nothing to go by, but everyday Chinese runs on where Hangul's bytes end."""
    pairs = re.findall(rb"[\x81-\xfe].", sample, re.DOTALL)
    is_everyday = all(0xB0 <= lead <= 0xD7 and trail >= 0xA1 for lead, trail in pairs)
    if is_everyday and len(pairs) < _FEW_CHARACTERS and any(lead > 0xC8 for lead, _ in pairs):
        return "gb18030"
    import charset_normalizer

    best = charset_normalizer.from_bytes(sample, cp_isolation=["cp932", "gb18030", "cp949", "big5", "euc_jp"]).best()
    return best.encoding if best else None


@contextmanager
def open_text(path: Path, encoding: str) -> Iterator[TextIO]:
    """Open a file as text, with its line ends as they are."""
    try:
        errors = "nexus.stray" if encoding in ("utf-8-sig", "cp1252") else "strict"
        with path.open(encoding=encoding, errors=errors, newline="") as file:
            yield file
    except UnicodeError as error:
        reason = getattr(error, "reason", error)
        raise BadInput(f"{path.name} is not {encoding} throughout ({reason}); name its own with --encoding") from None


def as_plain_xml(path: Path, given: str | None, folder: Path, warnings: list[str]) -> Path:
    """Return an XML file that is UTF-8 and starts with its first tag: this one, or a copy in a folder."""
    start = start_of(path)
    label = re.search(r"<\?xml[^>]*encoding\s*=\s*['\"]([\w.:-]+)", start)
    try:
        declared = check_encoding(label[1]) if label else None
    except BadInput:
        declared = None
    encoding = encoding_of(path, given, warnings, declared)
    if encoding == "utf-8" and start.startswith("<") and (not label or label[1].lower() == "utf-8"):
        return path
    copy = folder / path.name
    with open_text(path, encoding) as text, copy.open("w", encoding="utf-8", newline="") as plain:
        lead, bracket, rest = text.read(_CHUNK_BYTES).partition("<")
        plain.write("\n" * lead.count("\n") + re.sub(r"^<\?xml[^>]*>", "", bracket + rest))  # lines keep their numbers
        shutil.copyfileobj(text, plain)
    return copy


def start_of(path: Path) -> str:
    """Return the first text of a file, well enough decoded to tell its format."""
    with path.open("rb") as file:
        start = file.read(2**16)
    return start.decode(marked_encoding(start) or "latin-1", "ignore")
