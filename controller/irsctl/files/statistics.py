"""The statistics file: a board, every link's statistics and the objective, as versioned JSON."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from irsctl.core.arrays import Complexes
from irsctl.core.board import COLUMN_REACH, Board
from irsctl.core.layout import Layout, Tile
from irsctl.core.objective import AcrossBand, AcrossReceivers, Objective, Role
from irsctl.core.statistics import Statistics
from irsctl.core.units import from_db
from irsctl.errors import InputError
from irsctl.estimate.base import Estimate, Probe, Problem, ReceiverSpec
from irsctl.estimate.probes import as_probe
from irsctl.files.atomic import write_atomically
from irsctl.files.text import read_json
from irsctl.jsonable import jsonable

FORMAT = "irsctl-statistics"
VERSION = 1
_LINK_KEYS = ("cascade", "direct", "scatter", "surface_scatter")
_LARGEST = 1e12
"""No gain in √mW, and no power in mW, comes near it; products of such numbers stay finite."""
_MOST_ANTENNAS = 1_024
"""A covariance is antennas × antennas, even where the file gives it as one number."""

_Number = Annotated[float, Field(ge=-_LARGEST, le=_LARGEST)]
_Positive = Annotated[float, Field(gt=0, le=1e15)]
_Pair = tuple[_Number, _Number]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="forbid")


class _Tile(_Part):
    rows: Annotated[int, Field(ge=1, le=65_536)]
    columns: Annotated[int, Field(ge=1, le=65_536)]
    pitch_m: tuple[_Positive, _Positive]
    states: Annotated[list[_Pair], Field(min_length=2, max_length=256)]
    origin_m: _Pair = (0.0, 0.0)
    rotation_deg: float = 0.0
    wiring: Annotated[list[int], Field(fail_fast=True)] | None = None
    coupling: _Pair | None = None


class _Board(_Part):
    carrier_hz: _Positive
    tiles: Annotated[list[_Tile], Field(min_length=1, fail_fast=True)]
    coupling: _Pair = (0.0, 0.0)
    column_coupling: Annotated[list[_Pair], Field(max_length=COLUMN_REACH)] = []


class _Link(_Part):
    cascade: Any
    direct: Any = None
    scatter: Any = None
    surface_scatter: Any = None


class _Receiver(_Part):
    name: str = "receiver"
    role: Literal["serve", "avoid"] = "serve"
    weight: Annotated[float, Field(ge=1e-6, le=1e6)] = 1.0
    noise_dbm: Annotated[float, Field(ge=-300, le=300)] | None = None
    frequencies_hz: list[_Positive] = []
    phase_step_rad: tuple[float, float] | None = None
    rician_k: float | None = None
    surface_matters: bool | None = None
    direct_is_seen: bool = True
    links: Annotated[list[_Link], Field(min_length=1, fail_fast=True)]


class _Answer(_Part):
    states: Any
    beam: Any


class _File(_Part):
    format: str
    version: int
    board: _Board
    across_receivers: AcrossReceivers = "worst"
    across_band: AcrossBand = "mean"
    expected_loss_db: float | None = None
    answer: _Answer | None = None
    receivers: Annotated[list[_Receiver], Field(min_length=1, fail_fast=True)]


@dataclass(frozen=True, eq=False)
class SavedStatistics:
    """All that the solver needs. Each link's scatter includes its receiver's noise."""

    board: Board
    objective: Objective
    receivers: tuple[ReceiverSpec, ...]
    estimates: tuple[Estimate, ...]
    """One for each receiver, with `board` and its `links`."""
    expected_loss_db: float | None = None
    answer: Probe | None = None
    """The pattern and beam that the loop ended on."""

    @property
    def links(self) -> tuple[Statistics, ...]:
        """In the objective's order."""
        return tuple(link for estimate in self.estimates for link in estimate.links)

    @classmethod
    def of(cls, problem: Problem, estimate: Estimate, probe: Probe) -> Self | None:
        """None where the method has no model of every link."""
        if not problem.receivers:
            estimate = estimate.with_links(problem.layout, probe.beam)
        objective = problem.scoring
        if estimate.board is None or len(estimate.links) != objective.links:
            return None
        specs = problem.receivers or (ReceiverSpec(noise_dbm=problem.noise_dbm),)
        own = estimate.receivers or ((estimate,) if len(specs) == 1 else (Estimate(),) * len(specs))
        estimates = tuple(
            replace(each, board=estimate.board, links=estimate.links[part])
            for each, part in zip(own, objective.slices, strict=True)
        )
        return cls(estimate.board, objective, specs, estimates, estimate.expected_loss_db, probe)

    def to_json(self) -> dict[str, Any]:
        board, objective = self.board, self.objective
        tiles = [
            asdict(tile)
            | {"states": [complex(state) for state in tile.states]}
            | {"coupling": None if tile.coupling is None else complex(tile.coupling)}
            for tile in board.layout.tiles
        ]
        receivers = [
            {
                "name": spec.name,
                "role": "avoid" if role.avoid else "serve",
                "weight": role.weight,
                "noise_dbm": spec.noise_dbm,
                "frequencies_hz": spec.frequencies_hz,
                "phase_step_rad": own.phase_step_rad,
                "rician_k": own.rician_k,
                "surface_matters": own.surface_matters,
                "direct_is_seen": own.direct_is_seen,
                "links": [{key: getattr(link, key) for key in _LINK_KEYS} for link in own.links],
            }
            for spec, role, own in zip(
                self.receivers, objective.receivers, self.estimates, strict=True
            )
        ]
        answer = self.answer and {
            "states": self.answer.states,
            "beam": self.answer.beam.astype(np.complex128),
        }
        plain: dict[str, Any] = jsonable(
            {
                "format": FORMAT,
                "version": VERSION,
                "board": {
                    "carrier_hz": board.layout.carrier_hz,
                    "tiles": tiles,
                    "coupling": complex(board.coupling),
                    "column_coupling": [complex(each) for each in board.column_coupling],
                },
                "across_receivers": objective.across_receivers,
                "across_band": objective.across_band,
                "expected_loss_db": self.expected_loss_db,
                "answer": answer,
                "receivers": receivers,
            }
        )
        return plain

    @classmethod
    def from_json(cls, plain: Any, where: object) -> Self:
        """`where` starts the message of an InputError."""
        if not isinstance(plain, dict) or plain.get("format") != FORMAT:
            raise InputError(
                f"{where}: this is not a statistics file. "
                "`optimize`, `fit` and `get` write one with --statistics."
            )
        if type(version := plain.get("version")) is int and version > VERSION:
            raise InputError(
                f"{where}: these statistics have version {version}, and this irsctl reads up to "
                f"version {VERSION}. Upgrade irsctl."
            )
        try:
            return cls._from_file(_File.model_validate(plain))
        except ValidationError as failure:
            error = failure.errors(include_input=False)[0]
            reason = f"{'.'.join(map(str, error['loc'])):.80}: {error['msg']}."
        except (ValueError, InputError) as failure:
            reason = f"{str(failure).rstrip('.')}."
        raise InputError(f"{where}: these statistics are damaged: {reason}")

    @classmethod
    def _from_file(cls, file: _File) -> Self:
        board = _board(file.board)
        specs, roles, estimates = [], [], []
        for receiver in file.receivers:
            name, band_hz, noise_dbm = receiver.name, receiver.frequencies_hz, receiver.noise_dbm
            if len(receiver.links) != (len(band_hz) or 1):
                raise ValueError(f"{name!r:.40} needs one link for each of its frequencies")
            specs.append(ReceiverSpec(name, frequencies_hz=tuple(band_hz), noise_dbm=noise_dbm))
            noise_mw = None if noise_dbm is None else from_db(noise_dbm)
            avoid = receiver.role == "avoid"
            roles.append(Role(avoid, receiver.weight, len(receiver.links), noise_mw))
            told = {"phase_step_rad", "rician_k", "surface_matters", "direct_is_seen"}
            links = tuple(_link(link, board.layout.elements) for link in receiver.links)
            estimates.append(
                Estimate(board=board, links=links, **receiver.model_dump(include=told))
            )
        antennas = {link.antennas for estimate in estimates for link in estimate.links}
        if len(antennas) > 1:
            raise ValueError("the links differ in their number of antennas")
        answer = None
        if file.answer is not None:
            given = Probe(file.answer.states, _complexes("beam", file.answer.beam))
            even = Problem(board.layout, antennas=antennas.pop()).first_probe.beam
            answer = as_probe(given, board.layout, even)
        objective = Objective(tuple(roles), file.across_receivers, file.across_band)
        return cls(board, objective, tuple(specs), tuple(estimates), file.expected_loss_db, answer)


