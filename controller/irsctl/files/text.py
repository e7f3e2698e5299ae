"""The one place where users' files are opened and decoded."""

import codecs
import io
import json
import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from irsctl.errors import InputError

MIB = 1 << 20
MOST_CONFIG_BYTES = 1 * MIB
MOST_DATA_BYTES = 128 * MIB
MOST_JSON_VALUES = 10_000_000
MOST_JSON_CONTAINERS = 2_500_000
"""Lists and objects, each of which takes ten times a number's memory."""
REMARK_LINE = re.compile(r"^[ \t]*(?:#|//|```).*", re.M)
"""What people add to JSON: a comment, or the fence of a block that they pasted."""
_SNIFFED_BYTES = 4096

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


@contextmanager
def opened(path: Path) -> Iterator[io.BufferedReader]:
    try:
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def check_file_size(file: io.BufferedReader, path: Path, most_bytes: int) -> None:
    if os.fstat(file.fileno()).st_size > most_bytes:
        raise _too_large(path, most_bytes)


def content_of(file: io.BufferedReader, path: Path, most_bytes: int = MOST_DATA_BYTES) -> bytes:
    """A file that is too large is refused unread; a pipe is read up to the limit."""
    check_file_size(file, path, most_bytes)
    content = file.read(os.fstat(file.fileno()).st_size + 1)
    if file.peek(1):
        content += file.read(most_bytes + 1 - len(content))
    if len(content) > most_bytes:
        raise _too_large(path, most_bytes)
    return content


def read_bytes(path: Path, most_bytes: int = MOST_DATA_BYTES) -> bytes:
    with opened(path) as file:
        return content_of(file, path, most_bytes)


def start_of(file: io.BufferedReader) -> str:
    """The start of an open file as text, to tell its format by. Nothing is consumed."""
    start = file.peek(_SNIFFED_BYTES)[:_SNIFFED_BYTES]
    return start.decode(_encoding(start), errors="replace").replace("\ufeff", "")


def text_lines(file: io.BufferedReader, path: Path, most_characters: int) -> Iterator[str]:
    """The lines of a file that may be too large to hold as text."""
    encoding = _encoding(file.peek(_SNIFFED_BYTES))
    with io.TextIOWrapper(file, encoding, errors="replace") as text:
        for place, line in enumerate(iter(lambda: text.readline(most_characters + 1), ""), start=1):
            if len(line) > most_characters:
                raise InputError(
                    f"{path}: line {place} is too long; the limit is {most_characters // MIB} MiB."
                )
            yield line.rstrip("\0\x1a\n").replace("\ufeff", "")


def read_json(path: Path) -> Any:
    """A JSON file's value, whatever its encoding."""
    try:
        return parse_json(read_text(path), path)
    except ValueError as error:
        raise InputError(f"{path}: this is not JSON: {error}.") from None


def parse_json(text: str, path: Path, hook: Callable[[dict[str, Any]], Any] | None = None) -> Any:
    """Raises `ValueError` where the text is not JSON. `hook` is given each object."""
    if text.count("[") + text.count("{") > MOST_JSON_CONTAINERS:
        raise InputError(f"{path}: too many lists; the limit is {MOST_JSON_CONTAINERS:,}.")
    if text.count(",") > MOST_JSON_VALUES:
        raise InputError(f"{path}: too many values; the limit is {MOST_JSON_VALUES:,}.")
    try:
        try:
            return json.loads(text, object_hook=hook)
        except json.JSONDecodeError:  # files edited by hand often keep a comma after the last item
            mended = re.sub(r",(?=\s*(?:[\]}]|\Z))", "", REMARK_LINE.sub("", text))
            return json.loads(mended, object_hook=hook)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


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


def _too_large(path: Path, most_bytes: int) -> InputError:
    return InputError(f"{path}: the file is too large; the limit is {most_bytes // MIB} MiB.")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:_SNIFFED_BYTES].rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
