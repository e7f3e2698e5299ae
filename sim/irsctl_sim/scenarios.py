"""The benches that `irsctl-sim bench` and the `sim` drivers can stand in for."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from irsctl.config.reading import suggestion
from irsctl.core.layout import Layout
from irsctl.devices import Observation
from irsctl.errors import InputError
from irsctl_sim.worlds.base import World
from irsctl_sim.worlds.homemade import BUILDS, homemade_board
from irsctl_sim.worlds.kinds import (
    KINDS,
    UNCALIBRATED,
    opensourceris_wall,
    random_bench,
    wideband_bench,
)
from irsctl_sim.worlds.paper import random_paper_bench
from irsctl_sim.worlds.room import Room
from irsctl_sim.worlds.scoring import Scoring
from irsctl_sim.worlds.traced import ROOMS, TracedWorld, read_rooms


@dataclass(frozen=True)
class Scenario:
    world: Callable[[int, Layout | None], World]
    """From a seed, and a board to put in place of the scenario's own."""
    observation: Observation = "power"
    surface: str = "opensourceris"
    receiver: str = "scpi"

    def traced_world(self, folder: Path, room: int) -> World:
        """This scenario's receivers and band, in a ray-traced room from a folder of data."""
        like, rooms = self.world(0, None), read_rooms(folder / ROOMS)
        if not isinstance(like, Room) or like.antennas > 1 or like.layout != opensourceris_wall():
            raise InputError("the rooms were traced for one OpenSourceRIS board and one antenna.")
        band = like.band and rooms.band(like.band.summed)
        return TracedWorld(rooms, room, scoring=like.scoring, band=band)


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


def _homemade(build: str, seed: int, layout: Layout | None) -> World:
    """The seed chooses the room. The board stays the same, so that a calibration carries over."""
    return random_bench("office", seed, board=homemade_board(build, 0, layout))


_OFFICE = partial(random_bench, "office")

SCENARIOS = {
    **{kind: Scenario(partial(random_bench, kind)) for kind in KINDS},
    "wall": Scenario(_wall),
    "multi-antenna": Scenario(partial(random_bench, replace(KINDS["office"], antennas=4))),
    "phase-free": Scenario(_OFFICE, "phase_free", receiver="zmq"),
    "coherent": Scenario(_OFFICE, "coherent", receiver="rs-znb"),
    "paper": Scenario(_paper, "coherent", surface="zmq", receiver="zmq"),
    "uncalibrated": Scenario(partial(random_bench, UNCALIBRATED)),
    "two-users": Scenario(partial(_OFFICE, scoring=Scoring(("serve",) * 2)), receiver="zmq"),
    "three-users": Scenario(partial(_OFFICE, scoring=Scoring(("serve",) * 3)), receiver="zmq"),
    "eavesdropper": Scenario(partial(_OFFICE, scoring=Scoring(("serve", "avoid"))), receiver="zmq"),
    "band": Scenario(wideband_bench, receiver="zmq"),
    "channel-power": Scenario(partial(wideband_bench, summed=True)),
    **{build: Scenario(partial(_homemade, build), surface="zmq") for build in BUILDS},
}


def find_scenario(name: str) -> Scenario:
    if name not in SCENARIOS:
        raise InputError(f"unknown scenario {name!r}. {suggestion(name, SCENARIOS)}")
    return SCENARIOS[name]
