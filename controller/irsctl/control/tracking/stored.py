"""The controller's memory as it is stored across restarts."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from irsctl.control.tracking.fading import SCALES, Fading
from irsctl.control.tracking.memory import Memory, Place
from irsctl.core.arrays import Complexes
from irsctl.estimate.base import Estimate, Goal, Probe, Problem
from irsctl.jsonable import jsonable

VERSION = 1

_Pair = tuple[float, float]
_ByScale = Annotated[
    list[Annotated[float, Field(ge=0)]], Field(min_length=len(SCALES), max_length=len(SCALES))
]


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _StoredEstimate(_Stored):
    cascade: list[_Pair] | None = None
    direct: _Pair | None = None
    coupling: _Pair = (0.0, 0.0)
    phase_step_rad: _Pair | None = None
    scatter_mw: float | None = None
    rician_k: float | None = None
    structured: bool | None = None
    surface_matters: bool | None = None


class _StoredPlace(_Stored):
    states: list[Annotated[int, Field(ge=0, le=255)]]
    beam: list[_Pair]
    power_dbm: Annotated[float, Field(ge=-300, le=300)]
    surface_share: Annotated[float, Field(gt=0, le=1)]
    estimate: _StoredEstimate


class _StoredFading(_Stored):
    squares: _ByScale
    counts: _ByScale


class _StoredMemory(_Stored):
    goal: Goal
    places: Annotated[list[_StoredPlace], Field(min_length=1)]
    fading: _StoredFading


def dump_memory(memory: Memory, goal: Goal) -> dict[str, Any]:
    """JSON types."""
    places = [
        {
            "states": place.probe.states,
            "beam": place.probe.beam.astype(np.complex128),
            "power_dbm": place.power_dbm,
            "surface_share": place.surface_share,
            "estimate": _dump_estimate(place.estimate),
        }
        for place in memory.places
    ]
    stored = {"version": VERSION, "goal": goal, "places": places, "fading": asdict(memory.fading)}
    return dict(jsonable(stored))


def load_memory(stored: Mapping[str, Any], problem: Problem) -> Memory:
    """Raises ValueError where the memory is damaged, newer, or not of this problem."""
    version = stored.get("version") if isinstance(stored, Mapping) else None
    if version != VERSION:
        raise ValueError(f"the memory has version {version!r:.20}, and this irsctl reads {VERSION}")
    try:
        checked = _StoredMemory.model_validate(stored)
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise ValueError(f"the memory is damaged at {where}") from None
    if checked.goal != problem.goal:
        raise ValueError(f"the memory's goal is to {checked.goal}, not to {problem.goal}")
    places = [_load_place(place, problem) for place in checked.places]
    return Memory(places, Fading(checked.fading.squares, checked.fading.counts))


def _dump_estimate(estimate: Estimate) -> dict[str, Any]:
    values = {name: getattr(estimate, name) for name in _StoredEstimate.model_fields}
    values["coupling"] = complex(estimate.coupling)
    if estimate.direct is not None:
        values["direct"] = complex(estimate.direct)
    if estimate.cascade is not None:
        values["cascade"] = estimate.cascade.astype(np.complex128)
    return values


def _load_place(place: _StoredPlace, problem: Problem) -> Place:
    layout, known = problem.layout, place.estimate
    states, beam = np.array(place.states, dtype=np.uint8), _complexes(place.beam)
    cascade = None if known.cascade is None else _complexes(known.cascade)
    sizes = {len(states), len(states if cascade is None else cascade)}
    if sizes != {layout.elements} or (states >= layout.state_counts).any():
        raise ValueError("the remembered pattern does not fit this surface")
    if len(beam) != problem.antennas or abs(np.linalg.norm(beam) - 1) > 1e-3:
        raise ValueError("the remembered beam does not fit this transmitter")
    values: dict[str, Any] = dict(known) | {
        "cascade": cascade,
        "direct": None if known.direct is None else complex(*known.direct),
        "coupling": complex(*known.coupling),
    }
    return Place(Probe(states, beam), place.power_dbm, place.surface_share, Estimate(**values))


def _complexes(pairs: list[_Pair]) -> Complexes:
    return np.array([complex(*pair) for pair in pairs], dtype=np.complex128)
