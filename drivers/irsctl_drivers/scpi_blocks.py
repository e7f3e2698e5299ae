"""The floats in a binary block, which states neither their width nor their byte order.

Read the wrong way, they scatter over dozens of decades. So a block is refused if another format
gives numbers of far more usual sizes, and the message names that format.
"""

from typing import Literal

import numpy as np

from irsctl.core.arrays import Floats

ByteOrder = Literal["little", "big"]
FloatBits = Literal[32, 64]

_FORMATS: tuple[tuple[ByteOrder, FloatBits], ...] = (
    ("little", 32),
    ("big", 32),
    ("little", 64),
    ("big", 64),
)
_CLEARLY_DECADES = 0.25
"""Another format is better if its numbers are this much nearer the usual sizes, on average."""
_WILD_DECADES = 3.0
"""Where the config states the width, it takes this much to doubt it."""
_NO_VALUE = (9.8e37, 9.92e37)
"""SCPI's infinity and its not-a-number lie between these. They are no sign of a wrong format."""
_SPARE_BITS = (1 << 29) - 1
"""The low bits of a double's mantissa. They are zero where it was made from a 32-bit float."""


def floats_in(
    data: bytes, order: ByteOrder, bits: FloatBits | None, usual: tuple[float, float] | None
) -> Floats:
    """Without `bits`, 32. The text of a `ValueError` goes on from the reply that it is about."""
    stated = (order, bits or 32)
    readings = {form: _read(data, *form) for form in _FORMATS if len(data) % (form[1] // 8) == 0}
    if not data or stated not in readings:
        raise ValueError(f"whose {len(data)} bytes are not {stated[1]}-bit floats (`float_bits`).")
    if usual is None:
        return readings[stated]
    oddness = {form: _oddness(values, usual) for form, values in readings.items()}
    best = min(oddness, key=lambda form: (oddness[form], -form[1]))
    is_doubtful = oddness[stated] > oddness[best] + (_WILD_DECADES if bits else _CLEARLY_DECADES)
    # Doubles with few digits also read as 32-bit floats of usual sizes: 0, 1.1, 0, 0.9.
    if bits is None and best[1] == 64 and not oddness[best]:
        is_doubtful |= not (readings[best].view(np.uint64) & np.uint64(_SPARE_BITS)).any()
    if is_doubtful and oddness[best] < _CLEARLY_DECADES:
        raise ValueError(
            f"which reads as {best[1]}-bit floats in {best[0]}-endian order. Set "
            f'`float_bits = {best[1]}` and `byte_order = "{best[0]}"`.'
        )
    if oddness[stated] > _WILD_DECADES and oddness[stated] > oddness[best]:
        raise ValueError(
            f"which makes no sense as {stated[1]}-bit floats in {order}-endian order. Check "
            "`float_bits`, `byte_order` and the instrument's FORMat."
        )
    return readings[stated]


def _read(data: bytes, order: ByteOrder, bits: FloatBits) -> Floats:
    floats = np.frombuffer(data, f"{'<' if order == 'little' else '>'}f{bits // 8}")
    with np.errstate(invalid="ignore"):
        return floats.astype(np.float64)


def _oddness(values: Floats, usual: tuple[float, float]) -> float:
    """By how many decades the numbers lie outside the usual sizes, on average."""
    sizes = np.nan_to_num(abs(values), nan=float(np.finfo(np.float32).max))
    sizes = sizes[(sizes > 0) & ~((_NO_VALUE[0] < sizes) & (sizes < _NO_VALUE[1]))]
    decades = np.log10(sizes)
    return float(abs(decades - decades.clip(*np.log10(usual))).sum()) / len(values)
