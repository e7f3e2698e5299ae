"""The estimator for coherent readings, on simulated benches whose truth it never sees."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from irsctl.control.acquisition import acquire
from irsctl.core import Statistics, solve, uniform_states
from irsctl.core.layout import Layout, Tile
from irsctl.core.link import complex_normal
from irsctl.core.units import to_db
from irsctl.devices import Reading
from irsctl.estimate.base import Probe, Problem
from irsctl.estimate.coherent import CoherentEstimator
from irsctl.estimate.figures import link_figures
from irsctl_sim.worlds.kinds import KINDS, opensourceris_wall, random_bench
from irsctl_sim.worlds.paper import random_paper_bench

pytestmark = pytest.mark.filterwarnings("error")


class LinearWorld:
    """Given statistics, with Gaussian scatter."""

    def __init__(self, layout, statistics, seed=0):
        self.layout, self.statistics, self.antennas = layout, statistics, statistics.antennas
        powers, ways = np.linalg.eigh(statistics.scatter)
        self._root, self._rng = ways * np.sqrt(abs(powers)), np.random.default_rng([seed, 1])

    def measure(self, probe, observation="coherent"):
        mean = self.statistics.mean_channel(self.layout.reflections(probe.states))
        return Reading(channel=mean + self._root @ complex_normal(self._rng, mean.shape))

    def mean_power_dbm(self, probe):
        reflections = self.layout.reflections(probe.states)
        return to_db(self.statistics.mean_power_mw(reflections, probe.beam))

    def best(self):
        design = solve(self.statistics, self.layout.state_table)
        return Probe(design.states, design.beam)


def board(rows=8, columns=8, states=(1, -1), **placement):
    return Tile(rows, columns, (0.03, 0.03), tuple(states), **placement)


def surface(*tiles):
    return Layout(tiles or (board(),), 5e9)


def acquired(world, budget=None, seed=0, goal="maximize"):
    problem = Problem(world.layout, "coherent", world.antennas, goal, budget=budget)
    return acquire(problem, lambda p: world.measure(p, "coherent"), np.random.default_rng(seed))


def taught(world, probes, seed=0):
    problem = Problem(world.layout, "coherent", world.antennas)
    estimator = CoherentEstimator(problem, np.random.default_rng(seed))
    for _ in range(probes):
        probe = estimator.next_probe()
        estimator.observe(probe, world.measure(probe, "coherent"))
    return estimator


def loss_db(world, probe):
    return world.mean_power_dbm(world.best()) - world.mean_power_dbm(probe)


def median_loss_db(make_world, budget=None):
    worlds = [make_world(seed) for seed in range(3)]
    return np.median([loss_db(w, acquired(w, budget, seed).probe) for seed, w in enumerate(worlds)])


def angle_between(first, second):
    return abs(np.angle(np.exp(1j * (first - second))))


def test_64_probes_come_close_to_the_true_statistics_in_the_papers_setting():
    worlds = [random_paper_bench(seed) for seed in range(12)]
    losses = [loss_db(world, acquired(world, 64, seed).probe) for seed, world in enumerate(worlds)]
    assert np.median(losses) < 0.2
    assert np.percentile(losses, 75) < 0.5


def test_it_recovers_the_angles_the_mean_channel_and_the_scatter():
    errors = []
    for seed in range(3):
        world = random_paper_bench(seed)
        link, truth = world.link, world.link.statistics()
        estimator = taught(world, 128, seed)
        estimate, best, found = estimator.estimate(), estimator.best(), estimator.statistics()
        assert estimate.cascade == pytest.approx(found.cascade @ best.beam, rel=1e-4, abs=0)
        step = link.incident.arrival_step_rad + link.reflected.departure_step_rad
        to_surface, to_receiver = (x or 0 for x in estimator.departure_steps_rad())
        reflections = world.layout.reflections(best.states)
        mean_mw = abs(truth.mean_channel(reflections) @ best.beam) ** 2
        changing_mw = truth.mean_power_mw(reflections, best.beam) - mean_mw + link.noise_mw
        paths_mw = abs(truth.direct @ best.beam) ** 2 + np.sum(abs(truth.cascade @ best.beam) ** 2)
        bound = link_figures(estimate, best, link.noise_dbm)["capacity_bound_bps_hz"]
        errors.append(
            [
                angle_between(estimate.phase_step_rad[0], step) / 0.005,
                angle_between(to_surface, link.incident.departure_step_rad) / 0.02,
                angle_between(to_receiver, link.direct.departure_step_rad) / 0.15,
                np.linalg.norm(found.cascade - truth.cascade) / np.linalg.norm(truth.cascade) / 0.2,
                np.linalg.norm(found.direct - truth.direct) / np.linalg.norm(truth.direct) / 0.5,
                abs(estimate.scatter_mw / changing_mw - 1) / 0.3,
                abs(estimate.rician_k / (paths_mw / changing_mw) - 1) / 0.4,
                abs(bound - np.log2(1 + (mean_mw + changing_mw) / link.noise_mw - 1)) / 0.15,
            ]
        )
    assert np.median(errors, axis=0).max() < 1


def test_it_finds_which_way_the_scatter_comes():
    errors = []
    for rng in map(np.random.default_rng, range(3)):
        way = complex_normal(rng, (4,))
        scatter = 8 * np.outer(way, way.conj()) + np.eye(4)
        cascade = np.outer(np.exp(0.7j * np.arange(64)), complex_normal(rng, (4,)))
        found = taught(LinearWorld(surface(), Statistics(cascade, 0, scatter)), 100).statistics()
        errors.append(np.linalg.norm(found.scatter - scatter) / np.linalg.norm(scatter))
    assert np.median(errors) < 0.4


@pytest.mark.parametrize("kind", ["chamber", "office", "dominant", "fading", "outliers", "noisy"])
def test_a_network_analyser_stops_by_itself_near_the_best(kind):
    worlds = [random_bench(kind, seed) for seed in range(3)]
    outcomes = [acquired(world, seed=seed) for seed, world in enumerate(worlds)]
    assert np.median([loss_db(w, o.probe) for w, o in zip(worlds, outcomes, strict=True)]) < 1.1
    assert np.median([outcome.probes for outcome in outcomes]) < {"chamber": 50}.get(kind, 350)


def test_a_sounder_finds_the_beam_in_the_near_field():
    close = replace(KINDS["close"], antennas=4, direct_db=0)
    assert median_loss_db(lambda seed: random_bench(close, seed), 64) < 0.7


def test_tiles_with_unknown_phase_offsets_work_as_one():
    wall = opensourceris_wall(2, 1)
    assert median_loss_db(lambda seed: random_bench("office", seed, wall), 80) < 0.9


@pytest.mark.parametrize("rotation_deg", [0, 90, 180])
def test_phase_steps_are_to_the_right_and_down_however_a_tile_is_turned(rotation_deg):
    layout = surface(board(rotation_deg=rotation_deg))
    right, up = layout.positions_m.T / 0.03
    world = LinearWorld(layout, Statistics(np.exp(1j * (0.9 * right - 0.4 * up)), 5, 1))
    assert taught(world, 24).estimate().phase_step_rad == pytest.approx((0.9, 0.4), abs=0.02)


def test_a_full_rank_channel_with_no_structure():
    def world(seed):
        rng = np.random.default_rng(seed)
        statistics = Statistics(complex_normal(rng, (64, 4)), complex_normal(rng, (4,), 30), 2)
        return LinearWorld(surface(board(states=uniform_states(2))), statistics, seed)

    assert median_loss_db(world, 128) < 0.9


@pytest.mark.parametrize(
    "tiles",
    [
        [board(states=(0.1, 0.9j, -0.5, 0.6 - 0.6j, 0.2j))],
        [board(states=(0, 1))],
        [board(4, 8, uniform_states(8))],
        [board(4, 4), board(4, 6, uniform_states(3), origin_m=(0.2, 0))],
        [board(12, 1)],
        [board(1, 1)],
    ],
)
@pytest.mark.parametrize("scatter", [0, 1e-18])
def test_any_state_table_and_shape_with_or_without_noise(tiles, scatter):
    layout = surface(*tiles)
    cascade = 1e-8 * np.exp(1j * layout.positions_m @ (40, 15))
    world = LinearWorld(layout, Statistics(cascade, -3e-8 + 1e-8j, scatter))
    assert loss_db(world, acquired(world, 40).probe) < 0.1


def median_null_dbm(conditions, budget):
    worlds = [random_bench(conditions, seed) for seed in range(3)]
    return np.median([w.mean_power_dbm(acquired(w, budget, goal="minimize").probe) for w in worlds])


def test_a_null_reaches_the_noise_floor():
    assert median_null_dbm("office", 64) < -45 - 32


def test_a_null_takes_what_it_can_from_a_stronger_direct_path():
    layout = surface()
    world = LinearWorld(layout, Statistics(np.exp(1j * layout.positions_m @ (40, 15)), 100, 0.5))
    least = 100 - abs(world.statistics.cascade.real).sum()
    outcome = acquired(world, 48, goal="minimize")
    assert world.mean_power_dbm(outcome.probe) == pytest.approx(to_db(least**2), abs=0.3)


def test_a_null_uses_the_beam_too():
    assert median_null_dbm(replace(KINDS["dominant"], antennas=2), 40) < -45 - 22


@pytest.mark.parametrize(("direct", "scatter"), [(10, 1), (0, 1), (1, 0), (0, 0)])
def test_it_says_when_the_surface_does_nothing(direct, scatter):
    outcome = acquired(LinearWorld(surface(), Statistics(np.zeros(64), direct, scatter)))
    assert outcome.estimate.surface_matters is False
    assert not outcome.improved
    assert outcome.probes < 200


def test_asking_does_not_change_later_probes():
    def probes(curious):
        world = random_bench("office", 0)
        estimator = CoherentEstimator(Problem(world.layout, "coherent"), np.random.default_rng(0))
        for _ in range(36):
            if curious:
                estimator.best(), estimator.estimate(), estimator.finished
            probe = estimator.next_probe()
            estimator.observe(probe, world.measure(probe, "coherent"))
            yield probe.states.tolist()

    assert list(probes(True)) == list(probes(False))


def test_a_reading_of_the_wrong_kind_is_refused():
    estimator = CoherentEstimator(Problem(surface(), "coherent", 2), np.random.default_rng(0))
    for reading in (Reading(power_dbm=0), Reading(channel=np.ones(3))):
        with pytest.raises(ValueError, match="2 gains"):
            estimator.observe(estimator.next_probe(), reading)


def test_a_wall_needs_no_array_of_its_elements_squared():
    world = random_bench("chamber", 0, opensourceris_wall(4, 4))
    tracemalloc.start()
    taught(world, 12).best()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 4096**2
