"""The benches that `irsctl-sim bench` and the `sim` drivers can stand in for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from irsctl.config.reading import suggestion
from irsctl.core.layout import Layout
from irsctl.devices import Observation
from irsctl.errors import InputError
from irsctl_sim.worlds.base import World
from irsctl_sim.worlds.kinds import KINDS, opensourceris_wall, random_bench
from irsctl_sim.worlds.paper import random_paper_bench


@dataclass(frozen=True)
class Scenario:
    world: Callable[[int, Layout | None], World]
    """From a seed, and a board to put in place of the scenario's own."""
    observation: Observation = "power"
    surface: str = "opensourceris"
    receiver: str = "scpi"


def _wall(seed: int, board: Layout | None) -> World:
    """Two by two, every other tile upside down."""
    wall = opensourceris_wall(2, 2)
    if board is not None:
        own, tile = wall.tiles[0], board.tiles[0]
        wider = tile.columns * tile.pitch_m[0] / (own.columns * own.pitch_m[0])
        taller = tile.rows * tile.pitch_m[1] / (own.rows * own.pitch_m[1])
        tiles = (
            replace(
                tile,
                origin_m=(place.origin_m[0] * wider, place.origin_m[1] * taller),
                rotation_deg=place.rotation_deg,
            )
            for place in wall.tiles
        )
        wall = Layout(tuple(tiles), board.carrier_hz)
    return random_bench("office", seed, wall)


def _paper(seed: int, board: Layout | None) -> World:
    """The paper's surface has no stand-in."""
    return random_paper_bench(seed)


_OFFICE = partial(random_bench, "office")

SCENARIOS = {
    **{kind: Scenario(partial(random_bench, kind)) for kind in KINDS},
    "wall": Scenario(_wall),
    "multi-antenna": Scenario(partial(random_bench, replace(KINDS["office"], antennas=4))),
    "phase-free": Scenario(_OFFICE, "phase_free", receiver="zmq"),
    "coherent": Scenario(_OFFICE, "coherent", receiver="rs-znb"),
    "paper": Scenario(_paper, "coherent", surface="zmq", receiver="zmq"),
}


def find_scenario(name: str) -> Scenario:
    if name not in SCENARIOS:
        raise InputError(f"unknown scenario {name!r}. {suggestion(name, SCENARIOS)}")
    return SCENARIOS[name]
