"""The simulator's own boards, and its reference search."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from irsctl.core.board import Board
from irsctl.core.layout import Layout, Tile
from irsctl.estimate.base import Probe
from irsctl_drivers.opensourceris_board import board_info
from irsctl_sim.worlds.board import FREE, TrueBoard
from irsctl_sim.worlds.homemade import BUILDS, WIRINGS, Build, homemade_board
from irsctl_sim.worlds.kinds import CARRIER_HZ, KINDS, opensourceris_wall, random_bench
from irsctl_sim.worlds.room import Band
from irsctl_sim.worlds.scoring import Scoring

STATES = board_info(CARRIER_HZ).states
SMALL = Layout((Tile(3, 3, (0.02, 0.013), STATES),), CARRIER_HZ)
EVERY_PATTERN = np.array(list(product((0, 1), repeat=9)), dtype=np.uint8)


def random_pattern(board, seed=0):
    return np.random.default_rng(seed).integers(board.state_counts).astype(np.uint8)


def test_rooms_use_none_of_the_layouts_own_geometry(monkeypatch):
    for name in ("reflections", "positions_m", "state_table", "wiring"):
        monkeypatch.setattr(Layout, name, None)
    monkeypatch.setattr(Tile, "positions_m", None)
    world = random_bench("office", 0, opensourceris_wall(2, 1))
    assert world.measure(world.best()).power_dbm == pytest.approx(-44, abs=1.5)


def test_the_two_models_of_a_board_agree():
    rng = np.random.default_rng(0)
    first, second = opensourceris_wall(2, 1).tiles
    tiles = (replace(first, wiring=tuple(rng.permutation(256).tolist())), second)
    layout = Layout(tiles, CARRIER_HZ)
    board = replace(
        TrueBoard.as_declared(layout), coupling=0.2 - 0.6j, column_coupling=(0.1j, 0.05)
    )
    states = random_pattern(board)
    theirs = Board(layout, 0.2 - 0.6j, (-0.2j, -0.1))
    assert board.reflections(states) == pytest.approx(theirs.reflections(states))
    assert board.places_m[:, :2] == pytest.approx(layout.positions_m)


@pytest.mark.parametrize("name", ["horizontal", "multiport", "shared-pairs", "stuck", "varactor"])
def test_a_single_change_is_what_the_board_then_reflects(name):
    side = Layout((Tile(6, 6, (0.02, 0.013), STATES),), CARRIER_HZ)
    made = homemade_board(name, 0, side) if name in BUILDS else None
    world = random_bench(name if name in KINDS else "office", 0, side, board=made)
    board, cascade = world.board, world.cascade[:, 0]
    response = board.response(world.direct, cascade[None], np.array([CARRIER_HZ]))
    states = random_pattern(board)
    for entry in range(len(states)):
        state = (states[entry] + 1) % board.state_counts[entry]
        expected = response.amplitudes(states) + response.changes(states)[entry, state]
        states[entry] = state
        assert expected == pytest.approx(world.direct + board.reflections(states) @ cascade)


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "horizontal"},
        {"kind": "multiport"},
        {"board": homemade_board(Build(wiring="serpentine", stuck_share=0.3), 1, SMALL)},
        {"board": homemade_board("shared-pairs", 1, SMALL)},
        {"scoring": Scoring(("serve", "serve", "serve"))},
        {"scoring": Scoring(("serve", "avoid"))},
        {"scoring": Scoring(across_band="worst"), "band": Band.around(CARRIER_HZ, 100e6, 3)},
    ],
)
def test_the_reference_search_equals_brute_force(options):
    shortfalls = []
    for seed in range(3):
        world = random_bench(**{"kind": "office", "seed": seed, "layout": SMALL} | options)
        top_db = max(world.score_db(Probe(states)) for states in EVERY_PATTERN)
        shortfalls.append(top_db - world.score_db(world.best()))
    assert np.median(shortfalls) < 0.005
    assert max(shortfalls) < 1.5


def test_a_multiport_board_is_near_the_pairwise_one_and_not_equal_to_it():
    network, pairwise = (random_bench(kind, 0, SMALL).board for kind in ("multiport", "office"))
    incident = np.ones(9, dtype=complex)
    weak = [replace(board, coupling=board.coupling / 100) for board in (network, pairwise)]
    weak[0] = replace(weak[0], incident=incident)
    stripes, plain = np.repeat([0, 1, 0], 3).astype(np.uint8), np.ones(9, dtype=np.uint8)
    effects = [(board.reflections(stripes) - board.reflections(plain))[4] for board in weak]
    assert effects[0] != pytest.approx(effects[1], rel=0.05)
    assert effects[0] == pytest.approx(effects[1], rel=0.6)


@pytest.mark.parametrize(
    ("wiring", "place", "entry"),
    [
        ("serpentine", (1, 0), 31),
        ("blocks", (1, 8), 72),
        ("reversed-bits", (0, 8), 15),
        ("columns", (1, 2), 33),
        ("shared-pairs", (3, 5), 37),
    ],
)
def test_a_wiring_puts_an_entry_where_its_name_says(wiring, place, entry):
    assert WIRINGS[wiring](np.arange(256).reshape(16, 16))[place] == entry


def test_true_states_differ_from_the_declared_ones_as_their_builds_say():
    gray, varactor = homemade_board("gray", 0), homemade_board("varactor", 0)
    assert gray.layout.tiles[0].states == pytest.approx([1, 1j, -1, -1j])
    assert gray.tables[0] == pytest.approx([1, 1j, -1j, -1], abs=0.27)
    assert 270 < np.ptp(np.rad2deg(np.unwrap(np.angle(varactor.tables[0])))) < 330
    assert 3 < -20 * np.log10(np.abs(varactor.tables[0]).min()) < 8


def test_a_board_stays_the_same_from_room_to_room():
    board = homemade_board("stuck", 3)
    here, there = (random_bench("office", seed, board=board) for seed in (0, 1))
    assert here.board is there.board
    assert np.array_equal(here.cascade == 0, there.cascade == 0)
    assert not np.allclose(here.cascade, there.cascade)
    stuck = board.stuck != FREE
    assert 10 < stuck.sum() < 45
    assert np.array_equal(board.shown(random_pattern(board))[stuck], board.stuck[stuck])


def test_states_change_with_frequency_only_on_a_dispersive_board():
    board, edge_hz = TrueBoard.as_declared(SMALL), np.array([5.8e9])
    ones = np.ones(9, dtype=np.uint8)
    assert board.reflections(ones, edge_hz) == pytest.approx(STATES[1])
    changed = replace(board, dispersive=True).reflections(ones, edge_hz)
    assert changed == pytest.approx(board_info(5.8e9).states[1])
