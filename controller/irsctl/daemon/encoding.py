"""How arrays, layouts, probes and each receiver's readings stand in the store."""

import math
import struct
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from irsctl.control.levels import Levels
from irsctl.core.arrays import Complexes
from irsctl.core.layout import Layout, Tile
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.estimate.base import Probe
from irsctl.estimate.probes import as_probe
from irsctl.jsonable import jsonable

# Before each trace: its receiver, its kind (a row of _TRACE_KINDS) and its shape.
_TRACE_HEADER = struct.Struct("<HHII")
# Single precision is good to a millionth of a dB, in half the room.
_TRACE_KINDS = (("channel", "<c8"), ("spectrum_dbm", "<f4"), ("channels", "<c8"))


def pack_complex(values: Complexes) -> bytes:
    return np.asarray(values, dtype="<c16").tobytes()


def unpack_complex(data: bytes) -> Complexes:
    return np.frombuffer(data, dtype="<c16").astype(np.complex128)


def pack_powers(powers_dbm: Sequence[float | None]) -> bytes:
    """NaN stands for a receiver that failed."""
    return np.array(powers_dbm, dtype="<f8").tobytes()


def pack_traces(readings: Sequence[Reading | None]) -> bytes | None:
    """Whatever each receiver gave besides a power."""
    parts = []
    for receiver, reading in enumerate(readings):
        for kind, (name, dtype) in enumerate(_TRACE_KINDS):
            if (values := getattr(reading, name, None)) is not None:
                table = np.asarray(values, dtype=dtype).reshape(len(values), -1)
                parts += [_TRACE_HEADER.pack(receiver, kind, *table.shape), table.tobytes()]
    return b"".join(parts) or None


def unpack_receivers(powers: bytes, traces: bytes | None) -> tuple[Reading | None, ...]:
    fields: list[dict[str, Any]] = [{"power_dbm": p} for p in np.frombuffer(powers, "<f8").tolist()]
    at = 0
    while traces and at < len(traces):
        receiver, kind, rows, columns = _TRACE_HEADER.unpack_from(traces, at)
        name, dtype = _TRACE_KINDS[kind]
        values = np.frombuffer(traces, dtype, rows * columns, at + _TRACE_HEADER.size)
        at += _TRACE_HEADER.size + values.nbytes
        wide = values.astype(np.result_type(values, np.float64))
        fields[receiver][name] = wide.reshape(rows, columns) if name == "channels" else wide
    return tuple(None if math.isnan(own["power_dbm"]) else Reading(**own) for own in fields)


def layout_to_json(layout: Layout) -> dict[str, Any]:
    """Keys that are not set are left out, so that a bench stays the one that 0.1.0 stored."""
    plain: dict[str, Any] = jsonable(asdict(layout))
    plain["tiles"] = [{k: v for k, v in tile.items() if v is not None} for tile in plain["tiles"]]
    return plain


def layout_from_json(plain: dict[str, Any]) -> Layout:
    tiles = (
        Tile(
            tile["rows"],
            tile["columns"],
            tuple(tile["pitch_m"]),
            tuple(complex(*pair) for pair in tile["states"]),
            tuple(tile["origin_m"]),
            tile["rotation_deg"],
            wiring=tuple(tile["wiring"]) if "wiring" in tile else None,
            coupling=complex(*tile["coupling"]) if "coupling" in tile else None,
        )
        for tile in plain["tiles"]
    )
    return Layout(tuple(tiles), plain["carrier_hz"])


def levels_to_json(levels: Levels) -> dict[str, Any]:
    plain: dict[str, Any] = jsonable(asdict(levels))
    return plain


def levels_from_json(plain: dict[str, Any]) -> Levels:
    spectra = tuple(own and np.array(own) for own in plain["spectra_dbm"])
    return Levels(plain["score_db"], plain["served_dbm"], tuple(plain["receivers_dbm"]), spectra)


def probe_to_json(probe: Probe) -> dict[str, Any]:
    return {"states": jsonable(probe.states), "beam": jsonable(probe.beam.astype(np.complex128))}


def probe_from_json(plain: dict[str, Any], layout: Layout) -> Probe:
    """Raises ValueError for one that the surface cannot take: version 1 had no checksums."""
    beam = np.array([complex(*pair) for pair in plain["beam"]], dtype=np.complex128)
    try:
        as_probe(probe := Probe(np.array(plain["states"]), beam), layout, beam)
    except InputError as error:
        raise ValueError(str(error)) from None
    return Probe(probe.states.astype(np.uint8), beam)
