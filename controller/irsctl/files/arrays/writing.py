"""Writes NPZ and MAT files whose arrays are too long to hold in memory.

SciPy writes a MAT variable only from memory, so the long ones are written here.
"""

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import IO, Any

import numpy as np

from irsctl.core.arrays import Array
from irsctl.files.arrays import mat_format as mat

MOST_MAT_BYTES = 2**31 - 2**20
"""Of one variable, in MATLAB."""
_MAT_TYPES = {
    "u1": (mat.UINT8_CLASS, mat.UINT8),
    "f8": (mat.DOUBLE_CLASS, mat.DOUBLE),
    "c16": (mat.DOUBLE_CLASS | mat.IS_COMPLEX, mat.DOUBLE),
}
"""An array's class and flags, and the type of its data."""


class LongArray:
    """An array that grows along its first axis, in a scratch file that others may share."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._parts: list[tuple[int, int, np.dtype[Any]]] = []
        self.shape: tuple[int, ...] = (0,)
        self.dtype: np.dtype[Any] = np.dtype(float)

    def append(self, rows: Array) -> None:
        # Texts get wider as longer ones come.
        self.dtype = np.promote_types(self.dtype, rows.dtype) if self._parts else rows.dtype
        self._parts.append((self._scratch.seek(0, 2), len(rows), rows.dtype))
        self._scratch.write(rows.tobytes(order="F"))
        self.shape = (self.shape[0] + len(rows), *rows.shape[1:])

    def pieces(self) -> Iterator[Array]:
        """Its items in Fortran's order, which is MATLAB's."""
        for column in range(math.prod(self.shape[1:])):
            for start, rows, dtype in self._parts:
                self._scratch.seek(start + column * rows * dtype.itemsize)
                piece = np.frombuffer(self._scratch.read(rows * dtype.itemsize), dtype)
                yield piece.astype(self.dtype, copy=False)


def write_npz(file: IO[bytes], long: Mapping[str, LongArray], short: Mapping[str, Any]) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, array in long.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": array.dtype.str, "fortran_order": True, "shape": array.shape}
                np.lib.format.write_array_header_1_0(member, header)
                for piece in array.pieces():
                    member.write(piece.tobytes())
        for name, value in short.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)


def write_mat(file: IO[bytes], long: Mapping[str, LongArray], short: Mapping[str, Any]) -> None:
    """Vectors are columns. Arrays of text are cells, which MATLAB does not pad to one length."""
    from scipy.io import savemat

    texts = (n for n, v in short.items() if isinstance(v, np.ndarray) and v.dtype.kind == "U")
    cells = {name: short[name].astype(object) for name in texts}
    savemat(file, {**short, **cells}, do_compression=True, oned_as="column")
    for name, array in long.items():
        start, packer = file.tell(), zlib.compressobj()
        file.write(bytes(8))
        for data in _variable(name, array):
            file.write(packer.compress(data))
        file.write(packer.flush())
        end = file.tell()
        file.seek(start)
        file.write(struct.pack("=II", mat.COMPRESSED, end - start - 8))
        file.seek(end)


def _variable(name: str, array: LongArray) -> Iterator[bytes]:
    shape = (*array.shape, 1)[: max(len(array.shape), 2)]
    if array.dtype.kind == "U":
        flags, size = mat.CELL, sum(map(len, _cells(array)))
        body = _cells(array)
    else:
        flags, kind = _MAT_TYPES[array.dtype.str[1:]]
        parts = ("real", "imag") if array.dtype.kind == "c" else ("real",)
        each = math.prod(shape) * array.dtype.itemsize // len(parts)
        size = len(parts) * (8 + each + -each % 8)
        body = chain.from_iterable(_numbers(array, part, kind, each) for part in parts)
    if size > MOST_MAT_BYTES:
        raise OverflowError(name)
    head = _head(flags, shape, name)
    return chain([struct.pack("=II", mat.MATRIX, len(head) + size), head], body)


def _numbers(array: LongArray, part: str, kind: int, size: int) -> Iterator[bytes]:
    yield struct.pack("=II", kind, size)
    yield from (getattr(piece, part).tobytes() for piece in array.pieces())
    yield bytes(-size % 8)


def _cells(array: LongArray) -> Iterator[bytes]:
    for piece in array.pieces():
        texts = piece.tolist()
        cells = {text: _text(text) for text in set(texts)}
        yield b"".join(map(cells.__getitem__, texts))


def _text(text: str) -> bytes:
    """As UTF-16, as MATLAB itself saves it. What needs two units is beyond SciPy's reader."""
    units = "".join(c if c < "\ud800" or "\ue000" <= c <= "\uffff" else "?" for c in text)
    data = np.array(list(map(ord, units)), dtype=np.uint16).tobytes()
    return _element(
        mat.MATRIX, _head(mat.CHAR, (int(bool(units)), len(units)), "") + _element(mat.UTF16, data)
    )


def _head(flags: int, shape: tuple[int, ...], name: str) -> bytes:
    sizes = struct.pack(f"={len(shape)}i", *shape)
    first = _element(mat.UINT32, struct.pack("=II", flags, 0))
    return first + _element(mat.INT32, sizes) + _element(mat.INT8, name.encode())


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)
