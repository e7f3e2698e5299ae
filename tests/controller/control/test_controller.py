import copy
import json

import numpy as np
import pytest

from irsctl.config.control import ControlConfig
from irsctl.config.reading import validate
from irsctl.control.controller import Controller
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.estimate.base import Probe, Problem
from tracking_kit import board, jump, link_on, surface


def controller_for(layout, memory=None, antennas=1, **control):
    config = ControlConfig(**{"probes": 48} | control)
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


@pytest.mark.parametrize("moved", [False, True])
def test_a_restart_searches_only_if_the_link_has_changed(moved):
    link = link_on("office")
    link.controller = controller_for(link.world.layout, link.controller.memory())
    if moved:
        jump(link)
    link.run(300)
    assert link.reacquisitions == moved
    assert link.loss_db() < 1.5


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda m: m.update(version=2), "version 2"),
        (lambda m: m.update(goal="minimize"), "goal"),
        (lambda m: m.update(places=[]), "damaged at places"),
        (lambda m: m.pop("fading"), "damaged at fading"),
        (lambda m: m["places"][0].update(power_dbm=None), "damaged"),
        (lambda m: m["places"][0]["states"].pop(), "does not fit this surface"),
        (lambda m: m["places"][0].update(states=[2] * 256), "does not fit this surface"),
        (lambda m: m["places"][0]["estimate"]["cascade"].pop(), "does not fit this surface"),
        (lambda m: m["places"][0]["beam"].append([0, 0]), "does not fit this transmitter"),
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


def test_reacquiring_keeps_the_answer_until_there_is_a_new_one():
    link = link_on("office", max_probe_share=0.0, probes=80)
    controller, answer, revision = link.controller, link.controller.answer, link.controller.revision
    jump(link)
    controller.reacquire()
    while controller.state == "acquiring":
        assert controller.answer is answer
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
