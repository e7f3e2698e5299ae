"""Turns an instrument's reply into numbers, and refuses what is no reading. No I/O."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from irsctl.core.arrays import Complexes, Floats
from irsctl.plausibility import Implausible, ReadingCheck, shown
from irsctl_drivers import units
from irsctl_drivers.scpi_blocks import ByteOrder, FloatBits, floats_in
from irsctl_drivers.scpi_framing import BLANK, block_data, block_span, is_whole

__all__ = [
    "ByteOrder",
    "Format",
    "NotAReading",
    "block_span",
    "checked",
    "checked_powers",
    "complex_points",
    "first_power_dbm",
    "frequencies_hz",
    "is_whole",
    "numbers",
    "powers_dbm",
]

Decimal = Literal["point", "comma"]

_NUMBER = rb"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_QUANTITY = re.compile(rb'"?(%s)[ \t]*([a-z]*)"?' % _NUMBER, re.IGNORECASE)
# An instrument may repeat the command in front of the number.
_HEADER = re.compile(rb"[:a-z][:\w]*(?:\s*[=:]\s*|\s+)(?=[-+.\d\x22])", re.IGNORECASE)
_SEPARATOR = re.compile(rb"[ \t]*[,;][ \t]*|[ \t]+(?=[-+\d])")
_ONLY_NUMBERS = re.compile(rb"[-+\d.e, ]+", re.IGNORECASE)
_TEXT = re.compile(rb"[ -~\t\r\n]+")
_MICRO = re.compile(rb"(?<=[\d b])(?:\xc2?\xb5|\xce\xbc)(?=[vw])", re.IGNORECASE)
_ERROR_ENTRY = re.compile(
    rb'[-+]?\d+\s*,\s*(?:"|[a-z]+ [a-z])|:?(?:syst\w*:)?(?:err|ov|fail)', re.IGNORECASE
)
_LEADING_CODE = re.compile(rb"\+?\d{1,3} *, *[-+]?\d+[.e]|\+?\d{1,3} *, *-\d", re.IGNORECASE)
_STATUS = re.compile(rb"\+?\d{1,3} *[;\r\n]\s*[-+\d#\"]")
_TRAILING_STATUS = re.compile(rb"(?:;|\r?\n)\+?1$")
_DECIMAL_COMMA = re.compile(rb'"?[-+]?\d+,(?:0*[1-9]\d*(?![\d.])|0+e)', re.IGNORECASE)

# The sizes that a reading's numbers usually have, by which a block's format is told.
_USUAL_DECIBELS, _USUAL_LINEAR, _USUAL_GAINS = (0.1, 300.0), (1e-18, 1e3), (1e-7, 10.0)
_USUAL_HERTZ = (1e4, 1e13)

_OPC_ADVICE = "Put *OPC? at the end of `trigger`, where its answer is awaited and dropped."


class NotAReading(Implausible):
    """The message goes on from "the answer was"."""


@dataclass(frozen=True)
class Format:
    """What the config says of the replies. None is a key that was not given."""

    unit: units.Unit | None = None
    byte_order: ByteOrder = "little"
    float_bits: FloatBits | None = None
    decimal: Decimal | None = None
    field: int | None = None
    """Which number of the reply is the power, from 1."""
    follows_opc: bool = False
    """Whether the query holds a *OPC?, whose answer may come on a line of its own."""


def powers_dbm(reply: bytes, form: Format, *, first_only: bool) -> tuple[Floats, bool]:
    """The levels, and whether the reply named their unit, which then counts before `form`'s."""
    usual = _USUAL_LINEAR if form.unit in ("w", "mw") else _USUAL_DECIBELS
    values, named = _values(reply, form, usual, first_only=first_only)
    may_be_one = form.unit in ("dbm", "dbuv") and not form.follows_opc
    if reply.strip(BLANK) in (b"1", b"+1") and not may_be_one:
        raise NotAReading(f"{shown(reply)}, which answers a *OPC?. {_OPC_ADVICE}")
    return units.to_dbm(checked(values), named or form.unit or "dbm"), bool(named)


def complex_points(reply: bytes, form: Format) -> tuple[Complexes, Floats | None]:
    """From real and imaginary parts in turn, or from `[hertz,re,im]`, which gives the hertz too."""
    has_hertz = reply.lstrip(BLANK).startswith(b"[")
    flat = reply.translate(None, b"[]") if has_hertz else reply
    values, named = _values(flat, form, _USUAL_GAINS)
    width = 3 if has_hertz else 2
    if named or len(values) % width or (has_hertz and reply.count(b"]") * 3 != len(values)):
        raise NotAReading(f"{len(values)} numbers, which are not complex pairs: {shown(reply)}")
    *hertz, real, imaginary = checked(values).reshape(-1, width).T
    if (real < -_USUAL_GAINS[1]).all():
        raise NotAReading(
            f"{shown(reply)}, which looks like dB, not real and imaginary parts. `query` must ask "
            "for unformatted data (SDAT)."
        )
    return real + 1j * imaginary, hertz[0] if hertz else None


