"""One bench through one kind of trial: nothing changes, the receiver jumps, or it drifts."""

from dataclasses import replace

import numpy as np

from irsctl.config.control import ControlConfig
from irsctl.core.arrays import Floats
from irsctl.core.units import from_db, to_db
from irsctl.estimate.base import Probe
from irsctl_sim.following.link import Link, azimuth_rad, beamwidth_rad, turned
from irsctl_sim.worlds.geometric import GeometricWorld
from irsctl_sim.worlds.kinds import KINDS, random_bench
from irsctl_sim.worlds.scoring import Scoring

Trial = dict[str, float]

LINKS = KINDS | {
    "deep-fading": replace(KINDS["direct"], rician_k=1),
    "deep-slow-fading": replace(KINDS["direct"], rician_k=1, fading_readings=20),
    "rayleigh": replace(KINDS["direct"], rician_k=0.01),
    "null": KINDS["office"],
    "three-users": KINDS["office"],
}
"""The kinds of bench, and some that only test tracking. `null` is held at a minimum, and
`three-users` serves the worst of three receivers, of which the first moves."""

GOOD_ENOUGH_DB = 1.5
MOST_RECOVERY_READINGS = 1000
_PUT_BACK_M = 0.02
_SCORE_EVERY = 20


def bench(kind: str, seed: int) -> GeometricWorld:
    scoring = Scoring(("serve", "serve", "serve")) if kind == "three-users" else Scoring()
    return random_bench(LINKS[kind], seed, scoring=scoring)


def start(kind: str, seed: int, config: ControlConfig) -> Link:
    if kind == "null":
        config = config.model_copy(update={"goal": "minimize"})
    return Link(bench(kind, seed), config, seed)


def static(kind: str, seed: int, config: ControlConfig, readings: int) -> Trial:
    link = start(kind, seed, config)
    world, last = link.world, link.controller.answer
    first_mw = power_mw = from_db(world.mean_power_dbm(last))
    total_mw = 0.0
    for _ in range(readings):
        if (probe := link.step()) is not last:
            last, power_mw = probe, from_db(world.mean_power_dbm(probe))
        total_mw += power_mw
    gain_db = to_db(total_mw / readings / first_mw)
    return _counts(link) | {"cost_db": gain_db if kind == "null" else -gain_db}


def jump(kind: str, seed: int, config: ControlConfig) -> Trial:
    """The receiver goes to a new place; later it is put back, to within a few centimetres."""
    link, rng = start(kind, seed, config), np.random.default_rng([seed, 2])
    world, home_m = link.world, link.world.receiver_m
    link.run(int(rng.integers(300, 600)))
    stale = link.controller.answer
    for _ in range(100):  # a place that the old pattern still serves would be no test
        world.place_receiver(world.random_spot(rng))
        if world.loss_db(stale) > GOOD_ENOUGH_DB:
            break
    away = _recovery(link)
    link.run(300)
    loss_db = link.loss_db()
    world.place_receiver(home_m + rng.normal(0, _PUT_BACK_M, 3))
    back = _recovery(link)
    recalled = int(link.events["recalled"] > 0)
    return {"away_readings": away, "loss_db": loss_db, "back_readings": back, "recalled": recalled}


def drift(
    kind: str, seed: int, config: ControlConfig, readings: int, readings_a_beamwidth: float
) -> Trial:
    """The receiver walks an arc around the surface, turning back at ±60°, from the first reading.

    The all-knowing controller has the best pattern at every moment, and never probes.
    """
    link = start(kind, seed, config)
    world, first = link.world, link.controller.answer
    way = -1.0 if azimuth_rad(world.receiver_m) > 0 else 1.0
    had, best, held = [], [], []
    for number in range(readings):
        if way * azimuth_rad(world.receiver_m) > np.deg2rad(60):
            way = -way
        world.place_receiver(_walked(world, way / readings_a_beamwidth))
        had.append(_power_mw(world, link.step()))
        if number % _SCORE_EVERY == min(_SCORE_EVERY, readings) // 2:
            best.append(_power_mw(world, world.best()))
            held.append(_power_mw(world, first))
    return _counts(link) | {
        "loss_db": to_db(float(np.mean(best) / np.mean(had))),
        "untracked_db": to_db(float(np.mean(best) / np.mean(held))),
    }


def _walked(world: GeometricWorld, beamwidths: float) -> Floats:
    return turned(world.receiver_m, beamwidths * beamwidth_rad(world))


def _power_mw(world: GeometricWorld, probe: Probe) -> float:
    return from_db(world.mean_power_dbm(probe))


def _recovery(link: Link) -> int:
    """Readings until the controller is tracking an answer that is good enough."""
    scored = None
    for readings in range(MOST_RECOVERY_READINGS):
        if link.controller.state == "tracking" and link.controller.answer is not scored:
            scored = link.controller.answer
            if link.loss_db() <= GOOD_ENOUGH_DB:
                return readings
        link.step()
    return MOST_RECOVERY_READINGS


def _counts(link: Link) -> Trial:
    return {
        "readings": link.readings,
        "probes": link.probes,
        "reacquisitions": link.reacquisitions,
        "changes": link.events["change"],
        "cpu_s": link.cpu_s,
    }
