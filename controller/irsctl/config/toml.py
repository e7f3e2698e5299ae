"""Parses TOML as people type it: in any letter case, and with a word processor's habits."""

import re
import tomllib
from pathlib import Path
from typing import Any

from irsctl.errors import InputError

MOST_KEY_PARTS = 16
"""tomllib's time and memory grow with the square of a dotted key's parts."""
MOST_WORD_CHARACTERS = 1000
"""Of a bare key or a number. Python refuses to print a far longer integer."""

_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\[^\n])*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.S,
)
_KEY = r"^(\s*[\w-]+\s*=\s*)"
_END = r"([ \t]*(?:#.*)?)$"
_BOOLEAN = re.compile(_KEY + r"(true|false)" + _END, re.I)
_CURLY = re.compile(_KEY + r"[“”„‘’]([^\"]*?)[“”‘’]" + _END)
_DECIMAL_COMMA = re.compile(_KEY + r"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)" + _END)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    """The tables, with their names and keys in lower case. Tables inside those keep their case."""
    try:
        try:
            tables = _parsed(text, path)
        except tomllib.TOMLDecodeError:
            tables = _parsed(_mended(text), path)
    except RecursionError:
        raise InputError(f"{path}: the brackets are nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}{_advice(text, str(error))}") from None
    lowered: dict[str, Any] = _lowered(tables, path, depth=2)
    return lowered


def _parsed(text: str, path: Path) -> dict[str, Any]:
    bare = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)
    for found in re.finditer(r"[\w\-. \t]{32,}", bare):
        reason = ""
        if len(re.findall(r"\.[ \t]*[\w-]", found[0])) >= MOST_KEY_PARTS:
            reason = f"a dotted key has too many parts; the limit is {MOST_KEY_PARTS}"
        elif max(map(len, found[0].split()), default=0) > MOST_WORD_CHARACTERS:
            reason = f"a key or a number is too long; the limit is {MOST_WORD_CHARACTERS:,}"
        if reason:
            line = bare.count("\n", 0, found.start()) + 1
            raise InputError(f"{path}: line {line}: {reason}.")
    return tomllib.loads(text)


def _mended(text: str) -> str:
    """Mends the slips that can mean only one thing."""
    lines = [line.replace("\xa0", " ").replace("−", "-") for line in text.split("\n")]
    lines = ["" if line.startswith("```") else line for line in lines]
    # 1,234 could be a thousand, unless another line shows that the commas are decimal.
    commas = filter(None, map(_DECIMAL_COMMA.match, lines))
    decimal = any(not re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", f"{m[2]},{m[3]}") for m in commas)
    for place, line in enumerate(lines):
        line = _BOOLEAN.sub(lambda m: m[1] + m[2].lower() + m[3], line)
        line = _CURLY.sub(r'\1"\2"\3', line)
        lines[place] = _DECIMAL_COMMA.sub(r"\1\2.\3\4", line) if decimal else line
    return "\n".join(lines)


def _advice(text: str, error: str) -> str:
    found = re.search(r"at line (\d+)", error)
    line = (text.split("\n")[int(found[1]) - 1] if found else text.rpartition("\n")[2]).strip()
    line, advice = line[:MOST_WORD_CHARACTERS], ""
    if "\\" in line:
        advice = "Put a Windows path in single quotes."
    elif re.search(r"=\s*[-+]?\d+,\d", line):
        advice = "Write a number with a decimal point and no commas."
    elif "=" not in line and not line.startswith("["):
        advice = "A setting is `key = value`; a title or a note starts with #."
    elif re.search(r"=\s*[-+]?[\d.]+\s*[a-df-zA-DF-Z]", line):
        advice = "Leave the unit out: it is in the key's name."
    elif re.search(r"=\s*[A-Za-z/:]", line):
        advice = "Put text in double quotes."
    return f": {line!r:.80}. {advice}".rstrip() if line else ""


def _lowered(value: Any, path: Path, depth: int) -> Any:
    if isinstance(value, list) and depth:
        return [_lowered(item, path, depth) if isinstance(item, dict) else item for item in value]
    if not isinstance(value, dict) or not depth:
        return value
    spellings: dict[str, str] = {}
    for key in value:
        if (first := spellings.setdefault(key.lower(), key)) != key:
            raise InputError(f"{path}: {first!r} and {key!r} are the same key. Keep one spelling.")
    return {key.lower(): _lowered(item, path, depth - 1) for key, item in value.items()}
