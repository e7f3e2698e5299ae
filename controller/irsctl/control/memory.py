"""What the controller keeps across restarts, and its stored form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from irsctl.core.arrays import Complexes
from irsctl.estimate.base import Estimate, Goal, Probe, Problem
from irsctl.jsonable import jsonable

VERSION = 1

_Pair = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Place:
    """An answer that served the link, and what was known of the link then."""

    probe: Probe
    power_dbm: float
    estimate: Estimate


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
    estimate: _StoredEstimate


class _StoredMemory(_Stored):
    goal: Goal
    places: Annotated[list[_StoredPlace], Field(min_length=1)]


def dump_places(places: Sequence[Place], goal: Goal) -> dict[str, Any]:
    """JSON types. The first place is the present one."""
    stored = [
        {
            "states": place.probe.states,
            "beam": place.probe.beam.astype(np.complex128),
            "power_dbm": place.power_dbm,
            "estimate": _dump_estimate(place.estimate),
        }
        for place in places
    ]
    return {"version": VERSION, "goal": goal, "places": jsonable(stored)}


def load_places(memory: Mapping[str, Any], problem: Problem) -> list[Place]:
    """Raises ValueError where the memory is damaged, newer, or not of this problem."""
    version = memory.get("version") if isinstance(memory, Mapping) else None
    if version != VERSION:
        raise ValueError(f"the memory has version {version!r}, and this irsctl reads {VERSION}")
    stored = _StoredMemory.model_validate(memory)
    if stored.goal != problem.goal:
        raise ValueError(f"the memory's goal is to {stored.goal}, not to {problem.goal}")
    return [_load_place(place, problem) for place in stored.places]


def _dump_estimate(estimate: Estimate) -> dict[str, Any]:
    values = {field.name: getattr(estimate, field.name) for field in fields(estimate)}
    values["coupling"] = complex(estimate.coupling)
    if estimate.direct is not None:
        values["direct"] = complex(estimate.direct)
    if estimate.cascade is not None:
        values["cascade"] = estimate.cascade.astype(np.complex128)
    return {name: values[name] for name in _StoredEstimate.model_fields}


def _load_place(place: _StoredPlace, problem: Problem) -> Place:
    layout, known = problem.layout, place.estimate
    states, beam = np.array(place.states, dtype=np.uint8), _complexes(place.beam)
    cascade = None if known.cascade is None else _complexes(known.cascade)
    sizes = {len(states), len(states if cascade is None else cascade)}
    if sizes != {layout.elements} or (states >= layout.state_counts).any():
        raise ValueError("the remembered pattern does not fit this surface")
    if len(beam) != problem.antennas or abs(np.linalg.norm(beam) - 1) > 1e-3:
        raise ValueError("the remembered beam does not fit this transmitter")
    values = dict(known) | {
        "cascade": cascade,
        "direct": None if known.direct is None else complex(*known.direct),
        "coupling": complex(*known.coupling),
    }
    return Place(Probe(states, beam), place.power_dbm, Estimate(**values))


def _complexes(pairs: list[_Pair]) -> Complexes:
    return np.array([complex(*pair) for pair in pairs], dtype=np.complex128)
