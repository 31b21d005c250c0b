"""The one place where bytes become text."""

import codecs
import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from mlqmc_hpc.errors import InputError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp850", "mac-roman")
_BINARY = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; save it as CSV or plain text",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as CSV or plain text",
    b"\x1f\x8b": "compressed; unpack it first",
}
# A # starts a comment, but not in #N/A or #DIV/0!, which a spreadsheet writes in place of a value.
COMMENT = re.compile(r"#(?![A-ZÀ-Ý/0]+[!?]|N/?[AVD]\b|##+[,;\t]).*")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read the file into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from None


def read_text(path: Path, limit: int, words: Sequence[str] | None = ()) -> str:
    """The file's text with "\\n" for every line end. `limit` is in bytes.

    A file that is not Unicode is read in the first Windows code page in which all of `words` occur, or else in the
    western one. Digits are the same in all of them, so no number depends on the choice. `words` is None for a file
    whose every word counts: outside its comments, it is refused if it does not look western.
    """
    with reading(path), path.open("rb") as stream:
        # A pipe has no size, so the read itself is bounded too.
        if (size := path.stat().st_size) > limit or len(raw := stream.read((size or limit) + 1)) > limit:
            raise InputError(f"{path}: is larger than {limit / 1e6:,.0f} MB, the limit for this kind of file.")
    for start, kind in _BINARY.items():
        if raw.startswith(start):
            raise InputError(f"{path}: is {kind}.")
    try:
        text = _decode(path, raw, words)
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: is damaged {error.encoding} at byte {error.start}; save it as UTF-8.") from None
    del raw
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    # Fixed-width exports pad their cells with NULs.
    if "\0" in text and "\0" in (text := re.sub(r'\0{1,255}(?=[\s,;|"])', "", text)):
        raise InputError(f"{path}: is not a text file; save it as plain text in UTF-8.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else re.sub("[\x85\u2028\u2029]", "\n", text)


def _decode(path: Path, raw: bytes, words: Sequence[str] | None) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    head = raw[:4096]
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return raw.decode(encoding)
    with contextlib.suppress(UnicodeDecodeError):
        return raw.decode("utf-8")
    raw = raw.removeprefix(codecs.BOM_UTF8)
    if foreign := [word.casefold() for word in words or () if not word.isascii()]:
        for encoding in _CODE_PAGES:
            text = raw.decode(encoding, errors="replace")
            if all(word in text.casefold() for word in foreign):
                return text
    # Byte by byte, because a file that was edited on two systems holds both encodings.
    text = raw.decode("utf-8", errors="surrogateescape")
    if words is None and (run := re.search(r"^[^#\r\n]*?[\udc80-\udcff]{3}", text.replace("\r", "\n"), re.MULTILINE)):
        line = len(text[: run.end()].splitlines())
        raise InputError(f"{path}, line {line}: is in a code page that cannot be told; save the file as UTF-8.")
    return re.sub(r"[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), text)


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
