"""Blockages and outages under the controller."""

from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from irsctl.config.control import ControlConfig
from irsctl.control.controller import Controller
from irsctl_sim.following.interruptions import interrupted
from irsctl_sim.following.link import Link
from irsctl_sim.worlds.kinds import random_bench
from tracking_kit import jump, link_on, on_most_seeds

OFF_DB = 200


@contextmanager
def down(link, by_db):
    link.world.attenuate(direct_db=by_db, surface_db=by_db)
    yield
    link.world.attenuate(direct_db=-by_db, surface_db=-by_db)


def settled(kind, seed=0, **control):
    link = link_on(kind, seed, **control)
    link.run(300)
    link.reset_counts()
    return link


def readings_to_notice_a_jump(link):
    link.reset_counts()
    jump(link)
    while not link.events["change"] and link.readings < 200:
        link.step()
    return link.readings


@pytest.mark.parametrize("name", ["blockages", "shallow-blockages", "surface-blockages", "outages"])
@on_most_seeds
def test_the_board_is_near_its_best_whenever_the_link_is_clear(name, seed):
    trial = interrupted("office", seed, ControlConfig(method="codebook", probes=160), name)
    assert trial["clear_share"] > 0.9


@on_most_seeds
def test_a_passing_blockage_starts_no_search(seed):
    link = settled("office", seed)
    answer = link.controller.answer
    with down(link, 15):
        link.run(30)
        assert link.controller.power_dbm == pytest.approx(link.world.mean_power_dbm(answer), abs=2)
    link.run(30)
    assert link.events == {"change": 1, "blocked": 1, "restored": 1}
    assert link.controller.answer is answer


@on_most_seeds
def test_a_silent_transmitter_does_not_cost_the_answer(seed):
    link = settled("office", seed, probes=None)
    answer, places = link.controller.answer, link.controller.memory()["places"]
    with down(link, OFF_DB):
        link.run(60)
    link.run(20)
    assert (link.controller.state, link.controller.answer) == ("tracking", answer)
    assert link.controller.memory()["places"] == places


def test_a_long_outage_is_no_signal_and_teaches_nothing():
    link = settled("office", method="codebook")
    controller, memory, retries = link.controller, link.controller.memory(), []
    with down(link, OFF_DB):
        link.run(40)
        for number in range(20_000):
            assert (controller.state, controller.power_dbm) == ("no_signal", None)
            link.step()
            retries += [number] * (link.events["retrying"] - len(retries))
    waits = np.diff(retries)
    assert len(waits) >= 4
    assert all(later > 1.4 * wait for wait, later in pairwise(waits))
    assert link.events["no_signal"] == 1
    assert controller.memory()["places"] == memory["places"]
    assert controller.memory()["fading"]["counts"][0] < memory["fading"]["counts"][0] + 20
    link.run(100)
    assert controller.state == "tracking"
    assert readings_to_notice_a_jump(link) <= 12


@pytest.mark.parametrize("length", [4, 7])
@on_most_seeds
def test_short_blockages_are_not_learned_as_fading(length, seed):
    link = settled("office", seed, method="codebook")
    for _ in range(20):
        with down(link, 15):
            link.run(length)
        link.run(59)
    assert readings_to_notice_a_jump(link) <= 12


@on_most_seeds
def test_a_receiver_that_moved_during_an_outage_is_found(seed):
    link = settled("office", seed)
    with down(link, OFF_DB):
        link.run(100)
        jump(link)
    link.run(300)
    assert link.controller.state == "tracking"
    assert link.loss_db() < 1.5


@on_most_seeds
def test_a_surface_that_was_blocked_in_the_first_search_is_tried_again(seed):
    world = random_bench("direct", seed)
    world.attenuate(surface_db=60)
    link = Link(world, ControlConfig(probes=64), seed)
    link.run(50)
    assert link.controller.state == "tracking"
    assert link.controller.outcome.verdict == "no_effect"
    world.attenuate(surface_db=-60)
    link.run(300)
    assert link.loss_db() < 1


@on_most_seeds
def test_a_link_that_stays_weaker_becomes_the_norm(seed):
    link = settled("office", seed)
    answer = link.controller.answer
    with down(link, 8):
        link.run(3000)
        stored_dbm = link.controller.memory()["places"][0]["power_dbm"]
        assert stored_dbm == pytest.approx(link.world.mean_power_dbm(answer), abs=1)
    assert link.reacquisitions + link.events["retrying"] <= 2
    assert link.loss_db() < 1


def test_every_change_that_is_reported_is_a_large_one():
    link, rng = settled("fading", method="codebook"), np.random.default_rng(0)
    controller, world, messages = link.controller, link.world, []
    for _ in range(40):
        for by_db, readings in ((rng.uniform(2, 20), rng.integers(2, 40)), (0, rng.integers(200))):
            with down(link, by_db):
                for _ in range(readings):
                    probe = controller.next_probe()
                    messages += [e.message for e in controller.observe(probe, world.measure(probe))]
    words = [message.split() for message in messages if "more than fading" in message]
    assert len(words) > 20
    assert min(abs(float(w[4]) - float(w[6])) for w in words) > 0.5


def test_a_restart_during_an_outage_keeps_the_answer():
    link = settled("office")
    answer, memory = link.controller.answer, link.controller.memory()
    link.controller = Controller(link.problem, ControlConfig(), np.random.default_rng(0), memory)
    with down(link, OFF_DB):
        link.run(100)
        assert link.controller.state == "no_signal"
    link.run(20)
    assert link.controller.state == "tracking"
    assert link.controller.answer.same_as(answer)


def test_a_search_that_is_asked_for_during_an_outage_keeps_the_answer():
    link = settled("office", method="codebook")
    places = link.controller.memory()["places"]
    with down(link, OFF_DB):
        link.run(60)
        link.controller.reacquire()
        link.run(100)
        assert link.controller.state == "no_signal"
    link.run(20)
    assert (link.controller.state, link.controller.memory()["places"]) == ("tracking", places)


def test_a_first_search_at_the_stated_noise_is_no_signal():
    link = link_on("office", method="codebook")
    problem = replace(link.problem, noise_dbm=link.world.noise_dbm)
    link.controller = Controller(problem, ControlConfig(probes=64), np.random.default_rng(0))
    with down(link, OFF_DB):
        link.run(100)
        assert link.controller.state == "no_signal"
    link.run(400)
    assert link.controller.state == "tracking"
    assert link.loss_db() < 3


@on_most_seeds
def test_an_outage_leaves_a_shallow_null_alone(seed):
    link = settled("dominant", seed, goal="minimize")
    answer = link.controller.answer
    with down(link, OFF_DB):
        link.run(2000)
    link.run(100)
    assert (link.controller.answer, link.reacquisitions, link.probes) == (answer, 0, 0)
