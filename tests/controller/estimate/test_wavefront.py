"""The default method, scored against worlds whose truth it never sees."""

from dataclasses import replace

import numpy as np
import pytest

from irsctl.control.acquisition import acquire
from irsctl.core.layout import Layout, Tile
from irsctl.core.units import to_db
from irsctl.devices import Reading
from irsctl.estimate.base import Probe, Problem
from irsctl.estimate.methods import make_estimator
from irsctl.estimate.wavefront.history import History
from irsctl.estimate.wavefront.likelihood import Amplitude
from irsctl.estimate.wavefront.patches import split
from irsctl.estimate.wavefront.remainder import RemainderPrior
from irsctl_sim.worlds.kinds import CARRIER_HZ, KINDS, opensourceris_wall, random_bench


def solve(world, budget, observation="power", seed=0, **problem):
    problem = Problem(world.layout, observation, world.antennas, budget=budget, **problem)
    return acquire(problem, lambda p: world.measure(p, observation), np.random.default_rng(seed))


def loss_db(world, probe):
    return world.mean_power_dbm(world.best()) - world.mean_power_dbm(probe)


def one_tile(rows, columns, states=(1, -1)):
    return Layout((Tile(rows, columns, (0.027, 0.027), tuple(states)),), CARRIER_HZ)


@pytest.mark.parametrize(
    ("kind", "budget", "target_db"),
    [
        ("chamber", 32, 0.1),
        ("office", 64, 0.6),
        ("direct", 64, 0.35),
        ("dominant", 64, 0.12),
        ("fading", 64, 0.3),
        ("outliers", 64, 0.8),
        ("close", 64, 0.8),
    ],
)
def test_the_median_loss_is_within_its_target(kind, budget, target_db):
    worlds = [random_bench(kind, seed) for seed in range(5)]
    assert np.median([loss_db(world, solve(world, budget).probe) for world in worlds]) < target_db


def test_it_notices_that_a_bench_has_no_wavefront():
    world = random_bench("rich", 0)
    outcome = solve(world, 256)
    assert loss_db(world, outcome.probe) < 1.5
    assert outcome.estimate.structured is False


def test_a_chance_wave_in_rich_scatter_does_not_end_the_search():
    world = random_bench("rich", 54)
    assert loss_db(world, solve(world, None, seed=54).probe) < 1.5


def test_it_builds_its_own_phase_reference_without_a_wavefront_or_a_direct_path():
    world = random_bench(replace(KINDS["rich"], direct_db=None), 0, one_tile(8, 8))
    assert loss_db(world, solve(world, None).probe) < 1.5


def test_it_stops_by_itself_in_a_chamber():
    world = random_bench("chamber", 7)
    outcome = solve(world, None)
    assert outcome.probes < 100
    assert loss_db(world, outcome.probe) < 0.3


def test_the_estimate_is_the_link():
    world = random_bench("chamber", 3)
    outcome = solve(world, 64)
    estimate, truth = outcome.estimate, world.cascade.reshape(16, 16)
    steps = np.angle([np.vdot(truth[:, :-1], truth[:, 1:]), np.vdot(truth[:-1], truth[1:])])
    assert estimate.phase_step_rad == pytest.approx(steps, abs=0.05)
    assert abs(estimate.coupling.imag) == pytest.approx(0.65, abs=0.15)
    reflections = estimate.board.reflections(outcome.probe.states)
    predicted_dbm = to_db(abs(estimate.direct + reflections @ estimate.cascade) ** 2)
    assert predicted_dbm == pytest.approx(world.mean_power_dbm(outcome.probe), abs=0.3)


def test_a_multi_bit_board_with_a_wrong_table():
    layout = one_tile(12, 12, np.exp(0.5j * np.pi * np.arange(4)))
    world = random_bench("worn", 0, layout)
    assert loss_db(world, solve(world, 64).probe) < 1.0


