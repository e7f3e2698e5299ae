"""A board is calibrated in one room and then searched in another."""

import time
from dataclasses import dataclass, replace

import numpy as np

from irsctl.calibration.findings import TileFindings
from irsctl.calibration.procedure import Calibration
from irsctl.config.board import WiringConfig
from irsctl.control.acquisition import Acquisition
from irsctl.control.tiles import calibrated_tile
from irsctl.core.layout import Layout
from irsctl.devices import Observation
from irsctl.experiments.calibrate import record_of
from irsctl_sim.probing.acquiring import acquire, problem_of, read
from irsctl_sim.worlds.base import World
from irsctl_sim.worlds.board import FREE
from irsctl_sim.worlds.homemade import Build, homemade_board
from irsctl_sim.worlds.kinds import random_bench

_OTHER_ROOM = 1_000_000
"""Added to a seed, for the room of the search."""


@dataclass(frozen=True)
class Search:
    loss_db: float
    advice: str | None


@dataclass(frozen=True)
class Trial:
    declared_db: float
    """The search's loss with the board as declared; the next two, as calibrated and as it is."""
    calibrated_db: float
    true_db: float
    advised_as_declared: bool
    """Whether the search suggested a calibration."""
    advised_as_calibrated: bool
    wiring_right: bool
    wiring_sure: bool
    dead: int
    dead_found: int
    dead_invented: int
    cpu_s: float
    """The calibration's, with the world's."""


def findings_in(
    world: World, probes: int, seed: int, observation: Observation = "power"
) -> list[TileFindings]:
    problem = problem_of(world, probes, observation)
    calibration = Calibration(problem, np.random.default_rng(seed))
    while calibration.findings is None:
        probe = calibration.next_probe()
        calibration.observe(probe, read(world, problem, probe))
    return calibration.findings


def calibrated_layout(declared: Layout, found: list[TileFindings]) -> Layout:
    """As the calibration's file would give it."""
    tiles = (
        calibrated_tile(tile, record_of(findings, tile, WiringConfig()))
        for tile, findings in zip(declared.tiles, found, strict=True)
    )
    return replace(declared, tiles=tuple(tiles))


def search(world: World, layout: Layout, probes: int, seed: int) -> Search:
    """With the board taken to be `layout`."""
    seen: set[Acquisition] = set()
    problem = replace(problem_of(world, probes), layout=layout)
    loss_db = acquire(world, problem, seed, on_reading=seen.add).loss_db
    return Search(loss_db, seen.pop().advice())


def is_mirror_image(entries: np.ndarray, others: np.ndarray) -> bool:
    flips = (others, others[::-1], others[:, ::-1], others[::-1, ::-1])
    return any(np.array_equal(entries, flipped) for flipped in flips)


def trial(
    build: str | Build,
    kind: str,
    observation: Observation,
    probes: int,
    search_probes: int,
    seed: int,
) -> Trial:
    board = homemade_board(build, seed)
    began = time.process_time()
    (found,) = findings_in(random_bench(kind, seed, board=board), probes, seed, observation)
    cpu_s = time.process_time() - began

    (tile,) = board.layout.tiles
    true = replace(tile, states=board.tables[0], wiring=tuple(board.wiring.tolist()))
    layouts = board.layout, calibrated_layout(board.layout, [found])
    declared, calibrated, told = (
        search(random_bench("office", seed + _OTHER_ROOM, board=board), layout, search_probes, seed)
        for layout in (*layouts, replace(board.layout, tiles=(true,)))
    )
    entries = np.reshape(found.entries, (tile.rows, tile.columns))
    dead = set(board.wiring[~board.alive | (board.stuck != FREE)].tolist())
    named = {found.entries[element] for element in found.dead}
    return Trial(
        declared_db=declared.loss_db,
        calibrated_db=calibrated.loss_db,
        true_db=told.loss_db,
        advised_as_declared=declared.advice is not None,
        advised_as_calibrated=calibrated.advice is not None,
        wiring_right=is_mirror_image(entries, board.wiring.reshape(entries.shape)),
        wiring_sure=found.verdicts["wiring"].confidence == "sure",
        dead=len(dead),
        dead_found=len(dead & named),
        dead_invented=len(named - dead),
        cpu_s=cpu_s,
    )
