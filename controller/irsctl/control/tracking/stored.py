"""The controller's memory as it is stored across restarts.

Version 2 adds to each estimate its board, links, expected loss and receivers. Version 1 has none
of these keys, and its links are made from its cascade.
"""

import base64
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from irsctl.control.tracking.fading import SCALES, Fading
from irsctl.control.tracking.memory import Memory, RememberedPattern
from irsctl.core.arrays import Complexes
from irsctl.core.board import COLUMN_REACH, Board
from irsctl.core.statistics import Statistics
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.jsonable import jsonable

VERSION = 2

_MOST_OLD_GAINS = 16_384
"""An earlier answer with more gains than this in its links (a long trace has 50,000) is stored
without them, since the memory is written at every change."""
_PLAIN_KEYS = (
    "phase_step_rad",
    "scatter_mw",
    "rician_k",
    "structured",
    "surface_matters",
    "expected_loss_db",
    "direct_is_seen",
)
_UNFIT = "the remembered pattern does not fit this surface"

_Pair = tuple[float, float]
_ByScale = Annotated[
    list[Annotated[float, Field(ge=0)]], Field(min_length=len(SCALES), max_length=len(SCALES))
]


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _StoredLink(_Stored):
    cascade: str
    """Base64 of little-endian complex64, (elements, antennas): a quarter the size of its JSON."""
    direct: list[_Pair]
    scatter: list[_Pair]
    surface_scatter: list[_Pair]
    noise_mw: float


class _StoredEstimate(_Stored):
    cascade: list[_Pair] | None = None
    direct: _Pair | None = None
    coupling: _Pair = (0.0, 0.0)
    phase_step_rad: _Pair | None = None
    scatter_mw: float | None = None
    rician_k: float | None = None
    structured: bool | None = None
    surface_matters: bool | None = None
    expected_loss_db: float | None = None
    direct_is_seen: bool = True
    board: Annotated[list[_Pair], Field(min_length=1, max_length=1 + COLUMN_REACH)] | None = None
    """Its couplings. The layout is the bench's."""
    links: list[_StoredLink] = []
    """Where there are `receivers`, theirs are in here too, and not repeated."""
    receivers: "list[_StoredEstimate]" = []


class _StoredPattern(_Stored):
    states: list[Annotated[int, Field(ge=0, le=255)]]
    beam: list[_Pair]
    power_dbm: Annotated[float, Field(ge=-300, le=300)]
    surface_share: Annotated[float, Field(gt=0, le=1)]
    estimate: _StoredEstimate


class _StoredFading(_Stored):
    squares: _ByScale
    counts: _ByScale


class _StoredMemory(_Stored):
    goal: str
    places: Annotated[list[_StoredPattern], Field(min_length=1)]
    fading: _StoredFading


def dump_memory(memory: Memory, problem: Problem) -> dict[str, Any]:
    """JSON types."""
    places = []
    for pattern in memory.patterns:
        gains = sum(link.cascade.size for link in pattern.estimate.links)
        with_links = pattern is memory.present or gains <= _MOST_OLD_GAINS
        places.append(
            {
                "states": pattern.probe.states,
                "beam": pattern.probe.beam.astype(np.complex128),
                "power_dbm": pattern.power_dbm,
                "surface_share": pattern.surface_share,
                "estimate": _dump_estimate(pattern.estimate, with_links),
            }
        )
    stored = {"version": VERSION, "goal": problem.goal, "places": places}
    return dict(jsonable(stored | {"fading": asdict(memory.fading)}))


def load_memory(stored: Mapping[str, Any], problem: Problem) -> Memory:
    """Raises ValueError where the memory is damaged, newer, or not of this problem."""
    version = stored.get("version") if isinstance(stored, Mapping) else None
    if version not in (1, VERSION):
        raise ValueError(f"the memory has version {version!r:.20}, and this irsctl reads {VERSION}")
    try:
        checked = _StoredMemory.model_validate(stored)
    except ValidationError as error:
        where = ".".join(map(str, error.errors()[0]["loc"]))
        raise ValueError(f"the memory is damaged at {where}") from None
    if checked.goal != problem.goal:
        raise ValueError(f"the memory's goal is to {checked.goal:.20}, not to {problem.goal}")
    patterns = [_load_pattern(pattern, problem, version) for pattern in checked.places]
    return Memory(patterns, Fading(checked.fading.squares, checked.fading.counts))


