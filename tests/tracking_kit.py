"""Small benches for the tests of the peers and of tracking."""

from dataclasses import replace

import numpy as np

from irsctl.config.control import ControlConfig
from irsctl.core.layout import Layout, Tile
from irsctl_sim.following.link import Link, beamwidth_rad, turned
from irsctl_sim.following.trials import LINKS
from irsctl_sim.worlds.kinds import CARRIER_HZ, random_bench


def board(levels, side=8, origin_m=(0.0, 0.0)):
    states = tuple(np.exp(2j * np.pi * np.arange(levels) / levels).tolist())
    return Tile(side, side, (0.025, 0.025), states, origin_m)


def surface(*tiles):
    return Layout(tiles, CARRIER_HZ)


def link_on(kind, seed=0, *, layout=None, antennas=1, observation="power", **control):
    world = random_bench(replace(LINKS[kind], antennas=antennas), seed, layout)
    return Link(world, ControlConfig(**{"probes": 48} | control), seed, observation)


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
