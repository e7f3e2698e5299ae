"""MATLAB's files up to -v7.

SciPy trusts a file's tags: a damaged one can crash it, or have it set aside any amount of memory.
So the tags are checked first.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from irsctl.errors import InputError
from irsctl.files.arrays import mat_format as mat
from irsctl.files.arrays.values import MOST_DEPTH, Allowance
from irsctl.files.text import MIB

_MOST_PARTS = 2_000_000
"""Cells and fields in one file: each takes SciPy some 200 bytes, and an empty one takes 8 here."""


def mat_variables(content: bytes, path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        if 0 not in content[:4]:
            content = _Checker(content, path).readable()
        else:
            _check_version_4(content)
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content))
    except InputError:
        raise
    except Exception as error:  # SciPy has no one error for a damaged file
        raise InputError(f"{path}: not a readable MAT file: {error!s:.200}") from None
    kept = {name: value for name, value in variables.items() if not name.startswith("__")}
    if not kept:
        raise InputError(
            f"{path}: this holds no plain array. Save a MATLAB table with writetable, "
            "and a sparse matrix with full."
        )
    return kept


def _check_version_4(content: bytes) -> None:
    from scipy.io import whosmat

    for _, shape, kind in whosmat(io.BytesIO(content)):
        if kind == "sparse":
            raise ValueError("a matrix is sparse")
        if math.prod(max(int(size), 1) for size in shape) > len(content):
            raise ValueError("a matrix is larger than the file")


class _Checker:
    def __init__(self, content: bytes, path: Path) -> None:
        self._content, self._path, self._parts = content, path, 0
        self._order = {b"IM": "<", b"MI": ">"}.get(
            content[mat.HEADER_BYTES - 2 : mat.HEADER_BYTES], ""
        )
        if not self._order:
            raise ValueError("its header is damaged")

    def readable(self) -> bytes:
        """The file without the variables that hold what is not read."""
        variables = list(self._elements(memoryview(self._content)[mat.HEADER_BYTES :]))
        allowance = Allowance(self._path)
        for kind, data in variables:
            for size in _unpacked_sizes(data) if kind == mat.COMPRESSED else (len(data),):
                allowance.take(size)
        kept: list[bytes | memoryview] = [self._content[: mat.HEADER_BYTES]]
        for kind, data in variables:
            inner = (kind, data)
            if kind == mat.COMPRESSED:
                inner = next(self._elements(memoryview(zlib.decompress(data))))
            if self._is_readable(*inner, depth=0):
                kept += [struct.pack(self._order + "II", kind, len(data)), data]
        return b"".join(kept)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        place = 0
        while place < len(data):
            kind, size = struct.unpack_from(self._order + "II", data, place)
            start, step = place + 8, 8 + (size if kind == mat.COMPRESSED else -(-size // 8) * 8)
            if kind >> 16:  # up to four bytes share their tag's room
                kind, size, start, step = kind & 0xFFFF, kind >> 16, place + 4, 8
            if start + size > min(len(data), place + step):
                raise ValueError("it is cut off")
            self._parts += kind not in mat.ITEM_BYTES
            if self._parts > _MOST_PARTS:
                raise InputError(f"{self._path}: too many cells; the limit is {_MOST_PARTS:,}.")
            yield kind, data[start : start + size]
            place += step

    def _is_readable(self, kind: int, data: memoryview, depth: int) -> bool:
        if kind != mat.MATRIX:
            raise ValueError("an array is missing")
        if depth > MOST_DEPTH:
            raise ValueError("it is nested too deeply")
        if not data:
            return depth > 0
        parts = self._elements(data)
        flags, _ = struct.unpack(self._order + "II", self._next(parts)[1])
        if struct.unpack_from(self._order + "II", data) != (
            mat.UINT32,
            8,
        ):  # SciPy skips this tag unread
            raise ValueError("an array's flags are damaged")
        own = flags & 0xFF
        if own not in (mat.CELL, mat.STRUCT, mat.CHAR) and own not in mat.NUMBER_CLASSES:
            return False
        sizes = self._next(parts)[1][:256]
        shape = struct.unpack(f"{self._order}{len(sizes) // 4}I", sizes)
        count = math.prod(shape)
        self._next(parts)  # its name
        # An empty array's other sizes may be anything, and SciPy makes room for a text of each.
        if len(shape) < 2 or math.prod(max(size, 1) for size in shape) > max(len(data), MIB):
            raise ValueError("an array is larger than its data")
        if own == mat.STRUCT:
            (name_bytes,) = struct.unpack(self._order + "I", self._next(parts)[1])
            fields = len(self._next(parts)[1]) // name_bytes
            if not fields and count > 1:
                return False
            count *= fields
        if own in (mat.CELL, mat.STRUCT):
            found = [self._is_readable(*part, depth + 1) for part in parts]
            if len(found) != count:
                raise ValueError("cells are missing")
            return all(found)
        for _ in range(2 if flags & mat.IS_COMPLEX and own != mat.CHAR else 1):
            kind, numbers = self._next(parts)
            if len(numbers) < count * mat.ITEM_BYTES[kind] and not (own == mat.CHAR and count <= 1):
                raise ValueError("an array is larger than its data")
        if next(parts, None):
            raise ValueError("an array is longer than it says")
        return True

    @staticmethod
    def _next(parts: Iterator[tuple[int, memoryview]]) -> tuple[int, memoryview]:
        kind, data = next(parts, (0, memoryview(b"")))
        if kind not in mat.ITEM_BYTES:
            raise ValueError("an array's data is damaged")
        return kind, data


def _unpacked_sizes(data: memoryview) -> Iterator[int]:
    stream = zlib.decompressobj()
    for start in range(0, len(data), MIB):
        rest = bytes(data[start : start + MIB])
        while rest and not stream.eof:
            yield len(stream.decompress(rest, 4 * MIB))
            rest = stream.unconsumed_tail
