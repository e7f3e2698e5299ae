import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irsctl.core.coupling import (
    aligned_patterns,
    best_coupled_pattern,
    coupled_reflections,
    coupling_term,
    single_changes,
)
from irsctl.core.layout import Layout, Tile

LAYOUT = Layout(
    (Tile(4, 2, (0.02, 0.013), (-0.55 - 0.1j, 0.8 + 0.13j)), Tile(1, 2, (0.02, 0.02), (1, 1j, -1))),
    5.53e9,
)
EVERY_PATTERN = np.array(list(itertools.product(*map(range, LAYOUT.state_counts))))
seeds = st.integers(0, 2**32 - 1)


def random_link(seed):
    values = np.random.default_rng(seed).normal(size=24).view(complex)
    return values[0], values[2:], values[1] / 2


def test_the_term_is_the_share_of_vertical_neighbours_in_the_other_state():
    layout = Layout((Tile(4, 1, (0.02, 0.013), (-1, 1)),), 5.53e9)
    assert coupling_term(layout, np.array([1, 0, 0, 0])).tolist() == [1, 0.5, 0, 0]


@given(seeds)
def test_aligned_patterns_equal_brute_force(seed):
    _, weights, coupling = random_link(seed)
    pattern = aligned_patterns(LAYOUT, weights[None], coupling)[0]
    best = (coupled_reflections(LAYOUT, EVERY_PATTERN, coupling) @ weights).real.max()
    assert (coupled_reflections(LAYOUT, pattern, coupling) @ weights).real == pytest.approx(best)


@given(seeds)
def test_the_sweep_keeps_its_guarantee(seed):
    direct, cascade, coupling = random_link(seed)
    pattern = best_coupled_pattern(LAYOUT, direct, cascade, coupling, directions=32)
    best = abs(direct + coupled_reflections(LAYOUT, EVERY_PATTERN, coupling) @ cascade).max()
    found = abs(direct + coupled_reflections(LAYOUT, pattern, coupling) @ cascade)
    assert found >= best * np.cos(np.pi / 32)


@given(seeds)
def test_single_changes_equal_the_difference_of_two_sums(seed):
    _, cascade, coupling = random_link(seed)
    pattern = EVERY_PATTERN[seed % len(EVERY_PATTERN)]
    changes = single_changes(LAYOUT, cascade, coupling, pattern)
    before = coupled_reflections(LAYOUT, pattern, coupling) @ cascade
    for element, count in enumerate(LAYOUT.state_counts):
        for state in range(count):
            other = pattern.copy()
            other[element] = state
            after = coupled_reflections(LAYOUT, other, coupling) @ cascade
            assert changes[element, state] == pytest.approx(after - before)


def test_a_tile_upside_down_has_its_first_element_at_the_bottom_right():
    tile = Tile(2, 3, (0.02, 0.01), (1, -1), origin_m=(1.0, 0.5), rotation_deg=180)
    assert tile.positions_m[0] == pytest.approx([1.02, 0.495])
