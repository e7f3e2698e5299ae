"""A pattern in hex: element 1 in the most significant bits, and tile after tile.

An element takes as few bits as its states need. Zero bits at the end fill a tile's last digit.
"""

import math
import re
from collections.abc import Sequence

import numpy as np

from irsctl.core.arrays import States
from irsctl.errors import InputError
from irsctl.files.patterns.codebook import Tiles

_DRESSING = re.compile(r"(?:^|[\s_+]+)(?:[!#]?0[xX])?")
_NOT_HEX = re.compile(r"[^0-9a-fA-F]")


def hex_digits(tiles: Tiles) -> int:
    return sum(_digits(tile) for tile in tiles)


def format_hex(states: Sequence[int] | np.ndarray, tiles: Tiles) -> str:
    """`0x` and upper-case digits."""
    rest, text = np.asarray(states, dtype=np.uint8), "0x"
    for tile in tiles:
        own, rest = np.split(rest, [tile[0] * tile[1]])
        bits = np.unpackbits(own[:, None], axis=1)[:, -_bits(tile) :]
        text += np.packbits(bits).tobytes().hex()[: _digits(tile)].upper()
    return text


def parse_hex(text: str, tiles: Tiles) -> States:
    """Takes any letter case, with or without `0x`, `!0x` or `#0X`."""
    digits = _bare(text)
    if len(digits) != hex_digits(tiles):
        elements = sum(tile[0] * tile[1] for tile in tiles)
        raise InputError(
            f"the pattern has {len(digits)} hex digits, and this surface of {elements} elements "
            f"takes {hex_digits(tiles)}."
        )
    parts = []
    for tile in tiles:
        own, digits = digits[: _digits(tile)], digits[_digits(tile) :]
        packed = np.frombuffer(bytes.fromhex(own + "0" * (len(own) % 2)), dtype=np.uint8)
        bits, used = np.unpackbits(packed), tile[0] * tile[1] * _bits(tile)
        states = bits[:used].reshape(-1, _bits(tile)) @ (1 << np.arange(_bits(tile))[::-1])
        if bits[used:].any():
            raise InputError("the pattern has bits set after its last element.")
        if states.max() >= tile[2]:
            raise InputError(f"the pattern holds state {states.max()}; the last is {tile[2] - 1}.")
        parts.append(states)
    return np.concatenate(parts).astype(np.uint8)


def guess_tiles(text: str) -> Tiles:
    """Where no bench says better: one bit an element, in a square or else in one row."""
    elements = 4 * len(_bare(text))
    side = math.isqrt(elements)
    return [(side, side, 2) if side * side == elements else (1, elements, 2)]


def _bare(text: str) -> str:
    digits = _DRESSING.sub("", text.strip())
    if not digits:
        raise InputError("the pattern is empty.")
    if stray := _NOT_HEX.search(digits):
        raise InputError(f"{stray[0]!r} in the pattern {text!r:.24} is not a hex digit.")
    return digits


def _bits(tile: Sequence[int]) -> int:
    return max(int(tile[2] - 1).bit_length(), 1)


def _digits(tile: Sequence[int]) -> int:
    return -(-tile[0] * tile[1] * _bits(tile) // 4)
