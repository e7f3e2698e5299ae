"""One form for the variables of every kind of array file."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.core.arrays import Array, Floats
from irsctl.errors import InputError
from irsctl.files.text import MIB, MOST_DATA_BYTES

MOST_DEPTH = 16
"""Of cells and structs inside one another. SciPy's reader overflows its stack on thousands."""


@dataclass(frozen=True, eq=False)
class LargeTrace:
    """What is kept of a complex matrix that is too large to hold: mean |x|² of each line."""

    by_row: Floats
    by_column: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.by_row), len(self.by_column)


Variables = dict[str, Array | LargeTrace]
"""Arrays of numbers or text, or of objects that are arrays. `a.b` is a struct's field."""


class Allowance:
    """Counts memory before it is taken: a small file can unpack to gigabytes."""

    def __init__(self, path: Path) -> None:
        self.path, self.left = path, MOST_DATA_BYTES

    def take(self, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise InputError(
                f"{self.path}: too large once unpacked; the limit is {MOST_DATA_BYTES // MIB} MiB."
            )


def flattened(variables: dict[str, Any], prefix: str = "") -> Variables:
    """Structs become their fields, and a field of many structs becomes a cell array."""
    flat: Variables = {}
    for name, value in variables.items():
        if (fields := _fields(value)) is not None:
            flat |= flattened(fields, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray):
            flat[prefix + name] = _joined(value)
        elif isinstance(value, LargeTrace):
            flat[prefix + name] = value
    return flat


def cell_array(items: list[Any], shape: tuple[int, ...]) -> Array:
    cells = np.empty(len(items), dtype=object)
    for place, item in enumerate(items):
        cells[place] = item
    return cells.reshape(shape)


def _fields(value: Any) -> dict[str, Any] | None:
    if not isinstance(value, np.ndarray):
        return value if isinstance(value, dict) else None
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
        return {}
    if value.dtype.names:
        single = value.size == 1 and value.dtype.hasobject
        return {name: value[name].flat[0] if single else value[name] for name in value.dtype.names}
    if value.dtype.hasobject and value.size and (first := _fields(value.flat[0])) is not None:
        structs = [_fields(item) or {} for item in value.flat]
        shared = set(first).intersection(*structs)
        names = [name for name in first if name in shared]
        return {name: cell_array([own[name] for own in structs], value.shape) for name in names}
    return None


def _joined(array: Array) -> Array:
    """Cells that each hold one text, or one number, as a plain array."""
    if not array.dtype.hasobject or not array.size:
        return array
    if not all(isinstance(item, np.ndarray) and item.size <= 1 for item in array.flat):
        return array
    kinds = {item.dtype.kind for item in array.flat if item.size}
    if kinds <= {"U"}:
        texts = [str(item.flat[0]) if item.size else "" for item in array.flat]
        # NumPy gives every text the room of the longest.
        fits = 4 * len(texts) * max(map(len, texts)) <= 4 * MOST_DATA_BYTES
        return np.array(texts).reshape(array.shape) if fits else array
    if kinds <= set("biufc"):
        numbers = [item.flat[0] if item.size else np.nan for item in array.flat]
        return np.array(numbers).reshape(array.shape)
    return array
