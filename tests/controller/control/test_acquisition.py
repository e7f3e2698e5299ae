from dataclasses import replace
from functools import partial
from itertools import count

import numpy as np
import pytest
import scipy.stats

from irsctl.control import significance
from irsctl.control.acquisition import Acquisition, acquire
from irsctl.control.events import outcome_event
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.peers.best_of_random import BestOfRandom
from irsctl_sim import false_gains
from irsctl_sim.probing.acquiring import problem_of
from irsctl_sim.worlds.kinds import KINDS, random_bench
from irsctl_sim.worlds.paper import random_paper_bench
from irsctl_sim.worlds.scoring import Scoring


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


def reader(world, disturb=lambda number, dbm: dbm):
    """`take` for a world, with each power passed through `disturb(number, power_dbm)`."""
    taken = []

    def take(probe):
        taken.append(probe)
        return Reading(disturb(len(taken) - 1, world.measure(probe).power_dbm))

    return take, taken


def oracle(answer, surface_matters=None):
    """A plug-in that probes at random, and knows its answer from the start."""

    class Oracle(BestOfRandom):
        def best(self):
            return answer

        def estimate(self):
            return Estimate(surface_matters=surface_matters)

    return Oracle


def search(world, take, budget, method="wavefront", seed=0, **problem):
    problem = Problem(world.layout, antennas=world.antennas, budget=budget, **problem)
    return acquire(problem, take, np.random.default_rng(seed), method)


@pytest.mark.parametrize("kind", false_gains.KINDS)
def test_noise_is_no_gain_even_for_a_method_that_believes_it(kind):
    verdicts = false_gains.tally(kind, "credulous", 48, range(60))
    assert verdicts["gain"] <= 1


def test_the_default_method_finds_no_effect_in_pure_noise():
    verdicts = false_gains.tally("uniform", "wavefront", 48, range(4))
    assert verdicts["gain"] == 0
    assert verdicts["no_effect"] >= 3


@pytest.mark.parametrize("budget", [24, None])
def test_a_peer_finds_no_effect_in_pure_noise(budget):
    assert false_gains.tally("gaussian", "codebook", budget, range(20))["no_effect"] >= 19


@pytest.mark.parametrize("clears_at", [20, 43, 44, 45, 46, 47])
def test_a_start_that_was_read_in_a_blockage_is_read_again(clears_at):
    world = random_bench("office", 0)
    start = world.best()
    worse = Probe(np.where(np.arange(256) < 24, 1 - start.states, start.states).astype(np.uint8))
    take, _ = reader(world, lambda number, dbm: dbm - 15 * (number < clears_at))
    outcome = search(world, take, 48, oracle(worse, True), start=start)
    assert outcome.probe is start
    assert outcome.gain_db == 0


@pytest.mark.parametrize("blocked", [range(20), range(44), range(46, 48), [44], [47]])
def test_a_blockage_does_not_enlarge_a_true_gain(blocked):
    world = random_bench("direct", 0)
    true_db = world.mean_power_dbm(world.best()) - world.mean_power_dbm(
        Problem(world.layout).first_probe
    )
    take, _ = reader(world, lambda number, dbm: dbm - 15 * (number in blocked))
    outcome = search(world, take, 48, oracle(world.best(), True))
    assert outcome.gain_db is None or outcome.gain_db < true_db + 1


@pytest.mark.parametrize(
    ("kind", "budget"),
    [("dominant", 32), ("dominant", None), ("fading", 48), ("outliers", 48), ("paper", 64)],
)
def test_a_true_gain_is_proved_though_it_is_small_or_the_link_is_noisy(kind, budget):
    errors_db = []
    for seed in range(10):
        world = random_paper_bench(seed) if kind == "paper" else random_bench(kind, seed)
        outcome = search(world, world.measure, budget, oracle(world.best(), True), seed)
        error_db = outcome.power_dbm - world.mean_power_dbm(world.best())
        errors_db.append(abs(error_db) if outcome.improved else np.inf)
    assert sorted(errors_db)[7] < (0.05 if kind == "dominant" else 1.5)


def test_the_gain_over_a_uniform_surface_is_measured_beside_the_answer():
    world = random_bench("direct", 2)
    uniform, best = Problem(world.layout).first_probe, world.best()
    start = Probe(np.where(np.arange(256) < 128, best.states, 0).astype(np.uint8))
    take, taken = reader(world)
    outcome = search(world, take, 48, oracle(best), start=start)
    true_db = world.mean_power_dbm(best) - world.mean_power_dbm(uniform)
    assert outcome.gain_over_uniform_db == pytest.approx(true_db, abs=1)
    assert outcome.gain_over_uniform_db > outcome.gain_db + 1
    assert 1 <= sum(map(uniform.same_as, taken)) <= 2
    assert "Against a uniform surface" in outcome_event(outcome).message
    assert search(world, take, 20, oracle(best), start=start).gain_over_uniform_db is None


def test_a_uniform_start_is_not_read_twice_over():
    world = random_bench("office", 0)
    take, taken = reader(world)
    outcome = search(world, take, 32, oracle(world.best()))
    assert outcome.gain_over_uniform_db == outcome.gain_db > 5
    assert sum(not probe.states.any() for probe in taken[1:]) <= 2


