import copy
import json
from dataclasses import replace

import numpy as np
import pytest

from irsctl.config.control import ControlConfig
from irsctl.config.reading import validate
from irsctl.control.controller import Controller
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.estimate.base import Probe, Problem
from irsctl.estimate.figures import link_figures
from irsctl.estimate.peers.best_of_random import BestOfRandom
from irsctl_sim.following.link import Link
from irsctl_sim.worlds.kinds import KINDS, random_bench
from irsctl_sim.worlds.scoring import Scoring
from tracking_kit import board, jump, link_on, on_most_seeds, surface


def controller_for(layout, memory=None, antennas=1, **control):
    config = ControlConfig(**{"probes": 64} | control)
    return Controller(Problem(layout, antennas=antennas), config, np.random.default_rng(0), memory)


@pytest.fixture(scope="module")
def remembered():
    link = link_on("office")
    link.run(300)
    return link.world.layout, json.loads(json.dumps(link.controller.memory(), allow_nan=False))


def test_before_a_first_answer():
    controller = controller_for(surface(board(2)))
    assert (controller.state, controller.purpose) == ("acquiring", "baseline")
    assert controller.memory() is controller.power_dbm is None
    assert not controller.answer.states.any()


def test_memory_survives_json(remembered):
    layout, memory = remembered
    controller = controller_for(layout, memory)
    assert (controller.state, controller.purpose) == ("tracking", "watch")
    assert controller.next_probe().states.tolist() == memory["places"][0]["states"]
    assert controller.estimate.cascade.shape == (256,)
    assert controller.memory() == memory
    assert controller.power_dbm is None
    controller.observe(controller.next_probe(), Reading(-70.0))
    assert controller.power_dbm == pytest.approx(-70)


def test_the_statistics_are_the_same_after_a_restart():
    link = Link(
        random_bench(replace(KINDS["direct"], antennas=2), 0),
        ControlConfig(probes=48),
        0,
        "coherent",
    )
    before = link.controller
    stored = json.loads(json.dumps(before.memory()))
    after = Controller(link.problem, ControlConfig(), np.random.default_rng(0), stored)
    figures = [link_figures(c.estimate, c.answer, noise_dbm=-80) for c in (before, after)]
    assert figures[0]["surface_dbm"] is not None
    for key, value in figures[0].items():
        assert figures[1][key] == pytest.approx(value, abs=1e-4), key


def test_memory_of_version_1_gains_its_link(remembered):
    layout, memory = remembered[0], copy.deepcopy(remembered[1]) | {"version": 1}
    for key in ("board", "links", "receivers", "expected_loss_db", "direct_is_seen"):
        del memory["places"][0]["estimate"][key]
    memory["places"][0]["estimate"]["rician_k"] = 340.0
    old, new = controller_for(layout, memory), controller_for(*remembered)
    figures = [link_figures(c.estimate, c.answer) for c in (old, new)]
    assert figures[0]["surface_dbm"] == pytest.approx(figures[1]["surface_dbm"], abs=0.5)
    assert figures[0]["rician_k"] is None
    assert old.answer.same_as(new.answer)
    assert old.memory()["version"] == 2


def test_a_plug_in_does_the_searching():
    world = random_bench("office", 0)

    class Knowing(BestOfRandom):
        def best(self):
            return world.best()

    link = Link(world, ControlConfig(probes=24), 0, method=Knowing)
    assert link.controller.answer.same_as(world.best())
    assert link.controller.outcome.gain_db > 5


def two_users(method="wavefront", seed=0):
    world = random_bench("office", seed, scoring=Scoring(("serve", "serve")))
    link = Link(world, ControlConfig(probes=64, method=method), seed)
    link.run(100)
    return world, link, link.controller


def test_each_receiver_has_its_own_power_and_keeps_its_estimate():
    world, link, controller = two_users()
    truth = [world.mean_power_dbm(controller.answer, n) for n in range(2)]
    assert controller.levels.receivers_dbm == pytest.approx(truth, abs=1)
    assert controller.power_dbm == min(controller.levels.receivers_dbm)
    assert controller.start_levels.score_db < controller.levels.score_db - 3
    stored = json.loads(json.dumps(controller.memory()))
    again = Controller(link.problem, ControlConfig(), np.random.default_rng(0), stored)
    assert again.memory() == stored
    links = [[len(own.links) for own in c.estimate.receivers] for c in (controller, again)]
    assert links[0] == links[1]


@on_most_seeds
def test_when_one_receiver_jumps_the_other_keeps_its_link(seed):
    _, link, controller = two_users(seed=seed)
    kept = controller.estimate.links[1]
    jump(link)
    link.run(100)
    assert link.reacquisitions == 1
    assert controller.estimate.links[1] is kept
    assert link.loss_db() < 2


