"""Reads text files however an editor or a spreadsheet saved them."""

import codecs
import os
import re
from pathlib import Path

from solvers.common.errors import InputError

MAX_FILE_BYTES = 64 << 20
# Stands for a letter of a code page that cannot be told. Harmless in a comment; refuse it in a value.
UNKNOWN_LETTER = "\ufffd"
UNKNOWN_CODE_PAGE = "holds letters in a code page that cannot be told from the file; save it as UTF-8"

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The file's text with Unix line ends and no byte-order mark."""
    try:
        with path.open("rb") as file:
            data = bytearray()
            # In pieces, or the whole limit would be allocated for the smallest file.
            while len(data) <= max_bytes and (piece := file.read(1 << 16)):
                data += piece
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes >> 20} MB for this kind of file")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = _decode_legacy(data)
    if "\0" in text:
        raise InputError(f"{path}: is not a text file; save it as plain text")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def as_path(name: str) -> Path:
    """A file name read from a text. Where the locale cannot spell it, it is sought as UTF-8."""
    return Path(name if is_spellable(name) else os.fsdecode(name.encode("utf-8", "replace")))


def is_spellable(text: str) -> bool:
    """Whether Python can hand it to the system, as a path, an argument or a variable."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return False
    return True


def _decode_legacy(data: bytearray) -> str:
    """UTF-8 where it is valid. Western accents come one or two at a time; other scripts, in longer runs."""
    text = data.decode("utf-8", errors="surrogateescape")
    is_western = not re.search(r"(?=[^\0-\x7f]{3})[^\0-\x7f]{0,2}[\udc80-\udcff]", text)
    letters = bytes(range(128, 256)).decode("cp1252", "replace") if is_western else UNKNOWN_LETTER * 128
    return text.translate(dict(enumerate(letters, 0xDC80)))


def _encoding(data: bytearray) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero in every other byte.
    head = data[:256]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8"
