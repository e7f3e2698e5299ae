"""Small benches for the tests of the peers and of tracking."""

from copy import deepcopy
from dataclasses import replace
from functools import wraps
from inspect import signature

import numpy as np

from irsctl.config.control import ControlConfig
from irsctl.core.layout import Layout, Tile
from irsctl_sim.following.link import Link, beamwidth_rad, turned
from irsctl_sim.following.trials import LINKS
from irsctl_sim.worlds.kinds import CARRIER_HZ, random_bench

_MEMORIES = {}


def board(levels, side=8, origin_m=(0.0, 0.0)):
    states = tuple(np.exp(2j * np.pi * np.arange(levels) / levels).tolist())
    return Tile(side, side, (0.025, 0.025), states, origin_m)


def surface(*tiles):
    return Layout(tiles, CARRIER_HZ)


def link_on(kind, seed=0, *, layout=None, antennas=1, observation="power", **control):
    """A link after its first search, which is made once for all the tests that ask for it."""
    world = random_bench(replace(LINKS[kind], antennas=antennas), seed, layout)
    config = ControlConfig(**{"probes": 64} | control)
    key = (kind, seed, layout, antennas, observation, config.goal, config.method, config.probes)
    if key not in _MEMORIES:
        _MEMORIES[key] = Link(deepcopy(world), config, seed, observation).controller.memory()
    return Link(world, config, seed, observation, memory=_MEMORIES[key])


def on_most_seeds(test):
    """Runs a test with `seed` 0, 1 and 2, and passes where the median run does: two of three."""

    @wraps(test)
    def run(**arguments):
        failures = []
        for seed in range(3):
            try:
                test(seed=seed, **arguments)
            except AssertionError as failure:
                failures.append(failure)
            if len(failures) == 2:
                raise failures[0]
            if seed == 1 and not failures:
                return

    others = [p for p in signature(test).parameters.values() if p.name != "seed"]
    run.__signature__ = signature(test).replace(parameters=others)
    return run


def move(link, beamwidths):
    world = link.world
    world.place_receiver(turned(world.receiver_m, beamwidths * beamwidth_rad(world)))


def walk(link, beamwidths, readings):
    """Move steadily toward broadside. Returns the probe that each reading had."""
    way = -np.sign(link.world.receiver_m[0])
    probes = []
    for _ in range(readings):
        move(link, way * beamwidths / readings)
        probes.append(link.step())
    return probes


def jump(link):
    """To the other side of the room. Returns where the receiver was."""
    home_m = link.world.receiver_m
    link.world.place_receiver(turned(home_m, -np.sign(home_m[0]) * 0.7))
    return home_m
