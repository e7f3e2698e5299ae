"""Joins what the drivers, the config and a calibration say about each board into one layout."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irsctl.config.bench import BenchConfig, TileConfig
from irsctl.config.board import without
from irsctl.config.calibration import CalibratedTile
from irsctl.core.arrays import Indices
from irsctl.core.layout import Layout, Tile
from irsctl.devices import SurfaceInfo
from irsctl.errors import DeviceError, InputError


def build_layout(config: BenchConfig, infos: Sequence[SurfaceInfo]) -> Layout:
    """Tiles without an `origin_m` stand side by side, from left to right."""
    tiles: list[Tile] = []
    surfaces = zip(config.surfaces, config.tiles, infos, config.calibrations, strict=True)
    for device, keys, info, calibrated in surfaces:
        rows, columns = keys.rows or info.rows, keys.columns or info.columns
        states = _states(keys) or info.states
        if rows * columns != info.rows * info.columns or len(states) > len(info.states):
            raise InputError(
                f"{config.path}: {device.label} has {info.rows}×{info.columns} elements and "
                f"{len(info.states)} states, not {rows}×{columns} and {len(states)}."
            )
        pitch = keys.pitch_m or info.pitch_m
        tile = Tile(rows, columns, pitch, states, keys.origin_m or (0.0, 0.0), keys.rotation_deg)
        tile = _as_built(tile, keys, calibrated, config, device.label)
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


def uncalibrated(config: BenchConfig) -> BenchConfig:
    """The config as its owner declares it, whatever calibration it names."""
    none = {"calibration": None, "calibration_tile": None}
    return replace(config, tiles=tuple(keys.model_copy(update=none) for keys in config.tiles))


def calibrated_tile(tile: Tile, calibrated: CalibratedTile) -> Tile:
    """`tile`, with each part that the calibration holds in place of the declared one."""
    declared = np.reshape(tile.wiring or np.arange(tile.elements), (tile.rows, tile.columns))
    entries = declared
    if calibrated.wiring is not None:
        entries = np.where(declared < 0, -1, calibrated.wiring.entries(tile.rows, tile.columns))
    return replace(
        tile,
        states=_states(calibrated) or tile.states,
        wiring=_wiring(without(entries, calibrated.dead, "dead")),
        coupling=complex(*calibrated.coupling) if calibrated.coupling else tile.coupling,
    )


def _as_built(
    tile: Tile, keys: TileConfig, calibrated: CalibratedTile | None, config: BenchConfig, label: str
) -> Tile:
    size = tile.rows, tile.columns, len(tile.states)
    if calibrated and size != (made := (calibrated.rows, calibrated.columns, calibrated.codes)):
        describe = "{}×{} elements with {} states".format
        raise InputError(
            f"{config.path}: {keys.calibration} was made for {describe(*made)}, "
            f"and {label} has {describe(*size)}."
        )
    if len(tile.states) != 2 and (keys.coupling or (calibrated and calibrated.coupling)):
        raise InputError(f"{config.path}: {label}: only a two-state board can have a 'coupling'.")
    try:
        wiring = _wiring(keys.wiring.entries(tile.rows, tile.columns))
        coupling = complex(*keys.coupling) if keys.coupling else None
        tile = replace(tile, wiring=wiring, coupling=coupling)
        return calibrated_tile(tile, calibrated) if calibrated else tile
    except ValueError as error:
        raise InputError(f"{config.path}: the wiring of {label}: {error}") from None


def _wiring(entries: Indices) -> tuple[int, ...] | None:
    is_plain = np.array_equal(entries.ravel(), np.arange(entries.size))
    return None if is_plain else tuple(entries.ravel().tolist())


def _width_m(tile: Tile) -> float:
    turn = math.radians(tile.rotation_deg)
    across, down = tile.columns * tile.pitch_m[0], tile.rows * tile.pitch_m[1]
    return abs(across * math.cos(turn)) + abs(down * math.sin(turn))


def _states(keys: TileConfig | CalibratedTile) -> tuple[complex, ...]:
    return tuple(complex(*pair) for pair in keys.states or ())
