import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irsctl.core.board import Board
from irsctl.core.layout import Layout, Tile
from irsctl.core.local_search import shifted
from irsctl.core.objective import Objective, Role
from irsctl.core.solver import solve_links
from irsctl.core.statistics import Statistics

TILES = (
    Tile(4, 2, (0.02, 0.013), (-0.55 - 0.1j, 0.8 + 0.13j)),
    Tile(1, 2, (0.02, 0.02), (1, 1j, -1)),
)
PLAIN, SCRAMBLED, SHARED = (
    Layout((replace(TILES[0], wiring=wiring), TILES[1]), 5.53e9)
    for wiring in (None, (3, 2, 7, -1, 0, 1, 5, 4), (0, 1, 0, 1, 2, 2, -1, 7))
)
EVERY_PATTERN = np.array(list(itertools.product(*map(range, PLAIN.state_counts))), dtype=np.uint8)
seeds = st.integers(0, 2**32 - 1)


def random_link(seed):
    values = np.random.default_rng(seed).normal(size=24).view(complex)
    return values[0], values[2:], values[1] / 2


def test_the_term_is_the_share_of_vertical_neighbours_in_the_other_state():
    board = Board(Layout((Tile(4, 1, (0.02, 0.013), (-1, 1)),), 5.53e9))
    assert board.coupling_terms(np.array([1, 0, 0, 0])).tolist() == [[1, 0.5, 0, 0]]


def test_columns_interact_at_their_distance():
    board = Board(Layout((Tile(1, 4, (0.02, 0.013), (-1, 1)),), 5.53e9), 0j, (0.2, 0.4j))
    assert board.reflections(np.array([1, 0, 0, 0])) == pytest.approx(
        [1.1 + 0.2j, -0.9, -1 + 0.2j, -1]
    )


def test_an_element_reflects_the_state_of_the_entry_that_it_is_wired_to():
    layout = Layout((Tile(1, 4, (0.02, 0.02), (1, 1j, -1), wiring=(2, 0, 0, -1)),), 5.53e9)
    assert layout.reflections(np.array([1, 0, 2, 0])).tolist() == [-1, 1j, 1j, 0]
    with pytest.raises(ValueError, match="wiring needs 4 entries"):
        Tile(1, 4, (0.02, 0.02), (1, -1), wiring=(0, 1, 2, 4))


@given(seeds, st.sampled_from([PLAIN, SCRAMBLED, SHARED]))
def test_aligned_patterns_equal_brute_force(seed, layout):
    _, weights, coupling = random_link(seed)
    board = Board(layout, coupling * (layout is not SHARED))
    best = (board.reflections(EVERY_PATTERN) @ weights).real.max()
    assert (board.reflections(board.aligned(weights[None])[0]) @ weights).real == pytest.approx(
        best
    )


@given(seeds)
def test_coupling_between_columns_never_makes_the_aligned_pattern_worse(seed):
    _, weights, coupling = random_link(seed)
    board = Board(PLAIN, coupling, (coupling * 1j,))
    patterns = np.vstack([b.aligned(weights[None]) for b in (board, Board(PLAIN, coupling))])
    aware, unaware = (board.reflections(patterns) @ weights).real
    assert aware >= unaware - 1e-12


@given(seeds, st.sampled_from([PLAIN, SCRAMBLED]))
def test_the_sweep_keeps_its_guarantee(seed, layout):
    direct, cascade, coupling = random_link(seed)
    board = Board(layout, coupling)
    design = solve_links(board, [Statistics(cascade, direct)])
    best = abs(direct + board.reflections(EVERY_PATTERN) @ cascade).max()
    assert abs(direct + board.reflections(design.states) @ cascade) ** 2 == pytest.approx(
        design.mean_snr
    )
    assert design.mean_snr**0.5 >= best * np.cos(np.pi / 32)


@given(seeds, st.sampled_from([PLAIN, SCRAMBLED, SHARED]))
def test_single_changes_equal_the_difference_of_two_sums(seed, layout):
    _, cascade, coupling = random_link(seed)
    board, pattern = Board(layout, coupling, (0.3j,)), EVERY_PATTERN[seed % len(EVERY_PATTERN)]
    changes = board.single_changes(cascade, pattern)
    for element, count in enumerate(layout.state_counts):
        for state in range(count):
            other = pattern.copy()
            other[element] = state
            moved = (board.reflections(other) - board.reflections(pattern)) @ cascade
            assert changes[element, state] == pytest.approx(moved)


def test_a_tile_upside_down_has_its_first_element_at_the_bottom_right():
    tile = Tile(2, 3, (0.02, 0.01), (1, -1), origin_m=(1.0, 0.5), rotation_deg=180)
    assert tile.positions_m[0] == pytest.approx([1.02, 0.495])


@pytest.mark.parametrize(
    ("objective", "score_db"),
    [
        (Objective((Role(),) * 3), 0),
        (Objective((Role(),) * 3, "mean"), 10 * np.log10(37)),
        (Objective((Role(), Role(weight=100), Role())), -10),
        (Objective((Role(avoid=True), Role(avoid=True), Role())), 10),
        (Objective((Role(frequencies=3),)), 10 * np.log10(37)),
        (Objective((Role(frequencies=3),), across_band="worst"), 0),
        (Objective((Role(True, frequencies=3),), across_band="worst"), -20),
        (Objective((Role(frequencies=3),), across_band="capacity"), 10),
        (Objective((Role(frequencies=3, noise_mw=1),), across_band="capacity"), 10.810),
    ],
)
def test_scores(objective, score_db):
    assert objective.score_db(np.array([1.0, 10, 100])) == pytest.approx(score_db, abs=1e-3)


@pytest.mark.parametrize(
    "objective",
    [
        Objective((Role(),) * 3),
        Objective((Role(), Role(), Role(avoid=True))),
        Objective((Role(frequencies=3),)),
        Objective((Role(True, frequencies=3),), across_band="worst"),
    ],
)
def test_the_search_is_near_brute_force(objective):
    board, losses = Board(PLAIN, 0.1 - 0.5j), []
    for seed in range(12):
        values = np.random.default_rng(seed).normal(size=(3, 22)).view(complex)
        design = solve_links(board, [Statistics(v[1:], v[0], 1.0) for v in values], objective)
        every = board.reflections(np.vstack([design.states, EVERY_PATTERN]))
        scores = objective.score_db(abs(values[:, 0] + every @ values[:, 1:].T) ** 2 + 1)
        losses.append(scores.max() - scores[0])
    assert np.median(losses) < 0.3


def test_the_beam_serves_the_same_score():
    cascade = np.exp(0.7j * np.arange(10))
    links = [Statistics(np.outer(cascade, way), 0, 0.01) for way in ([1, 1], [1, 0.5])]
    beam = solve_links(Board(PLAIN), links, Objective((Role(), Role(avoid=True)))).beam
    assert abs(beam @ [1, 0.5]) < 0.1 < abs(beam @ [1, 1])


def test_a_shift_takes_few_changes():
    rng = np.random.default_rng(0)
    board = Board(Layout((replace(TILES[0], rows=16, columns=16),), 5.53e9), 0.1 - 0.5j)
    cascade, pattern = np.exp(2j * np.pi * rng.random(256)), rng.integers(2, size=256)
    moved = shifted(board, cascade, pattern.astype(np.uint8), 6j)
    assert abs((board.reflections(moved) - board.reflections(pattern)) @ cascade - 6j) < 0.4
    assert (moved != pattern).sum() < 10