def frequencies_hz(reply: bytes, form: Format) -> Floats:
    values, _ = _values(reply, form, _USUAL_HERTZ, names=frozenset({"hz"}))
    return checked(values)


def first_power_dbm(reply: bytes) -> float:
    return float(checked_powers(powers_dbm(reply, Format(), first_only=True)[0])[0])


def numbers(reply: bytes, byte_order: ByteOrder) -> Floats:
    """A block of 32-bit floats, or a list with commas."""
    return _values(reply, Format(byte_order=byte_order, float_bits=32), None)[0]


def checked(values: Floats) -> Floats:
    """Refuses the numbers by which SCPI says that it has none."""
    if (abs(values) >= 9.905e37).any() or np.isnan(values).any():
        raise NotAReading("9.91E37 (not a number). Is the measurement on, and its input in range?")
    if (abs(values) >= 9.8e37).any():
        raise NotAReading("9.9E37 (infinity). Is the input overloaded?")
    if (values == -999).any():
        raise NotAReading("-999 (no result). Is the measurement switched on?")
    return values


def checked_powers(values_dbm: Floats) -> Floats:
    ReadingCheck(unit_known=True).powers(checked(values_dbm))
    return values_dbm


def _values(
    reply: bytes,
    form: Format,
    usual: tuple[float, float] | None,
    *,
    first_only: bool = False,
    names: frozenset[str] = units.NAMES,
) -> tuple[Floats, str]:
    """The numbers of a reply of any form, and the unit that it names, if any."""
    text = data = block_data(reply)
    if data is not None and not _is_text(data):
        try:
            values = floats_in(data, form.byte_order, form.float_bits, usual)
        except ValueError as error:
            raise NotAReading(f"{shown(reply)}, {error}") from None
        if first_only and not len(values := values[(form.field or 1) - 1 :][:1]):
            raise NotAReading(f"{shown(reply)}, which has fewer numbers than `field`.")
        return values, ""
    text = _MICRO.sub(b"u", (text or reply).strip(BLANK))
    if form.decimal == "comma":
        text = text.replace(b",", b".")
    if _STATUS.match(text):
        raise NotAReading(f"{shown(reply)}, which starts with a *OPC?'s answer. {_OPC_ADVICE}")
    if (header := _HEADER.match(text)) and not _ERROR_ENTRY.match(text):
        text = text[header.end() :]
    if first_only and form.field is None and _LEADING_CODE.match(text):
        raise NotAReading(
            f"{shown(reply)}, which seems to start with a status code. Set `field` to the place "
            "of the power, such as 2."
        )
    if first_only and form.decimal is None and form.field is None and _DECIMAL_COMMA.match(text):
        raise NotAReading(
            f'{shown(reply)}, which is one number or two. Set `decimal` to "comma" or "point".'
        )
    try:
        if _ERROR_ENTRY.match(text):
            raise ValueError
        return _text_values(text, (form.field or 1) if first_only else None, names)
    except (ValueError, IndexError):
        wanted = "a power in dBm" if first_only else "a list of numbers"
        raise NotAReading(f"{shown(reply.strip(BLANK))}, which is not {wanted}") from None


def _is_text(data: bytes) -> bool:
    """Rigol sends text in a block. Floats that happen to be printable seldom spell a number."""
    if not _TEXT.fullmatch(data.rstrip(BLANK)):
        return False
    alone = _QUANTITY.fullmatch(data.strip(BLANK))
    has_known_unit = alone is not None and alone[2].decode().lower() in {"", *units.NAMES}
    return has_known_unit or bool(re.search(rb"\d[.,][- ]?\d", data))


def _text_values(text: bytes, field: int | None, names: frozenset[str]) -> tuple[Floats, str]:
    if field is not None:
        fields = [_SEPARATOR.split(text.splitlines()[0].rstrip(BLANK), maxsplit=field)[field - 1]]
    else:
        text = _TRAILING_STATUS.sub(b"", text).rstrip(b",")
        if b"," in text and _ONLY_NUMBERS.fullmatch(text):  # the usual trace, quickly
            return np.array([float(part) for part in text.split(b",")]), ""
        if b"," in text and b";" in text:  # two answers, or decimal commas
            raise ValueError
        fields = _SEPARATOR.split(text)
    quantities = [match for part in fields if (match := _QUANTITY.fullmatch(part))]
    (unit,) = {match[2].decode().lower() for match in quantities}
    if len(quantities) < len(fields) or (unit and unit not in names):
        raise ValueError
    return np.array([float(match[1]) for match in quantities]), unit
