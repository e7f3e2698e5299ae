"""The one place where users' files are opened and decoded."""

import codecs
import os
import unicodedata
from pathlib import Path

from irsctl.errors import InputError

MIB = 1 << 20
MOST_CONFIG_BYTES = 1 * MIB
MOST_DATA_BYTES = 128 * MIB

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
}


def read_bytes(path: Path, most_bytes: int = MOST_DATA_BYTES) -> bytes:
    """A file's content. One that is too large is refused unread; a pipe is read up to the limit."""
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size <= most_bytes:
                content = file.read(most_bytes + 1)
                if len(content) <= most_bytes:
                    return content
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    raise InputError(f"{path}: the file is too large; the limit is {most_bytes // MIB} MiB.")


def read_text(path: Path, most_bytes: int = MOST_DATA_BYTES) -> str:
    """A file's text, whatever its encoding, with every line end as `\\n`."""
    return decode(read_bytes(path, most_bytes), path)


def decode(content: bytes, path: Path) -> str:
    for mark, kind in _PACKED.items():
        if content.startswith(mark):
            raise InputError(f"{path}: this is {kind}, not text. Save it as plain text or CSV.")
    encoding = _encoding(content)
    try:
        # Not `final`: a file that was cut off may end in the middle of a character.
        text = codecs.getincrementaldecoder(encoding)().decode(content)
    except UnicodeError as error:
        if encoding != "utf-8" or content.startswith(codecs.BOM_UTF8):
            raise InputError(f"{path}: the text is damaged: {error}") from None
        text = content.decode("cp1252", errors="replace")
    # A power cut leaves zeros at the end of a file, and DOS tools leave a Ctrl-Z.
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file.")
    # Files that were joined end to end have a byte-order mark at each seam.
    text = text.replace("\ufeff", "")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def folded(name: str) -> str:
    """A name as it is compared: without letter case, spaces, or the look of its characters."""
    plain = unicodedata.normalize("NFKC", name).replace("−", "-")
    return "".join(plain.casefold().split())


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:4096].rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
