"""Patterns as grids of states: one, a stack of them, or one a row."""

import re
from pathlib import Path

import numpy as np

from irsctl.core.arrays import Array, Indices
from irsctl.errors import InputError
from irsctl.files.arrays import Variables
from irsctl.files.patterns.codebook import Codebook, Tiles, check_size, state_counts

AXIS_NAME = "pattern_axis"
"""A MAT file's variable that says which dimension counts the patterns, from 1."""
_STATES_NAME = re.compile(r"(?:^|\.)(?:patterns?|states)$", re.I)
_MOST_STATES = 256


def grid_shape(tiles: Tiles) -> tuple[int, int]:
    """Tiles stand one below the other; where their widths differ, a pattern is one row."""
    if len({tile[1] for tile in tiles}) == 1:
        return sum(tile[0] for tile in tiles), tiles[0][1]
    return 1, len(state_counts(tiles))


def first_state(grid: Array, counts: Indices) -> int:
    """1 where states are numbered as MATLAB indexes: none is 0, and one is past the last."""
    return int(grid.size > 0 and grid.min() >= 1 and bool((grid == counts).any()))


def holds_states(grid: Array) -> bool:
    return grid.dtype.kind in "biuf" and grid.size > 0 and not _strays(grid).size


def from_grid(grid: Array, tiles: Tiles | None, path: Path) -> Codebook:
    """One grid, a stack of grids along the first axis, or one pattern a row."""
    if grid.dtype.kind not in "biuf" or grid.size == 0 or not 1 <= grid.ndim <= 3:
        raise InputError(f"{path}: this holds no grid of states.")
    check_size(grid.size, path)
    if (wrong := _strays(grid)).size:
        raise InputError(f"{path}: {wrong[0]:g} is no state; states are whole numbers from 0.")
    grid = np.atleast_2d(grid)
    if tiles is None:
        rows, columns = grid.shape[-2:]
        tiles = [(rows, columns, min(1 << max(int(grid.max()).bit_length(), 1), _MOST_STATES))]
    counts, (rows, columns) = state_counts(tiles), grid_shape(tiles)
    height, width = grid.shape[-2:]
    stacked = width == columns and (height == rows or (grid.ndim == 2 and height % rows == 0))
    by_tile = width == columns and grid.ndim == 3 and len(grid) * height == rows
    if not (stacked or by_tile or (grid.ndim == 2 and len(counts) in grid.shape)):
        size = "×".join(map(str, grid.shape))
        raise InputError(f"{path}: the grid is {size}, and the surface takes {rows}×{columns}.")
    by_column = not (stacked or by_tile) and width != len(counts)
    states = (grid.T if by_column else grid).reshape(-1, len(counts))
    # A grid that is all one past the last state is as likely a slip.
    if states.min() != states.max() and first_state(states, counts):
        states = states - 1
    if (beyond := states >= counts).any():
        pattern, element = np.unravel_index(beyond.argmax(), beyond.shape)
        raise InputError(
            f"{path}: element {element + 1} is in state {states[pattern, element]:g}, "
            f"and its last state is {counts[element] - 1}."
        )
    return Codebook.of(states, tiles)


def states_name(variables: Variables, tiles: Tiles | None) -> list[str]:
    """The variables that may be the patterns: those so named, or else those that fit."""
    grids = {name: value for name, value in variables.items() if _is_grid(value)}
    named = [name for name in grids if _STATES_NAME.search(name)]
    if named or tiles is None:
        return named or list(grids)
    return [name for name, value in grids.items() if _fits(value, tiles)]


def variable_patterns(
    variables: Variables, name: str, tiles: Tiles | None, path: Path, matlab: bool
) -> Codebook:
    """The patterns of one variable, whichever of its axes counts them."""
    grid = variables[name]
    assert isinstance(grid, np.ndarray)
    if grid.dtype.hasobject:
        cells = list(grid.ravel(order="F"))
        if len({np.shape(cell) for cell in cells}) != 1 or not isinstance(cells[0], np.ndarray):
            raise InputError(f"{path}: the cells of {name!r:.40} are not grids of one size.")
        grid = np.array([np.squeeze(cell) for cell in cells])
    elif grid.ndim == 3:
        grid = np.moveaxis(grid, _pattern_axis(variables, name, tiles, path, matlab), 0)
    return from_grid(grid, tiles, path)


def _pattern_axis(
    variables: Variables, name: str, tiles: Tiles | None, path: Path, matlab: bool
) -> int:
    grid = variables[name]
    assert isinstance(grid, np.ndarray)
    said = variables.get(AXIS_NAME)
    if isinstance(said, np.ndarray):
        if said.size != 1 or said.flat[0] not in (1, 3):
            raise InputError(f"{path}: {AXIS_NAME} must be 1 or 3.")
        return int(said.flat[0] == 3) * 2
    shapes = {0: grid.shape[1:], 2: grid.shape[:2]}
    fitting = [axis for axis, shape in shapes.items() if tiles and shape == grid_shape(tiles)]
    if len(fitting) == 1:
        return fitting[0]
    if not matlab:
        return 0
    # This is how `pattern convert` wrote a stack before it wrote the axis too.
    if list(variables) == ["pattern"] and grid.dtype == np.uint8 and grid.min(initial=1) == 0:
        cube, first_square = len(set(grid.shape)) == 1, grid.shape[1] == grid.shape[2]
        if tiles or cube or not first_square:
            return 2
    if tiles is None:
        fitting = [axis for axis, shape in shapes.items() if shape[0] == shape[1]] or [0, 2]
    if len(fitting) < 2:
        return fitting[0] if fitting else 2
    raise InputError(
        f"{path}: {name!r:.40} is {'×'.join(map(str, grid.shape))}. Does its first or its third "
        f"dimension count the patterns? Say so in the file: {AXIS_NAME} = 1, or {AXIS_NAME} = 3."
    )


def _strays(grid: Array) -> Array:
    with np.errstate(invalid="ignore"):
        sound = (grid >= 0) & (grid <= _MOST_STATES)
        if grid.dtype.kind == "f":
            sound &= grid == np.round(grid)
    return np.asarray(grid[~sound])


def _is_grid(value: object) -> bool:
    if isinstance(value, np.ndarray) and value.dtype.hasobject and value.size:
        value = value.flat[0]
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > 1


def _fits(value: object, tiles: Tiles) -> bool:
    assert isinstance(value, np.ndarray)
    grid = value.flat[0] if value.dtype.hasobject else value
    shape, elements = grid_shape(tiles), len(state_counts(tiles))
    sized = shape in (grid.shape[:2], grid.shape[-2:]) or (grid.ndim < 3 and elements in grid.shape)
    return sized and holds_states(grid)
