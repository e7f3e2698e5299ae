"""MATLAB's -v7.3 files, which are HDF5 with every array's axes reversed."""

import io
import math
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.core.arrays import Array
from irsctl.errors import InputError
from irsctl.files.arrays.values import MOST_DEPTH, Allowance, LargeTrace, cell_array
from irsctl.files.cells import MOST_LINES
from irsctl.files.text import MIB, MOST_DATA_BYTES

_MOST_PARTS = 250_000
"""Cells and fields in one file. HDF5 takes about 0.1 ms to open each."""
_BLOCK_BYTES = 16 * MIB
"""Of a large trace, in memory at once."""
_MOST_PACKING = 20
"""Measured channels hardly compress, so a large trace must be about as large on the disk."""


def hdf5_variables(file: io.BufferedReader, path: Path) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path}: MATLAB's -v7.3 format needs h5py, which comes with irsctl's `mat` extra. "
            "In a clone, run: pip install '.[mat]'. Or save the file with -v7."
        ) from None
    try:
        with h5py.File(file, "r") as root:
            variables: dict[str, Any] = _Reader(root, path).value(root, 0)
    except InputError:
        raise
    except Exception as error:  # h5py has no one error for a damaged file
        raise InputError(f"{path}: not a readable MAT file: {error!s:.200}") from None
    return variables


class _Reader:
    def __init__(self, root: Any, path: Path) -> None:
        self._root, self._path, self._parts = root, path, 0
        self._allowance = Allowance(path)

    def value(self, node: Any, depth: int) -> Any:
        """None for what is not read: objects, sparse matrices, and data in other files."""
        import h5py

        if depth > MOST_DEPTH:
            raise ValueError("it is nested too deeply")
        if "MATLAB_object_decode" in node.attrs or "MATLAB_sparse" in node.attrs:
            return None
        if isinstance(node, h5py.Group):
            self._count(len(node))
            names = [n for n in node if isinstance(node.get(n, getlink=True), h5py.HardLink)]
            return {name: self.value(node[name], depth + 1) for name in names if name[0] != "#"}
        if not isinstance(node, h5py.Dataset) or node.external or node.is_virtual:
            return None
        if "MATLAB_empty" in node.attrs or not node.size:
            return np.zeros(0)
        if h5py.check_ref_dtype(node.dtype):
            self._count(node.size)
            cells = [self.value(self._root[ref], depth + 1) for ref in np.ravel(node[()])]
            return cell_array(cells, node.shape).T
        is_complex = node.dtype.names == ("real", "imag") or node.dtype.kind == "c"
        if not is_complex and node.dtype.kind not in "biuf":
            return None
        chunk_bytes = math.prod(node.chunks or ()) * node.dtype.itemsize
        if is_complex and node.ndim == 2 and 2 * node.nbytes > self._allowance.left:
            packed = node.nbytes > _MOST_PACKING * node.id.get_storage_size()
            if not packed and max(node.shape) <= MOST_LINES and chunk_bytes <= MOST_DATA_BYTES:
                return _large_trace(node)
        self._allowance.take(max(node.nbytes, chunk_bytes))
        array = np.asarray(node[()])
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            return np.array(["".join(map(chr, line)) for line in np.atleast_2d(array.T).tolist()])
        return (_complexes(array) if is_complex else array).T

    def _count(self, parts: int) -> None:
        self._parts += parts
        if self._parts > _MOST_PARTS:
            raise InputError(f"{self._path}: too many cells; the limit is {_MOST_PARTS:,}.")


def _complexes(array: Array) -> Array:
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def _large_trace(node: Any) -> LargeTrace:
    columns, rows = node.shape
    step = max(_BLOCK_BYTES // (16 * rows), 1)
    by_row, by_column = np.zeros(rows), np.zeros(columns)
    for first in range(0, columns, step):
        powers = np.abs(_complexes(node[first : first + step])).astype(np.float64) ** 2
        by_row += powers.sum(axis=0) / columns
        by_column[first : first + step] = powers.mean(axis=1)
    return LargeTrace(by_row, by_column)
