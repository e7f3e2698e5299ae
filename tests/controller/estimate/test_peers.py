from dataclasses import replace

import numpy as np
import pytest

from irsctl.control.acquisition import acquire
from irsctl.estimate.base import Probe, Problem
from irsctl.estimate.methods import DEFAULT_METHOD, METHODS, make_estimator
from irsctl_sim.worlds.geometric import Conditions
from irsctl_sim.worlds.kinds import random_bench
from tracking_kit import board, surface

PEERS = [method for method in METHODS if method != DEFAULT_METHOD]
QUIET = Conditions(direct_db=-3, floor_db=-60, jitter_db=0.005)
SURFACES = {
    "1 bit": surface(board(2)),
    "2 bits": surface(board(4)),
    "8 bits": surface(board(256, side=6)),
    "mixed tiles": surface(board(2, side=4), board(8, side=4, origin_m=(0.1, 0.0))),
}


def search(method, world, budget=None, observation="power", goal="maximize"):
    problem = Problem(world.layout, observation, world.antennas, goal, budget=budget)
    taken = []

    def take(probe):
        assert probe.states.dtype == np.uint8
        assert (probe.states < world.layout.state_counts).all()
        assert np.linalg.norm(probe.beam) == pytest.approx(1)
        taken.append(probe)
        return world.measure(probe, observation)

    outcome = acquire(problem, take, np.random.default_rng(0), method)
    assert outcome.probes == len(taken) <= (budget or np.inf)
    return outcome


def loss_db(world, outcome):
    return world.mean_power_dbm(world.best()) - world.mean_power_dbm(outcome.probe)


@pytest.mark.parametrize("layout", SURFACES)
@pytest.mark.parametrize("method", PEERS)
def test_each_peer_stops_by_itself_near_the_best(method, layout):
    world = random_bench(QUIET, 1, SURFACES[layout])
    assert loss_db(world, search(method, world)) < {"random": 5.5, "greedy": 0.5}.get(method, 2.5)


@pytest.mark.parametrize("observation", ["power", "phase_free", "coherent"])
@pytest.mark.parametrize("method", PEERS)
def test_each_peer_finds_the_beam(method, observation):
    world = random_bench(replace(QUIET, antennas=4), 2, SURFACES["2 bits"])
    outcome = search(method, world, 300, observation)
    channel = world.measure(outcome.probe, "coherent").channel
    assert abs(channel @ outcome.probe.beam) > 0.9 * np.linalg.norm(channel)


@pytest.mark.parametrize("method", PEERS)
def test_each_peer_can_minimize(method):
    world = random_bench(replace(QUIET, direct_db=-15), 3, SURFACES["1 bit"])
    assert search(method, world, 200, goal="minimize").gain_db < -2


@pytest.mark.parametrize("antennas", [1, 3])
@pytest.mark.parametrize("budget", [1, 2, 3, 5, 20])
@pytest.mark.parametrize("method", PEERS)
def test_any_budget_is_kept(method, budget, antennas):
    world = random_bench(replace(QUIET, antennas=antennas), 0, SURFACES["mixed tiles"])
    assert search(method, world, budget).gain_db >= 0


@pytest.mark.parametrize("method", PEERS)
def test_a_single_element_is_no_trouble(method):
    world = random_bench(QUIET, 0, surface(board(4, side=1)))
    assert loss_db(world, search(method, world)) < 3


@pytest.mark.parametrize("method", PEERS)
def test_asking_twice_or_for_the_best_changes_nothing(method):
    def probes(nosy):
        world = random_bench(QUIET, 0, SURFACES["1 bit"])
        peer = make_estimator(method, Problem(world.layout, budget=40), np.random.default_rng(0))
        asked = []
        for _ in range(60):
            if nosy:
                peer.next_probe(), peer.best()
            asked.append(peer.next_probe())
            peer.observe(asked[-1], world.measure(asked[-1]))
        return asked

    assert all(map(Probe.same_as, probes(True), probes(False)))


def test_the_sample_mean_learns_from_readings_that_it_did_not_ask_for():
    world, rng = random_bench(QUIET, 0, SURFACES["1 bit"]), np.random.default_rng(0)
    peer = make_estimator("sample-mean", Problem(world.layout), np.random.default_rng(1))
    for states in rng.integers(2, size=(400, 64), dtype=np.uint8):
        peer.observe(Probe(states), world.measure(Probe(states)))
    assert world.mean_power_dbm(world.best()) - world.mean_power_dbm(peer.best()) < 1


def test_grouping_rescues_the_sample_mean_where_there_is_no_direct_path():
    def loss(method):
        worlds = [random_bench("chamber", seed) for seed in range(3)]
        return np.mean([loss_db(world, search(method, world, 512)) for world in worlds])

    assert loss("sample-mean-grouped") < loss("sample-mean") - 2
