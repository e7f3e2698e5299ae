"""Patterns as grids of states, in NumPy's and MATLAB's files."""

import io
import math
import zlib
from pathlib import Path

import numpy as np

from irsctl.errors import InputError
from irsctl.files.patterns.codebook import Codebook, Tiles, check_size, state_counts
from irsctl.files.text import MIB, MOST_DATA_BYTES

_NOT_NUMBERS = ("char", "cell", "struct", "object", "function", "opaque", "sparse")
_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15


def grid_shape(tiles: Tiles) -> tuple[int, int]:
    """Tiles stand one below the other; where their widths differ, a pattern is one row."""
    if len({tile[1] for tile in tiles}) == 1:
        return sum(tile[0] for tile in tiles), tiles[0][1]
    return 1, len(state_counts(tiles))


def from_grid(grid: np.ndarray, tiles: Tiles | None, path: Path) -> Codebook:
    """One grid, a stack of grids, or one pattern a row."""
    if grid.dtype.kind not in "biuf" or grid.size == 0 or not 1 <= grid.ndim <= 3:
        raise InputError(f"{path}: this holds no grid of states.")
    wrong = grid[~((grid >= 0) & (grid <= 255) & (grid == np.round(grid.astype(np.float32))))]
    if wrong.size:
        raise InputError(f"{path}: {wrong[0]:g} is no state; states are whole numbers from 0.")
    grid = np.atleast_2d(grid).astype(np.uint8)
    if tiles is None:
        rows, columns = grid.shape[-2:]
        tiles = [(rows, columns, 1 << max(int(grid.max()).bit_length(), 1))]
    counts, (rows, columns) = state_counts(tiles), grid_shape(tiles)
    height, width = grid.shape[-2:]
    stacked = width == columns and height % rows == 0
    if not (
        stacked or (grid.ndim == 2 and (width == len(counts) or grid.shape == (len(counts), 1)))
    ):
        size = "×".join(map(str, grid.shape))
        raise InputError(f"{path}: the grid is {size}, and the surface takes {rows}×{columns}.")
    states = grid.reshape(-1, len(counts))
    if (beyond := np.argwhere(states >= counts)).size:
        pattern, element = beyond[0]
        raise InputError(
            f"{path}: element {element + 1} is in state {states[pattern, element]}, "
            f"and its last state is {counts[element] - 1}."
        )
    return Codebook.of(states, tiles)


def npy_grid(content: bytes, path: Path) -> np.ndarray:
    file, npy = io.BytesIO(content), np.lib.format
    try:
        old = npy.read_magic(file) == (1, 0)
        shape, _, kind = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
        # The header alone would have NumPy set aside any amount of memory.
        if math.prod(shape) * kind.itemsize > len(content):
            raise ValueError("it is shorter than its header says")
        return np.asarray(np.load(io.BytesIO(content), allow_pickle=False))
    except Exception as error:  # a damaged header fails in Python's own parser, in many ways
        raise InputError(f"{path}: not a NumPy array of numbers: {error}") from None


def mat_grid(content: bytes, path: Path) -> np.ndarray:
    """The file's one matrix, or the one named `pattern`, `patterns` or `states`."""
    from scipy.io import loadmat, whosmat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: MATLAB's -v7.3 format is not read. Save it with -v7.")
    try:
        _check_unpacked_size(content, path)
        sizes = {
            name: math.prod(shape)
            for name, shape, kind in whosmat(io.BytesIO(content))
            if kind not in _NOT_NUMBERS and math.prod(shape) > 1
        }
        names = [n for n in sizes if n.lower() in ("pattern", "patterns", "states")] or list(sizes)
        if len(names) != 1:
            held = ", ".join(map(repr, sizes)) or "no matrix"
            raise InputError(f"{path}: this holds {held}. Name the grid `pattern`.")
        check_size(sizes[names[0]], path)
        grid = np.asarray(loadmat(io.BytesIO(content), variable_names=names)[names[0]])
    except InputError:
        raise
    except Exception as error:  # SciPy has no one error for a damaged file
        raise InputError(f"{path}: not a readable MAT file: {error}") from None
    # MATLAB users stack grids along the third dimension.
    return np.moveaxis(grid, 2, 0) if grid.ndim == 3 else grid


def _check_unpacked_size(content: bytes, path: Path) -> None:
    """A small compressed file can unpack to gigabytes."""
    little = content[_MAT_HEADER_BYTES - 2 : _MAT_HEADER_BYTES] == b"IM"
    place, unpacked = _MAT_HEADER_BYTES, 0
    while content.startswith(b"MATLAB") and place + 8 <= len(content):
        kind, size = map(int, np.frombuffer(content, "<u4" if little else ">u4", 2, place))
        place += 8 + size
        stream, rest = zlib.decompressobj(), content[place - size : place]
        while kind == _MAT_COMPRESSED and rest and not stream.eof:
            unpacked += len(stream.decompress(rest, 4 * MIB))
            rest = stream.unconsumed_tail
            if unpacked > MOST_DATA_BYTES:
                limit = MOST_DATA_BYTES // MIB
                raise InputError(f"{path}: too large once unpacked; the limit is {limit} MiB.")
