"""Opening a text file, however it is compressed and encoded."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from ttrie._data.labels.messages import note, shown

_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (rb"\x1f\x8b", gzip.open),
    ".bz2": (rb"BZh[1-9]1AY&SY", bz2.open),
    ".xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_BYTE_ORDER_MARKS = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
_BLOCK = 1 << 20

# Statistics cannot tell Latin code pages apart from a few names, but alphabets can: the letters
# of a real file all belong to one language. Earlier pages win.
_WESTERN = ("äöüßéèàç", "àâæçéèêëîïôœùûüÿ", "áéíñóúüàèòçï", "áâãàçéêíóôõú", "àèéìòù", "æøåäöé")
_ALPHABETS = (
    ("cp1252", _WESTERN),
    ("cp1250", ("ąćęłńóśźż", "áčďéěíňóřšťúůýžäĺľôŕ", "áéíóöőúüű", "čćđšž", "ăâîşţ")),
    ("cp1254", ("çğıöşüâ",)),
    ("cp1252", ("áðéíóúýþæö",)),
    ("cp1257", ("ąčęėįšųūž", "āčēģīķļņšūž")),
    ("mac_roman", _WESTERN),
    ("cp850", _WESTERN),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
_OTHER_SCRIPTS += ["gb18030", "cp932", "cp949", "cp950"]


def _as_windows_letters(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ttrie-cp1252", _as_windows_letters)


def format_suffix(path: Path) -> str:
    """Return the suffix that names the format, as ".tns" in "a.TNS.gz"."""
    suffix = path.suffix.lower()
    return Path(path.stem).suffix.lower() if suffix in _COMPRESSIONS else suffix


def is_compressed_name(path: Path) -> bool:
    return path.suffix.lower() in _COMPRESSIONS


@contextmanager
def open_bytes(path: Path, name: str) -> Iterator[IO[bytes]]:
    """Open for reading, decompressed if the content is compressed."""
    with path.open("rb") as stream:
        start = stream.read(10)
    opener = next((how for magic, how in _COMPRESSIONS.values() if re.match(magic, start)), open)
    try:
        with opener(path, "rb") as stream:
            yield stream
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise ValueError(
            f"{name}: the compressed data is cut short or damaged ({error}); copy the file again"
        ) from error


def create_text(path: Path, encoding: str = "utf-8", errors: str = "strict") -> IO[str]:
    """Open for writing, compressed if the name says so."""
    _, opener = _COMPRESSIONS.get(path.suffix.lower(), (b"", open))
    return opener(path, "wt", encoding=encoding, errors=errors, newline="")


@dataclass(frozen=True)
class TextFile:
    """A text file whose encoding is known. It can be read any number of times."""

    path: Path
    name: str
    encoding: str = "utf-8"
    mark: bytes = b""
    errors: str = "strict"

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        with open_bytes(self.path, self.name) as stream:
            stream.read(len(self.mark))
            try:
                yield io.TextIOWrapper(stream, self.encoding, self.errors, newline="")
            except UnicodeDecodeError as error:
                raise ValueError(
                    f"{self.name}, row {self._first_undecodable_row()}: this is not "
                    f"{self.encoding} text; name the file's encoding with --encoding"
                ) from error

    def _first_undecodable_row(self) -> int:
        with open_bytes(self.path, self.name) as stream:
            lines = io.TextIOWrapper(stream, self.encoding, "replace", newline="")
            return next((row for row, line in enumerate(lines, 1) if "\ufffd" in line), 1)


def detect_text(path: Path, name: str, encoding: str | None = None) -> TextFile:
    """Find the encoding from a byte-order mark, else from `encoding`, else from the bytes."""
    with open_bytes(path, name) as stream:
        start = stream.read(4096)
    for marked in _BYTE_ORDER_MARKS:
        if start.startswith(mark := "\ufeff".encode(marked)):
            return TextFile(path, name, marked, mark)
    if encoding:
        return TextFile(path, name, encoding)
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 5:
        return TextFile(path, name, "utf-16-le" if odd > even else "utf-16-be")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", start)) > len(start) // 50:
        raise ValueError(
            f"{name} is neither text nor Parquet, .xlsx, .npy, .mat or NetCDF; save it as one"
        )
    return _utf8_or_code_page(path, name)


def _utf8_or_code_page(path: Path, name: str) -> TextFile:
    words: dict[bytes, None] = {}
    with open_bytes(path, name) as stream:
        while len(words) < 2000 and (block := stream.read(_BLOCK) + stream.readline(_BLOCK)):
            if not _decodes(block, "utf-8"):
                found = dict.fromkeys(re.split(rb"[\x00-\x2f:;]+", block))
                words |= dict.fromkeys(word for word in found if not word.isascii())
    invalid = [word for word in words if not _decodes(word, "utf-8")]
    if not invalid:
        return TextFile(path, name)
    if 2 * len(invalid) <= len(words):
        text = TextFile(path, name, errors="ttrie-cp1252")
        guess = "UTF-8 with stray cp1252 letters"
    else:
        guess = _code_page(list(words)[:2000], name)
        text = TextFile(path, name, guess)
    example = shown(invalid[0].decode(text.encoding, text.errors))
    note(f"{name}: read as {guess}, as in {example}; if that is wrong, pass --encoding")
    return text


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(words: list[bytes], name: str) -> str:
    """Guess the code page from the words that are not ASCII."""
    data = b" ".join(words)
    high = len(re.findall(rb"[\x80-\xff]", data))
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}|(?:[\x80-\x9f][@-~\x80-\xff]){2,}", data)))
    lone_pairs = 2 * sum(len(word) == 2 and min(word) > 0xA0 for word in words)
    if 2 * (in_runs + lone_pairs) < high:
        pages = [(page, alphabets) for page, alphabets in _ALPHABETS if _decodes(data, page)]
        fitting = (page for page, alphabets in pages if _fits(data.decode(page), alphabets))
        return next(fitting, pages[0][0])
    from charset_normalizer import from_bytes

    matches = from_bytes(b" ".join([data] * 3), cp_isolation=_OTHER_SCRIPTS)
    if (best := matches.best()) is None:
        raise ValueError(
            f"{name} is not UTF-8 and its code page is unclear; name it with --encoding, "
            "as in --encoding cp1251"
        )
    tied = {m.encoding for m in matches if (m.chaos, m.coherence) == (best.chaos, best.coherence)}
    # Chinese always reads as clean Korean, while Korean seldom reads as clean Chinese.
    return "gb18030" if best.encoding == "cp949" and "gb18030" in tied else best.encoding


def _fits(text: str, alphabets: tuple[str, ...]) -> bool:
    if re.search(r"[^\x00-\x7f’´°–—·\xa0\w][a-z]|[¹²³¼½¾][a-z]", text):
        return False  # a symbol inside a word
    if any(letter.isupper() for letter in re.findall(r"(?<=\w)[^\x00-\x7f](?=[a-z])", text)):
        return False  # a capital inside a word
    letters = {c for c in text.lower() if c.isalpha() and not c.isascii()} - set("µºª")
    return any(letters <= set(alphabet) for alphabet in alphabets)
