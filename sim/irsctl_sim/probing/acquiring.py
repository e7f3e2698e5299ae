"""The controller's acquisition in any world, in this process and without devices."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from irsctl.control.acquisition import Acquisition, Outcome
from irsctl.core.objective import Objective, Role
from irsctl.devices import Observation, Reading
from irsctl.estimate.base import Probe, Problem, ReceiverSpec
from irsctl.estimate.methods import DEFAULT_METHOD, Method
from irsctl_sim.worlds.base import World


@dataclass(frozen=True)
class Run:
    world: World
    outcome: Outcome
    answer: Probe
    """What the default method leaves on the devices. For a peer, its own answer, whether or not
    the readings that verify could prove its gain."""
    cpu_s: float
    """The controller's own computing."""

    @property
    def loss_db(self) -> float:
        return self.world.loss_db(self.answer)


def problem_of(
    world: World,
    budget: int | None = None,
    observation: Observation = "power",
    *,
    noise_given: bool = False,
) -> Problem:
    """What a config for this world would tell the controller."""
    noise_dbm, scoring = world.noise_dbm if noise_given else None, world.scoring
    if scoring.roles == ("serve",) and not world.frequencies_hz:
        return Problem(
            world.layout, observation, world.antennas, budget=budget, noise_dbm=noise_dbm
        )
    points = len(world.frequencies_hz) or 1
    roles = tuple(Role(avoid=role == "avoid", frequencies=points) for role in scoring.roles)
    return Problem(
        world.layout,
        antennas=world.antennas,
        budget=budget,
        receivers=tuple(
            ReceiverSpec(name, observation, world.frequencies_hz, noise_dbm)
            for name in scoring.names
        ),
        objective=Objective(roles, scoring.across_receivers, scoring.across_band),
    )


def read(world: World, problem: Problem, probe: Probe) -> Reading:
    """Every receiver's reading, as the one that a method is told."""
    kinds = [spec.observation for spec in problem.receivers] or [problem.observation]
    return problem.combine(probe, [world.measure(probe, kind, n) for n, kind in enumerate(kinds)])


def acquire(
    world: World,
    problem: Problem,
    seed: int,
    method: Method = DEFAULT_METHOD,
    *,
    score_only: bool = False,
    on_reading: Callable[[Acquisition], None] = lambda acquisition: None,
) -> Run:
    """A whole acquisition, in which every reading counts.

    With `score_only`, the method is told of one receiver, whose power is the score.
    """
    told = Problem(world.layout, antennas=world.antennas, budget=problem.budget)
    began = time.process_time()
    acquisition = Acquisition(told if score_only else problem, np.random.default_rng(seed), method)
    while not acquisition.done:
        probe = acquisition.next_probe()
        paused = time.process_time()
        reading = read(world, problem, probe)
        began += time.process_time() - paused
        acquisition.observe(probe, Reading(reading.power_dbm) if score_only else reading)
        paused = time.process_time()
        on_reading(acquisition)
        began += time.process_time() - paused
    outcome = acquisition.outcome()
    answer = outcome.probe if method == DEFAULT_METHOD else outcome.candidate or outcome.probe
    return Run(world, outcome, answer, time.process_time() - began)