def test_tiles_with_unknown_phase_offsets_work_as_one():
    world = random_bench("chamber", 0, opensourceris_wall(2, 1))
    assert loss_db(world, solve(world, 80).probe) < 0.4


@pytest.mark.parametrize(("observation", "budget"), [("power", 128), ("phase_free", 64)])
def test_it_finds_the_beam_too(observation, budget):
    world = random_bench(replace(KINDS["office"], antennas=4), 0)
    outcome = solve(world, budget, observation)
    assert np.linalg.norm(outcome.probe.beam) == pytest.approx(1)
    assert loss_db(world, outcome.probe) < 1.2


def test_a_null_reaches_toward_the_noise_floor():
    world = random_bench("office", 0)
    outcome = solve(world, 96, goal="minimize")
    assert world.mean_power_dbm(outcome.probe) < world.conditions.surface_dbm - 30


def test_a_direct_path_too_strong_to_cancel_is_opposed():
    world = random_bench("dominant", 0)
    outcome = solve(world, 64, goal="minimize")
    assert world.mean_power_dbm(outcome.probe) < to_db(abs(world.direct[0]) ** 2) - 1.2


@pytest.mark.parametrize("goal", ["maximize", "minimize"])
@pytest.mark.parametrize("jitter_db", [0.0, 0.3])
def test_a_surface_with_no_effect_is_reported_and_left_alone(goal, jitter_db):
    rng = np.random.default_rng(1)
    problem = Problem(one_tile(8, 8), goal=goal, budget=64)
    outcome = acquire(problem, lambda _: Reading(-60 + rng.normal(0, jitter_db)), rng)
    assert outcome.estimate.surface_matters is False
    assert outcome.probe.same_as(problem.first_probe)


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (5, 1), (2, 2)])
def test_tiny_surfaces(shape):
    world = random_bench("direct", 0, one_tile(*shape))
    assert loss_db(world, solve(world, 40).probe) < 0.3


def test_asking_for_the_answer_leaves_later_probes_as_they_were():
    def probes(nosy):
        world = random_bench("office", 0)
        estimator = make_estimator("wavefront", Problem(world.layout), np.random.default_rng(0))
        for _ in range(16):
            probe = estimator.next_probe()
            estimator.observe(probe, world.measure(probe))
            if nosy:
                estimator.best()
            yield probe.states

    assert np.array_equal(list(probes(True)), list(probes(False)))


def test_it_learns_from_a_log_of_probes_that_it_did_not_choose():
    world, rng = random_bench("office", 2), np.random.default_rng(0)
    estimator = make_estimator("wavefront", Problem(world.layout), rng)
    for states in rng.integers(0, 2, (120, 256), dtype=np.uint8):
        estimator.observe(Probe(states), world.measure(Probe(states)))
    assert loss_db(world, estimator.best()) < 1.0


def test_history_is_bounded():
    history = History(one_tile(64, 64), Amplitude())
    for amplitude in range(1, history.capacity + 10):
        history.add(np.zeros(4096, dtype=np.uint8), amplitude, np.ones(1))
    history.absorb()
    assert len(history) == history.capacity == history.count - 9
    assert history.values[0] * history.unit == pytest.approx(10)


def test_a_large_tile_is_split_into_patches_that_cover_it_once():
    patches = split(one_tile(50, 70))
    assert max(patch.size for patch in patches) <= 1024
    assert sorted(np.concatenate([patch.elements for patch in patches])) == list(range(3500))


def test_the_remainders_prior_is_the_covariance_of_its_draws():
    (patch,) = split(one_tile(3, 4))
    spread = RemainderPrior(
        [patch], [patch.chirp(np.array([5.0, 0, 0]))], [patch.bump(np.ones(2), 0.5)]
    )
    draws = spread.draw(20_000, np.random.default_rng(0))
    covariance = spread.apply(np.eye(12, dtype=np.complex64))
    assert np.abs(draws.T @ draws.conj() / len(draws) - covariance).max() < 0.05
