"""The default method, scored against worlds whose truth it never sees."""

from dataclasses import replace

import numpy as np
import pytest

from irsctl.control import acquisition
from irsctl.core.layout import Layout, Tile
from irsctl.core.units import to_db
from irsctl.devices import Reading
from irsctl.estimate.base import Probe, Problem
from irsctl.estimate.figures import link_figures
from irsctl.estimate.methods import make_estimator
from irsctl.estimate.wavefront.history import History
from irsctl.estimate.wavefront.likelihood import Amplitude
from irsctl.estimate.wavefront.patches import split
from irsctl.estimate.wavefront.remainder import RemainderPrior
from irsctl_sim.probing.acquiring import acquire, problem_of, read
from irsctl_sim.worlds.kinds import (
    CARRIER_HZ,
    KINDS,
    opensourceris_wall,
    random_bench,
    wideband_bench,
)
from irsctl_sim.worlds.paper import random_paper_bench
from irsctl_sim.worlds.scoring import Scoring


def runs(make_world, budget, observation="power", seeds=3, **problem):
    """Several benches, so that a verdict rests on a quantile and not on one seed's luck."""
    worlds = [make_world(seed) for seed in range(seeds)]
    return [
        acquire(world, replace(problem_of(world, budget, observation), **problem), seed)
        for seed, world in enumerate(worlds)
    ]


def kind(name, layout=None, **changes):
    return lambda seed: random_bench(replace(KINDS[name], **changes), seed, layout)


def median_loss_db(*arguments, **keywords):
    return np.median([run.loss_db for run in runs(*arguments, **keywords)])


def median_power_dbm(found):
    return np.median([run.world.mean_power_dbm(run.outcome.probe) for run in found])


def one_tile(rows, columns, states=(1, -1)):
    return Layout((Tile(rows, columns, (0.027, 0.027), tuple(states)),), CARRIER_HZ)


@pytest.mark.parametrize(
    ("name", "budget", "limit_db"),
    [
        ("chamber", 32, 0.15),
        ("office", 64, 0.75),
        ("direct", 64, 0.45),
        ("dominant", 64, 0.13),
        ("fading", 64, 0.4),
        ("outliers", 64, 0.9),
        ("close", 64, 0.9),
        ("steep", 64, 0.9),
        ("horizontal", 64, 0.9),
    ],
)
def test_the_median_loss_is_small(name, budget, limit_db):
    assert median_loss_db(kind(name), budget, seeds=5) < limit_db


@pytest.mark.parametrize("direct_db", [-10, None])
def test_without_a_wavefront_it_says_so_and_goes_on_to_the_best(direct_db):
    found = runs(kind("rich", one_tile(8, 8), direct_db=direct_db), None, seeds=5)
    assert np.median([run.loss_db for run in found]) < 1.5
    assert sum(bool(run.outcome.estimate.structured) for run in found) <= 2


def test_it_stops_by_itself_in_a_chamber():
    found = runs(kind("chamber"), None, seeds=5)
    assert np.median([run.outcome.probes for run in found]) < 50
    assert np.median([run.loss_db for run in found]) < 0.3


