"""The continuous solvers and the capacity, against the paper's values and against each other."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

import irsctl.core
from irsctl.core import (
    Design,
    Leg,
    Statistics,
    capacity_bound,
    ergodic_capacity,
    paper_link,
    solve,
    solve_alternating,
    solve_rayleigh,
)
from irsctl.core.baselines import random_design
from irsctl.core.capacity import Capacity
from link_strategies import links, random_statistics, seeds

SIZES = (8, 16, 32, 64, 128, 256)


def test_the_papers_setting_has_its_reference_gains():
    link = paper_link(np.random.default_rng(0))
    by_surface = link.incident.gain * link.reflected.gain
    gamma_db = link.power_dbm + 10 * math.log10(by_surface) - link.noise_dbm
    assert gamma_db == pytest.approx(-19.88, abs=0.005)
    assert link.direct.gain / by_surface == pytest.approx(47.75, abs=0.005)


@pytest.mark.parametrize("solver", [solve, solve_alternating, solve_rayleigh])
def test_the_bound_with_a_rayleigh_direct_path(solver):
    rng = np.random.default_rng(0)
    for elements, bound in zip(
        SIZES, (1.5912, 2.8415, 4.5469, 6.4492, 8.4168, 10.4051), strict=True
    ):
        link = paper_link(rng, elements=elements, direct_k=0)
        design = solver(link)
        assert design.capacity_bound_bps_hz == pytest.approx(bound, abs=5e-5)
        assert capacity_bound(link, design) == pytest.approx(bound, abs=5e-5)


def test_the_mean_bound_with_a_rician_direct_path():
    rng = np.random.default_rng(0)
    for elements, bound in zip(SIZES, (2.42, 3.35, 4.80, 6.57, 8.47, 10.43), strict=True):
        designs = (solve(paper_link(rng, elements=elements)) for _ in range(3000))
        mean = np.mean([design.capacity_bound_bps_hz for design in designs])
        assert mean == pytest.approx(bound, abs=0.025)


def test_the_closed_form_refuses_a_line_of_sight():
    with pytest.raises(ValueError, match="rician_k = 0"):
        solve_rayleigh(paper_link(np.random.default_rng(0)))


@given(links())
def test_a_design_is_feasible_and_reports_its_own_bound(link):
    for design in (solve(link), solve_alternating(link), solve(link.statistics())):
        assert np.abs(design.reflections) == pytest.approx(1)
        assert np.linalg.norm(design.beam) == pytest.approx(1)
        assert ((design.phases_rad >= 0) & (design.phases_rad < 2 * np.pi)).all()
        assert design.capacity_bound_bps_hz == pytest.approx(capacity_bound(link, design))


@given(links(), seeds)
def test_the_exact_solver_is_never_below_algorithm_1(link, seed):
    for start in (None, random_design(link, np.random.default_rng(seed))):
        alternating = solve_alternating(link, tolerance=1e-7, start=start)
        assert solve(link).mean_snr >= alternating.mean_snr * (1 - 1e-9)


@given(links())
def test_a_link_and_its_statistics_have_one_optimum(link):
    assert solve(link.statistics()).mean_snr == pytest.approx(solve(link).mean_snr, rel=1e-9)


@given(links(), seeds)
def test_algorithm_1_never_goes_down(link, seed):
    start = random_design(link, np.random.default_rng(seed))
    design = solve_alternating(link, start=start)
    assert np.diff(design.trace).min() >= -1e-9 * design.mean_snr
    assert design.trace[0] == pytest.approx(start.mean_snr)
    assert design.trace[-1] == design.mean_snr


def test_algorithm_1_can_stop_short_unless_it_starts_aimed_at_the_surface():
    rng = np.random.default_rng(0)
    shares = []
    for link in (paper_link(rng, elements=8) for _ in range(300)):
        best = solve(link).mean_snr
        assert solve_alternating(link).mean_snr == pytest.approx(best)
        shares.append(solve_alternating(link, start=random_design(link, rng)).mean_snr / best)
    assert min(shares) < 0.97


@given(links(), seeds)
def test_the_bound_is_never_below_the_monte_carlo_capacity(link, seed):
    design = solve(link)
    for model in (link, link.statistics()):
        capacity = ergodic_capacity(model, design, np.random.default_rng(seed), trials=1000)
        assert capacity.bps_hz <= design.capacity_bound_bps_hz + 4 * capacity.standard_error + 1e-9


def test_whole_channel_draws_bear_out_the_statistics_and_the_capacity():
    rng = np.random.default_rng(1)
    link = paper_link(rng, antennas=3, elements=12, rician_k=2)
    beam = np.array([0.6, 0.48j, -0.64])
    design = Design(solve(link).reflections * rng.uniform(0.3, 1, 12), beam, math.nan)
    draws = (link.draw(rng) for _ in range(8000))
    channels = np.array([direct + design.reflections @ cascade for direct, cascade in draws])

    statistics = link.statistics()
    covariance = statistics.covariance(design.reflections)
    scale = abs(covariance).max()
    assert (
        abs(channels.mean(0) - statistics.mean_channel(design.reflections)).max()
        < 0.04 * scale**0.5
    )
    assert abs(np.cov(channels.T) - covariance).max() < 0.05 * scale
    whole = Capacity.from_snr(abs(channels @ beam) ** 2 / link.noise_mw)
    quick = ergodic_capacity(link, design, rng, trials=50_000)
    assert quick.bps_hz == pytest.approx(whole.bps_hz, abs=4 * whole.standard_error)


def test_without_fading_the_bound_is_the_capacity():
    rng = np.random.default_rng(2)
    link = paper_link(rng, rician_k=math.inf)
    design = solve(link)
    capacity = ergodic_capacity(link, design, rng, trials=5)
    assert capacity.bps_hz == pytest.approx(design.capacity_bound_bps_hz)


def test_a_planar_surface_is_numbered_row_by_row():
    link = replace(
        paper_link(np.random.default_rng(0), elements=6),
        rows=2,
        direct=None,
        incident=Leg(10, 2, 5, 0.3, (-0.1, -0.5)),
        reflected=Leg(10, 2, 5, (-0.2, -0.5)),
    )
    assert solve(link).phases_rad == pytest.approx([0, 0.3, 0.6, 1, 1.3, 1.6])


@given(seeds)
def test_rank_one_statistics_with_any_scatter_are_solved_exactly(seed):
    statistics = random_statistics(np.random.default_rng(seed), elements=5, antennas=3, rank=1)
    design = solve(statistics)
    turns = np.exp(2j * np.pi * np.arange(90) / 90)
    searched = max(statistics.best_beam(turn * design.reflections)[1] for turn in turns)
    assert design.mean_snr >= searched * (1 - 1e-9)


def test_full_rank_statistics_beat_a_search_over_beams():
    rng = np.random.default_rng(3)
    for _ in range(10):
        statistics = random_statistics(rng, elements=10, antennas=3, rank=3)
        beams = rng.normal(size=(3, 5000)) + 1j * rng.normal(size=(3, 5000))
        beams /= np.linalg.norm(beams, axis=0)
        aligned = abs(statistics.direct @ beams) + abs(statistics.cascade @ beams).sum(axis=0)
        scatter = (beams * (statistics.covariance(np.ones(10)) @ beams.conj())).sum(axis=0).real
        assert solve(statistics).mean_snr >= (aligned**2 + scatter).max()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Leg(0, 2, 1), "distance_m"),
        (lambda: Leg(1, 2, math.nan), "rician_k"),
        (lambda: Leg(1, 2, 1, math.inf), "finite"),
        (lambda: Statistics([]), "cascade"),
        (lambda: Statistics([1, math.nan]), "finite"),
        (lambda: Statistics(np.ones((4, 2)), direct=[1, 2, 3]), "direct"),
        (lambda: Statistics(np.ones((4, 2)), scatter=[[1, 2], [2, 1]]), "covariance"),
        (lambda: solve(Statistics([1, 1]), 2), "uniform_states"),
        (lambda: solve(Statistics([1, 1]), [1, -1], stuck={2: 0}), "counted from 0"),
        (lambda: solve(Statistics([1, 1]), stuck={0: 0}), "table of states"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_public_names_need_only_numpy():
    assert dir(irsctl.core) == sorted(irsctl.core.__all__)
    script = (
        "import sys, irsctl.core.units; assert 'numpy' not in sys.modules;"
        "from irsctl.core import *; assert not {'scipy', 'pydantic'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