def _dump_estimate(estimate: Estimate, with_links: bool) -> dict[str, Any]:
    cascade, direct, board = estimate.cascade, estimate.direct, estimate.board
    return {key: getattr(estimate, key) for key in _PLAIN_KEYS} | {
        "cascade": None if cascade is None else cascade.astype(np.complex128),
        "direct": None if direct is None else complex(direct),
        "coupling": complex(estimate.coupling),
        "board": board and [complex(coupling) for coupling in board.couplings],
        "links": [_dump_link(link) for link in estimate.links if with_links],
        "receivers": [_dump_estimate(own, with_links=False) for own in estimate.receivers],
    }


def _dump_link(link: Statistics) -> dict[str, Any]:
    keys = ("direct", "scatter", "surface_scatter")
    return {key: getattr(link, key).astype(np.complex128).ravel() for key in keys} | {
        "cascade": base64.b64encode(link.cascade.astype("<c8").tobytes()).decode(),
        "noise_mw": link.noise_mw,
    }


def _load_pattern(stored: _StoredPattern, problem: Problem, version: int) -> RememberedPattern:
    layout = problem.layout
    states, beam = np.array(stored.states, dtype=np.uint8), _complexes(stored.beam)
    if len(states) != layout.elements or (states >= layout.state_counts).any():
        raise ValueError(_UNFIT)
    if len(beam) != problem.antennas or abs(np.linalg.norm(beam) - 1) > 1e-3:
        raise ValueError("the remembered beam does not fit this transmitter")
    estimate = _load_estimate(stored.estimate, problem)
    if version == 1:
        estimate = _from_version_1(estimate, problem, beam)
    objective, receivers = problem.scoring, estimate.receivers
    if len(estimate.links) not in (0, objective.links) or len(receivers) not in (
        0,
        len(objective.receivers),
    ):
        raise ValueError("the remembered links do not fit these receivers")
    owns = zip(receivers, objective.slices, strict=False)
    estimate = replace(
        estimate, receivers=tuple(replace(e, links=estimate.links[s]) for e, s in owns)
    )
    return RememberedPattern(Probe(states, beam), stored.power_dbm, stored.surface_share, estimate)


def _from_version_1(estimate: Estimate, problem: Problem, beam: Complexes) -> Estimate:
    """Its `rician_k` was another quantity, and its `phase_step_rad` was in the tile's own axes."""
    step = estimate.phase_step_rad
    turn = np.exp(-1j * np.deg2rad(problem.layout.tiles[0].rotation_deg))
    if step is not None and turn != 1:
        turned = complex(*step) * turn
        step = (turned.real, turned.imag)
    estimate = replace(estimate, rician_k=None, phase_step_rad=step)
    return estimate.with_links(problem.layout, beam)


def _load_estimate(stored: _StoredEstimate, problem: Problem) -> Estimate:
    if stored.cascade is not None and len(stored.cascade) != problem.layout.elements:
        raise ValueError(_UNFIT)
    couplings = _complexes(stored.board or []).tolist()
    return Estimate(
        cascade=None if stored.cascade is None else _complexes(stored.cascade),
        direct=None if stored.direct is None else complex(*stored.direct),
        coupling=complex(*stored.coupling),
        board=Board(problem.layout, couplings[0], tuple(couplings[1:])) if couplings else None,
        links=tuple(_load_link(link, problem) for link in stored.links),
        receivers=tuple(_load_estimate(own, problem) for own in stored.receivers),
        **{key: getattr(stored, key) for key in _PLAIN_KEYS},
    )


def _load_link(stored: _StoredLink, problem: Problem) -> Statistics:
    antennas = problem.antennas
    try:
        gains = np.frombuffer(base64.b64decode(stored.cascade, validate=True), dtype="<c8")
        return Statistics(
            gains.reshape(problem.layout.elements, antennas),
            _complexes(stored.direct),
            _complexes(stored.scatter).reshape(antennas, antennas),
            _complexes(stored.surface_scatter).reshape(antennas, antennas),
            stored.noise_mw,
        )
    except ValueError as error:
        raise ValueError(f"the memory is damaged at a link: {error}") from None


def _complexes(pairs: list[_Pair]) -> Complexes:
    return np.array([complex(*pair) for pair in pairs], dtype=np.complex128)
