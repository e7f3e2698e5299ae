"""`irsctl.solve`: design a pattern and a beam from statistics that are known."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from irsctl.config.link import load_link
from irsctl.core import Design, solve_alternating, uniform_states
from irsctl.core import solve as solve_exactly
from irsctl.core.arrays import Complexes, Floats, States
from irsctl.core.solver import solve_links
from irsctl.core.units import to_db
from irsctl.errors import InputError
from irsctl.estimate.base import Probe
from irsctl.experiments.job import Figures, Monitor, PathLike, Result, count, outputs
from irsctl.experiments.statistics import (
    PredictedReceiver,
    predicted_mw,
    predicted_receivers,
    saved_figures,
)
from irsctl.files.patterns import Codebook, format_hex, tiles_of, write_patterns
from irsctl.files.statistics import SavedStatistics, read_statistics
from irsctl.files.text import opened, start_of

_MOST_BITS = 8
"""A state index is one byte."""


@dataclass(frozen=True, eq=False)
class LinkSolution(Result):
    """From a LINK.toml."""

    phases_rad: Floats
    beam: Complexes
    capacity_bound_bps_hz: float
    mean_snr_db: float
    gain_db: float
    """Over a surface with all elements alike."""
    states: States | None
    """None with continuous phases."""
    iterations: int | None
    """Of the alternating method."""
    loss_db: float | None
    """Against the best continuous phases; None where those are the design."""
    tiles: list[tuple[int, int, int]] = field(repr=False)

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_json().items() if value is not None}


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """From a statistics file. Every figure is a prediction."""

    states: States
    beam: Complexes
    pattern: str
    phases_rad: Floats
    predicted_power_dbm: float
    score_db: float
    gain_db: float
    """Over state 0 everywhere, under the same beam."""
    mean_snr_db: float | None
    capacity_bound_bps_hz: float | None
    statistics: Figures
    receivers: list[PredictedReceiver]
    tiles: list[tuple[int, int, int]] = field(repr=False)


def solve(
    path: PathLike,
    *,
    bits: int | None = None,
    method: str = "exact",
    out: PathLike | None = None,
    force: bool = False,
    monitor: Monitor | None = None,
) -> LinkSolution | Solution:
    """Design from a LINK.toml, or from what `--statistics` saved. `out` saves the pattern."""
    path = Path(path)
    (out,) = outputs(monitor or Monitor(), force, out=out)
    if method not in ("exact", "alternating"):
        raise InputError(f"--method is exact or alternating, not {method!r:.40}.")
    if bits is not None and count(bits, "--bits") > _MOST_BITS:
        raise InputError(f"--bits can be at most {_MOST_BITS}.")
    solution: LinkSolution | Solution
    if not _is_json(path):
        solution = _solve_link(path, bits, method)
    elif bits is not None or method != "exact":
        flag = "--bits" if bits is not None else "--method alternating"
        raise InputError(f"{flag} goes with a LINK.toml. Saved statistics hold their own board.")
    else:
        solution = _solve_saved(read_statistics(path))
    if out is not None:
        if solution.states is None:
            raise InputError("--out saves a pattern of states, and phases are none. Give --bits.")
        write_patterns(out, Codebook.of(solution.states, solution.tiles), overwrite=force)
    return solution


def _is_json(path: Path) -> bool:
    if path.suffix.lower() == ".json" or not path.is_file():  # a pipe can be read only once
        return path.suffix.lower() == ".json"
    with opened(path) as file:
        return start_of(file).lstrip().startswith("{")


def _solve_link(path: Path, bits: int | None, method: str) -> LinkSolution:
    config = load_link(path)
    link, table = config.link, uniform_states(bits) if bits else config.states
    design = (solve_exactly if method == "exact" else solve_alternating)(link, table)
    plain = np.full(link.elements, 1 if table is None else table[0], dtype=np.complex128)
    snr_db = to_db(design.mean_snr)
    is_the_best = table is None and method == "exact"
    return LinkSolution(
        phases_rad=design.phases_rad,
        beam=design.beam,
        capacity_bound_bps_hz=design.capacity_bound_bps_hz,
        mean_snr_db=snr_db,
        gain_db=snr_db - to_db(link.statistics().best_beam(plain)[1] / link.noise_mw),
        states=design.states,
        iterations=len(design.trace) // 2 if design.trace else None,
        loss_db=None if is_the_best else to_db(solve_exactly(link).mean_snr) - snr_db,
        tiles=[(link.rows, link.elements // link.rows, 0 if table is None else len(table))],
    )


def _solve_saved(saved: SavedStatistics) -> Solution:
    board, objective, answer = saved.board, saved.objective, saved.answer
    start = None
    if answer is not None:
        start = Design(board.reflections(answer.states), answer.beam, 0.0, answer.states)
    design = solve_links(board, saved.links, objective, start)
    probe, tiles = Probe(design.pattern, design.beam), tiles_of(board.layout)
    powers_mw = predicted_mw(saved, probe)
    uniform_mw = predicted_mw(saved, Probe(np.zeros_like(probe.states), probe.beam))
    score_db = float(objective.score_db(powers_mw))
    sign = -1 if objective.avoided.all() else 1  # a null's gain is negative, as in `optimize`
    statistics = saved_figures(saved, probe)[0]
    return Solution(
        states=probe.states,
        beam=probe.beam.astype(np.complex128),
        pattern=format_hex(probe.states, tiles),
        phases_rad=design.phases_rad,
        predicted_power_dbm=float(objective.served_db(powers_mw)),
        score_db=score_db,
        gain_db=sign * (score_db - float(objective.score_db(uniform_mw))),
        mean_snr_db=statistics.mean_snr_db,
        capacity_bound_bps_hz=statistics.capacity_bound_bps_hz,
        statistics=statistics,
        receivers=list(predicted_receivers(saved, probe)),
        tiles=tiles,
    )
