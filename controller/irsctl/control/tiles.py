"""Joins what the drivers and the config say about each board into one layout."""

import math
from collections.abc import Sequence
from dataclasses import replace

from irsctl.config.bench import BenchConfig, TileConfig
from irsctl.core.layout import Layout, Tile
from irsctl.devices import SurfaceInfo
from irsctl.errors import DeviceError, InputError


def build_layout(config: BenchConfig, infos: Sequence[SurfaceInfo]) -> Layout:
    """Tiles without an `origin_m` stand side by side, from left to right."""
    tiles: list[Tile] = []
    for device, keys, info in zip(config.surfaces, config.tiles, infos, strict=True):
        rows, columns = keys.rows or info.rows, keys.columns or info.columns
        states = _states(keys) or info.states
        if rows * columns != info.rows * info.columns or len(states) > len(info.states):
            raise InputError(
                f"{config.path}: {device.label} has {info.rows}×{info.columns} elements and "
                f"{len(info.states)} states, not {rows}×{columns} and {len(states)}."
            )
        pitch = keys.pitch_m or info.pitch_m
        tile = Tile(rows, columns, pitch, states, keys.origin_m or (0.0, 0.0), keys.rotation_deg)
        if keys.origin_m is None and tiles:
            right, up = tiles[-1].origin_m
            tile = replace(tile, origin_m=(right + (_width_m(tiles[-1]) + _width_m(tile)) / 2, up))
        tiles.append(tile)
    return Layout(tuple(tiles), config.context.carrier_hz)


def offline_layout(config: BenchConfig) -> Layout:
    """The layout, without opening any device."""
    context, infos = config.context, []
    for device, keys in zip(config.surfaces, config.tiles, strict=True):
        if keys.rows and keys.columns and keys.pitch_m and keys.states:
            infos.append(SurfaceInfo(keys.rows, keys.columns, keys.pitch_m, _states(keys)))
            continue
        try:
            infos.append(device.build(context).describe())
        except DeviceError:
            raise InputError(
                f"{config.path}: {device.label} tells its size only once it is open. "
                "Give its rows, columns, pitch_m and states in the [[surface]] table."
            ) from None
    return build_layout(config, infos)


def _width_m(tile: Tile) -> float:
    turn = math.radians(tile.rotation_deg)
    across, down = tile.columns * tile.pitch_m[0], tile.rows * tile.pitch_m[1]
    return abs(across * math.cos(turn)) + abs(down * math.sin(turn))


def _states(keys: TileConfig) -> tuple[complex, ...]:
    return tuple(complex(*pair) for pair in keys.states or ())