def write_statistics(path: Path, saved: SavedStatistics, *, overwrite: bool = False) -> None:
    """One line for each key of the top level, so that the start of the file can be read."""
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in saved.to_json().items())
    write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n", overwrite=overwrite)


def read_statistics(path: Path) -> SavedStatistics:
    return SavedStatistics.from_json(read_json(path), path)


def _board(board: _Board) -> Board:
    tiles = tuple(
        Tile(
            tile.rows,
            tile.columns,
            tile.pitch_m,
            tuple(complex(*state) for state in tile.states),
            tile.origin_m,
            tile.rotation_deg,
            None if tile.wiring is None else tuple(tile.wiring),
            None if tile.coupling is None else complex(*tile.coupling),
        )
        for tile in board.tiles
    )
    columns = tuple(complex(*pair) for pair in board.column_coupling)
    return Board(Layout(tiles, board.carrier_hz), complex(*board.coupling), columns)


def _link(link: _Link, elements: int) -> Statistics:
    given = {key: getattr(link, key) for key in _LINK_KEYS}
    arrays = {key: _complexes(key, value) for key, value in given.items() if value is not None}
    cascade = arrays.get("cascade", np.empty(0))
    if cascade.shape[:1] != (elements,) or cascade.size > elements * _MOST_ANTENNAS:
        raise ValueError(f"a cascade needs a row for each of the board's {elements} elements")
    direct, scatter, surface_scatter = (arrays.get(key, 0.0) for key in _LINK_KEYS[1:])
    return Statistics(cascade, direct, scatter, surface_scatter)


def _complexes(name: str, pairs: Any) -> Complexes:
    try:
        array = np.asarray(pairs)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or array.shape[-1:] != (2,):
        raise ValueError(f"{name} must be an array of [re, im] pairs")
    if not (np.abs(array) <= _LARGEST).all():
        raise ValueError(f"{name} holds a number that is no gain or power")
    return np.asarray(array[..., 0] + 1j * array[..., 1])