@pytest.mark.parametrize("observation", ["power", "coherent"])
@pytest.mark.parametrize("rotation_deg", [0, 180])
def test_the_estimate_is_the_link_in_the_rooms_axes(rotation_deg, observation):
    wall = opensourceris_wall()
    layout = replace(wall, tiles=(replace(wall.tiles[0], rotation_deg=rotation_deg),))
    errors = []
    for run in runs(kind("chamber", layout), 40, observation):
        estimate, probe = run.outcome.estimate, run.outcome.probe
        truth = np.rot90(run.world.cascade.reshape(16, 16), rotation_deg // 90)
        steps = np.angle([np.vdot(truth[:, :-1], truth[:, 1:]), np.vdot(truth[:-1], truth[1:])])
        field = estimate.direct + estimate.board.reflections(probe.states) @ estimate.cascade
        errors.append(
            [
                np.abs(estimate.phase_step_rad - steps).max(),
                abs(abs(estimate.coupling.imag) - 0.65),
                abs(to_db(abs(field) ** 2) - run.world.mean_power_dbm(probe)),
            ]
        )
    assert (np.median(errors, axis=0) < [0.05, 0.2, 0.3]).all()


def test_rician_k_is_that_of_the_paths():
    found = [run.outcome.estimate.rician_k or 0 for run in runs(kind("fading"), 96, seeds=5)]
    assert 2.5 < np.median(found) < 6.5


def test_a_direct_path_is_reported_only_where_the_readings_show_one():
    def direct_dbm(name):
        found = runs(kind(name), 48)
        return [link_figures(r.outcome.estimate, r.outcome.probe)["direct_dbm"] for r in found]

    assert np.median([power or 0 for power in direct_dbm("direct")]) == pytest.approx(-45, abs=1)
    assert np.median([power or -200 for power in direct_dbm("chamber")]) < -45 - 20


def test_a_multi_bit_board_with_a_wrong_table():
    layout = one_tile(12, 12, np.exp(0.5j * np.pi * np.arange(4)))
    assert median_loss_db(kind("worn", layout), 64) < 1.2


def test_tiles_with_unknown_phase_offsets_work_as_one():
    assert median_loss_db(kind("chamber", opensourceris_wall(2, 1)), 80) < 0.4


@pytest.mark.parametrize(("observation", "budget"), [("power", 96), ("phase_free", 64)])
def test_it_finds_the_beam_too(observation, budget):
    found = runs(kind("office", antennas=4), budget, observation)
    assert [np.linalg.norm(run.outcome.probe.beam) for run in found] == pytest.approx([1] * 3)
    assert np.median([run.loss_db for run in found]) < 1.2


@pytest.mark.parametrize(("observation", "budget"), [("power", 192), ("phase_free", 96)])
def test_the_papers_link_is_found_in_the_noise(observation, budget):
    assert median_loss_db(random_paper_bench, budget, observation, seeds=5) < 1.0


def test_a_null_reaches_toward_the_noise_floor():
    assert median_power_dbm(runs(kind("office"), 96, goal="minimize")) < -45 - 28


def test_a_direct_path_too_strong_to_cancel_is_opposed():
    assert median_power_dbm(runs(kind("dominant"), 64, goal="minimize")) < -45 + 15 - 1.1


def scored(roles, **keywords):
    return lambda seed: random_bench("office", seed, scoring=Scoring(roles, **keywords))


def test_the_worst_of_two_receivers():
    assert median_loss_db(scored(("serve", "serve")), 96) < 1.2


def test_one_receiver_over_another():
    found = runs(scored(("serve", "avoid")), 112)
    assert np.median([run.world.score_db(run.outcome.probe) for run in found]) > 25


@pytest.mark.parametrize("observation", ["power", "coherent"])
def test_a_band_from_its_trace(observation):
    assert median_loss_db(lambda seed: wideband_bench(seed, points=21), 56, observation) < 0.8


def test_one_power_over_a_wide_band():
    assert median_loss_db(lambda seed: wideband_bench(seed, summed=True), 64, seeds=5) < 0.6


def test_a_receiver_that_fails_costs_the_others_nothing():
    world = scored(("serve", "serve"))(0)
    problem = problem_of(world)
    estimator = make_estimator("wavefront", problem, np.random.default_rng(0))
    for number in range(24):
        probe = estimator.next_probe()
        first, second = read(world, problem, probe).receivers
        estimator.observe(probe, Reading(0.0, receivers=(first, second if number % 2 else None)))
    assert [link.count for link in estimator._links] == [24, 12]
    assert len(estimator.estimate().receivers) == 2


@pytest.mark.parametrize("goal", ["maximize", "minimize"])
@pytest.mark.parametrize("jitter_db", [0.0, 0.3])
def test_a_surface_with_no_effect_is_reported_and_left_alone(goal, jitter_db):
    problem, untouched = Problem(one_tile(8, 8), goal=goal, budget=48), 0
    for rng in map(np.random.default_rng, range(4)):
        noise = iter(rng.normal(-60, jitter_db, 48))
        outcome = acquisition.acquire(problem, lambda _, noise=noise: Reading(next(noise)), rng)
        kept = outcome.probe.same_as(problem.first_probe)
        untouched += kept and outcome.estimate.surface_matters is False
    assert untouched >= 3


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (5, 1), (2, 2)])
def test_tiny_surfaces(shape):
    assert median_loss_db(kind("direct", one_tile(*shape)), 40) < 0.3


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


@pytest.mark.parametrize("observation", ["power", "coherent"])
def test_it_learns_from_a_log_of_probes_that_it_did_not_choose(observation):
    losses = []
    for seed in range(3):
        world, rng = random_bench("office", seed), np.random.default_rng(seed)
        estimator = make_estimator("wavefront", Problem(world.layout, observation), rng)
        for states in rng.integers(0, 2, (120, 256), dtype=np.uint8):
            estimator.observe(Probe(states), world.measure(Probe(states), observation))
        losses.append(world.loss_db(estimator.best()))
    assert np.median(losses) < 1.1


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