def test_a_receiver_that_fails_does_not_cost_the_answer():
    world, link, controller = two_users("codebook")
    controller.reacquire()
    link.run(5)
    answer, memory = controller.answer, controller.memory()
    last = [Reading(-90.0)] * 2
    for number in range(300):
        probe = controller.next_probe()
        assert number == 0 or (probe is answer and controller.purpose == "watch")
        reading = link.problem.combine(probe, [world.measure(probe), None], last)
        assert controller.observe(probe, reading) == []
    assert controller.memory() == memory
    assert controller.power_dbm is controller.levels.receivers_dbm[1] is None
    assert controller.levels.receivers_dbm[0] == pytest.approx(world.mean_power_dbm(answer), abs=1)
    link.run(100)
    assert controller.state == "tracking"


@pytest.mark.parametrize("moved", [False, True])
@on_most_seeds
def test_a_restart_searches_only_if_the_link_has_changed(moved, seed):
    link = link_on("office", seed)
    link.controller = controller_for(link.world.layout, link.controller.memory())
    if moved:
        jump(link)
    link.run(300)
    assert link.reacquisitions == moved
    assert link.loss_db() < 1.5


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda m: m.update(version=3), "version 3"),
        (lambda m: m.update(goal="minimize"), "goal"),
        (lambda m: m.update(places=[]), "damaged at places"),
        (lambda m: m.pop("fading"), "damaged at fading"),
        (lambda m: m["places"][0].update(power_dbm=None), "damaged"),
        (lambda m: m["places"][0]["states"].pop(), "does not fit this surface"),
        (lambda m: m["places"][0].update(states=[2] * 256), "does not fit this surface"),
        (lambda m: m["places"][0]["estimate"]["cascade"].pop(), "does not fit this surface"),
        (lambda m: m["places"][0]["beam"].append([0, 0]), "does not fit this transmitter"),
        (lambda m: m["places"][0]["estimate"]["links"][0].update(cascade="AAAA"), "at a link"),
        (lambda m: m["places"][0]["estimate"]["links"][0].update(cascade="?"), "at a link"),
        (lambda m: (links := m["places"][0]["estimate"]["links"]).extend(links), "receivers"),
    ],
)
def test_memory_that_cannot_be_used_is_refused(remembered, damage, complaint):
    layout, memory = remembered[0], copy.deepcopy(remembered[1])
    damage(memory)
    with pytest.raises(ValueError, match=complaint):
        controller_for(layout, memory)


def test_unobserved_and_foreign_probes_do_no_harm(remembered):
    controller = controller_for(*remembered)
    asked, power_dbm = controller.next_probe(), controller.power_dbm
    for _ in range(100):
        assert controller.next_probe() is asked
        assert controller.observe(Probe(1 - asked.states), Reading(power_dbm=-90)) == []
    assert (controller.state, controller.power_dbm) == ("tracking", power_dbm)


@on_most_seeds
def test_reacquiring_keeps_the_answer_until_there_is_a_new_one(seed):
    link = link_on("office", seed, max_probe_share=0.0)
    controller, answer, revision = link.controller, link.controller.answer, link.controller.revision
    jump(link)
    controller.reacquire()
    while controller.state == "acquiring":
        assert controller.answer is answer
        assert controller.power_dbm is None
        link.step()
    assert controller.revision > revision
    assert link.loss_db() < 1.5


@pytest.mark.parametrize("goal", ["maximize", "minimize"])
@pytest.mark.parametrize("method", ["wavefront", "greedy-lines"])
def test_readings_that_are_constant_or_absurd_raise_nothing(method, goal):
    controller = controller_for(surface(board(2)), method=method, goal=goal, probes=16)
    for power_dbm in (-60, -61, -300, -60, 100, -60):
        for _ in range(120):
            controller.observe(controller.next_probe(), Reading(power_dbm=power_dbm))
    stored = json.loads(json.dumps(controller.memory(), allow_nan=False))
    assert controller_for(surface(board(2)), stored, goal=goal).state == "tracking"


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        ({"method": "codebok"}, "Did you mean 'codebook'"),
        ({"probes": 0}, "'probes' is 0"),
        ({"probes": True}, "'probes' is True"),
        ({"max_probe_share": 10}, "less than or equal to 1"),
        ({"max_probe_shar": 0.1}, "Did you mean 'max_probe_share'"),
    ],
)
def test_mistakes_in_the_control_table_are_named(table, complaint):
    with pytest.raises(InputError, match=complaint):
        validate(ControlConfig, table, "bench.toml")
