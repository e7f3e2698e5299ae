"""The quantizer, against brute force."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irsctl.core import (
    Statistics,
    capacity_bound,
    paper_link,
    round_design,
    solve,
    solve_alternating,
    uniform_states,
)
from irsctl.core.link import complex_normal
from link_strategies import links, random_statistics, seeds


def brute_force_snr(statistics, table):
    rows = np.broadcast_to(table, (statistics.elements, np.shape(table)[-1]))
    patterns = np.array(list(itertools.product(*rows)))
    means = statistics.direct + patterns @ statistics.cascade
    moments = means[:, :, None] * means[:, None, :].conj() + statistics.scatter
    moments += (abs(patterns) ** 2).mean(axis=1)[:, None, None] * statistics.surface_scatter
    return np.linalg.eigvalsh(moments).max() / statistics.noise_mw


def check_optimal(link, table):
    statistics = link if isinstance(link, Statistics) else link.statistics()
    design = solve(link, table)
    rows = np.broadcast_to(table, (link.elements, np.shape(table)[-1]))
    assert (design.reflections == rows[np.arange(link.elements), design.states]).all()
    assert design.capacity_bound_bps_hz == pytest.approx(capacity_bound(link, design))
    assert design.mean_snr == pytest.approx(brute_force_snr(statistics, table), rel=1e-9)


@given(links(most_columns=2), st.integers(1, 3))
def test_uniform_states_equal_brute_force(link, bits):
    check_optimal(link, uniform_states(bits))
    check_optimal(link, 0.7j * uniform_states(bits))
    check_optimal(link.statistics(), uniform_states(bits))


@pytest.mark.parametrize("bits", range(1, 9))
def test_every_depth_equals_brute_force(bits):
    rng = np.random.default_rng(bits)
    for _ in range(3):
        link = paper_link(rng, antennas=2, elements=max(12 // bits, 2))
        check_optimal(link, uniform_states(bits))


@given(links(most_columns=3), seeds)
def test_states_at_uneven_angles_equal_brute_force(link, seed):
    rng = np.random.default_rng(seed)
    check_optimal(link, 0.8 * np.exp(1j * rng.uniform(0, 2 * np.pi, 3)))
    check_optimal(link, np.exp(1j * rng.uniform(0, 2 * np.pi, (link.elements, 3))))


@given(seeds)
def test_rank_one_statistics_with_any_scatter_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    statistics = random_statistics(rng, elements=5, antennas=3, rank=1)
    check_optimal(statistics, np.exp(1j * rng.uniform(0, 2 * np.pi, 3)))


@given(seeds)
def test_states_of_any_size_equal_brute_force_without_scatter(seed):
    rng = np.random.default_rng(seed)
    statistics = Statistics(complex_normal(rng, (4,)) * [1, 1, 1, seed % 2], rng.normal())
    check_optimal(statistics, complex_normal(rng, (4, 6)))
    # Repeated states, states in a line and states inside the hull.
    check_optimal(statistics, rng.integers(-1, 2, (4, 6)) + 1j * rng.integers(-1, 2, (4, 6)))
    check_optimal(statistics, rng.normal(size=5) * np.exp(1j * rng.normal()))


@pytest.mark.parametrize("rank", [1, 3])
def test_where_it_is_a_search_it_nearly_always_finds_the_optimum(rank):
    rng = np.random.default_rng(rank)
    shares = []
    for _ in range(60):
        statistics = random_statistics(rng, elements=6, antennas=3, rank=rank)
        table = rng.uniform(0.3, 1, 3) * np.exp(1j * rng.uniform(0, 2 * np.pi, 3))
        shares.append(solve(statistics, table).mean_snr / brute_force_snr(statistics, table))
    assert np.mean(np.isclose(shares, 1)) >= 0.9
    assert min(shares) > 0.95


def test_stuck_elements_stay_and_the_rest_make_up_for_them():
    link, table = paper_link(np.random.default_rng(0), elements=6), uniform_states(2)
    design = solve(link, table, stuck={1: 3, 4: 2})
    assert design.states[[1, 4]].tolist() == [3, 2]
    assert (design.reflections == table[design.states]).all()
    rows = np.tile(table, (6, 1))
    rows[1], rows[4] = table[3], table[2]
    assert design.mean_snr == pytest.approx(brute_force_snr(link.statistics(), rows))


@given(links(), st.integers(1, 8))
def test_the_quantizer_lies_between_rounding_and_continuous_phases(link, bits):
    table = uniform_states(bits)
    continuous, exact = solve(link), solve(link, table).mean_snr
    assert exact <= continuous.mean_snr * (1 + 1e-9)
    for rounded in (round_design(link, continuous, table), solve_alternating(link, table)):
        assert rounded.mean_snr <= exact * (1 + 1e-9)
        assert rounded.capacity_bound_bps_hz == pytest.approx(capacity_bound(link, rounded))


def test_rounding_takes_the_state_nearest_in_phase():
    statistics = Statistics(np.exp(-1j * np.array([0.1, 1.4, 3.0, -1.0])), direct=1)
    design = solve(statistics)
    assert round_design(statistics, design, uniform_states(2)).states.tolist() == [0, 1, 2, 3]
    assert round_design(statistics, design, [0, 0.1, 1j]).states.tolist() == [1, 2, 2, 1]


def test_a_wall_with_eight_bits_needs_no_array_of_all_its_states():
    link = paper_link(np.random.default_rng(0), elements=65_536)
    tracemalloc.start()
    design = solve(link, uniform_states(8))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * link.elements
    assert design.mean_snr == pytest.approx(solve(link).mean_snr, rel=1e-4)


@pytest.mark.parametrize("bits", [1, 3])
def test_on_a_large_surface_the_quick_sweep_equals_the_general_one(bits):
    link, table = paper_link(np.random.default_rng(bits), elements=3000), uniform_states(bits)
    general = solve(link, np.tile(table, (3000, 1)))
    assert solve(link, table).mean_snr == pytest.approx(general.mean_snr, rel=1e-11)