@pytest.mark.parametrize(
    ("budget", "surface_matters"), [(48, False), (48, None), (None, False), (48, True)]
)
def test_a_beam_on_the_direct_path_is_no_success(budget, surface_matters):
    verdicts = []
    for seed in range(5):
        world = random_bench(replace(KINDS["direct"], antennas=4), seed)
        world.attenuate(surface_db=200)
        states = np.random.default_rng(seed).integers(2, size=256, dtype=np.uint8)
        method = oracle(Probe(states, world.best().beam), surface_matters)
        outcome = search(world, world.measure, budget, method)
        assert outcome.verdict != "direct_only" or outcome_event(outcome).kind == "no_effect"
        verdicts.append(outcome.verdict)
    assert verdicts.count("gain") <= (2 if surface_matters else 0)
    assert verdicts.count("direct_only") >= 3


@pytest.mark.parametrize("cause", ["frozen", "max-hold", "stale", "stale by two"])
def test_an_instrument_that_does_not_follow_the_patterns_is_named(cause):
    causes = []
    for seed in range(5):
        world, seen = random_bench("direct", seed), []

        def disturb(number, dbm, seen=seen):
            seen.append(dbm)
            late = {"frozen": number, "stale": 1, "stale by two": 2}.get(cause)
            return max(seen) if late is None else seen[max(number - late, 0)]

        budget = 200 if "two" in cause else 64
        outcome = search(world, reader(world, disturb)[0], budget, oracle(world.best()), seed)
        assert not outcome.improved
        causes.append(outcome.cause)
    assert causes.count(cause.split()[0]) >= 3
    assert "irsctl check" in outcome_event(replace(outcome, cause=cause.split()[0])).message


@pytest.mark.parametrize("real", ["phase_free", "coherent"])
def test_a_random_phase_that_is_declared_coherent_is_named(real):
    named = 0
    for seed in range(5):
        world = random_bench("direct", seed)
        take = partial(world.measure, observation=real)
        outcome = search(world, take, 48, "random", observation="coherent")
        named += outcome.cause == "random-phase" and "phase_free" in outcome_event(outcome).message
    assert named >= 4 if real == "phase_free" else named == 0


def searching(world, readings, method, budget=500):
    problem = Problem(world.layout, budget=budget)
    acquisition = Acquisition(problem, np.random.default_rng(0), method)
    run(acquisition, world, readings)
    return acquisition


def run(acquisition, world, readings=1000):
    while not acquisition.done and acquisition.probes < readings:
        probe = acquisition.next_probe()
        acquisition.observe(probe, world.measure(probe))


def test_a_search_that_is_cut_short_keeps_its_best_reading_and_claims_no_gain():
    world = random_bench("office", 0)
    acquisition = searching(world, 30, "codebook")
    acquisition.estimator.estimate = lambda: 1 / 0
    outcome = acquisition.outcome()
    assert (outcome.verdict, outcome.improved, outcome.gain_db) == ("unverified", False, None)
    assert outcome.power_dbm == pytest.approx(acquisition.best_reading_dbm)
    assert "verify" in outcome_event(outcome).message


def test_a_search_that_is_concluded_verifies_with_a_few_readings():
    world = random_bench("chamber", 0)
    acquisition = searching(world, 40, oracle(world.best()))
    acquisition.conclude()
    run(acquisition, world)
    assert acquisition.probes <= 44
    assert acquisition.outcome().verdict == "gain"


def test_lost_readings_come_out_of_the_search():
    world = random_bench("chamber", 0)
    acquisition = searching(world, 27, oracle(world.best()), budget=32)
    acquisition.lose_reading()
    acquisition.lose_reading()
    assert acquisition.purpose == "verify"
    run(acquisition, world)
    assert (acquisition.probes, acquisition.outcome().verdict) == (32, "gain")


@pytest.mark.parametrize("fails_from", [None, 40])
def test_each_receiver_has_its_own_powers_and_one_that_fails_proves_nothing(fails_from):
    world = random_bench("office", 0, scoring=Scoring(("serve", "serve")))
    problem, last, numbers = problem_of(world, 48), [None, None], count()

    def take(probe):
        own = [world.measure(probe, receiver=n) for n in range(2)]
        if next(numbers) >= (fails_from or 99):
            return problem.combine(probe, [own[0], None], last)
        last[:] = own
        return problem.combine(probe, own)

    outcome = acquire(problem, take, np.random.default_rng(0), oracle(world.best()))
    assert outcome.verdict == ("unverified" if fails_from else "gain")
    truth = [world.mean_power_dbm(outcome.probe, n) for n in range(2)]
    assert outcome.levels.receivers_dbm == pytest.approx(truth, abs=3 if fails_from else 0.7)
    assert outcome.start_levels.served_dbm == min(outcome.start_levels.receivers_dbm)


@pytest.mark.parametrize(("t", "freedom"), [(-1, 2), (3, 2), (14, 2), (5, 4), (3, 19)])
def test_students_tail_agrees_with_scipy(t, freedom):
    tail = significance.student_tail(t, 1, freedom)
    assert tail == pytest.approx(scipy.stats.t.sf(t, freedom), rel=0.02)
