import numpy as np
import pytest

from irsctl.control.acquisition import acquire
from irsctl.devices import Reading
from irsctl.estimate.base import Problem
from irsctl_sim.worlds.kinds import random_bench


@pytest.mark.parametrize("goal", ["maximize", "minimize"])
@pytest.mark.parametrize("budget", [1, 2, 3, 4, 5, 9, 10, 20])
def test_the_budget_caps_every_reading_and_the_power_is_a_measured_one(budget, goal):
    world, taken = random_bench("office", 0), []

    def take(probe):
        taken.append((probe, world.measure(probe)))
        return taken[-1][1]

    problem = Problem(world.layout, goal=goal, budget=budget)
    outcome = acquire(problem, take, np.random.default_rng(0))
    assert outcome.probes == len(taken) <= budget
    own = [reading.power_dbm for probe, reading in taken if probe.same_as(outcome.probe)]
    assert min(own) - 1e-9 <= outcome.power_dbm <= max(own) + 1e-9


def test_a_start_that_nothing_beats_is_kept():
    world = random_bench("office", 1)
    start = world.best()

    def take(probe):
        return Reading(world.mean_power_dbm(probe))

    problem = Problem(world.layout, start=start, budget=24)
    outcome = acquire(problem, take, np.random.default_rng(0))
    assert outcome.probe is start
    assert not outcome.improved
    assert outcome.gain_db == 0
