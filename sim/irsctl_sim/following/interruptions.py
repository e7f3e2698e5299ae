"""Blockages and outages: the link goes down and comes back, and the room stays as it was."""

from dataclasses import dataclass

import numpy as np

from irsctl.config.control import ControlConfig
from irsctl_sim.following.link import Link
from irsctl_sim.following.trials import Trial, bench
from irsctl_sim.worlds.geometric import GeometricWorld

WITHIN_DB = 2.0
_OFF_DB = 200.0


@dataclass(frozen=True)
class Interruption:
    surface_db: float
    direct_db: float
    down_readings: int
    clear_readings: int = 500
    """After each."""
    repeats: int = 1
    from_the_start: bool = False
    """The first search is made while the link is down."""

    def apply(self, world: GeometricWorld, sign: int = 1) -> None:
        world.attenuate(direct_db=sign * self.direct_db, surface_db=sign * self.surface_db)


INTERRUPTIONS = {
    "blockage": Interruption(15, 15, 30),
    "blockages": Interruption(15, 15, 30, 220, repeats=10),
    "shallow-blockages": Interruption(5, 5, 30, 220, repeats=10),
    "surface-blockages": Interruption(30, 0, 30, 220, repeats=10),
    "long-blockage": Interruption(15, 15, 1500),
    "outage": Interruption(_OFF_DB, _OFF_DB, 60),
    "outages": Interruption(_OFF_DB, _OFF_DB, 60, 340, repeats=6),
    "long-outage": Interruption(_OFF_DB, _OFF_DB, 3000),
    "blocked-first-search": Interruption(60, 0, 50, 5000, from_the_start=True),
}


def interrupted(kind: str, seed: int, config: ControlConfig, name: str) -> Trial:
    """Scores whatever is on the board while the link is clear, probes included."""
    how, world = INTERRUPTIONS[name], bench(kind, seed)
    least_db = world.score_db(world.best()) - WITHIN_DB
    if how.from_the_start:
        how.apply(world)
    link = Link(world, config, seed)
    if not how.from_the_start:
        link.run(int(np.random.default_rng([seed, 2]).integers(200, 400)))
        link.reset_counts()
    good = no_signal = 0
    for _ in range(how.repeats):
        if not how.from_the_start:
            how.apply(world)
        for _ in range(how.down_readings):
            link.step()
            no_signal += link.controller.state == "no_signal"
        how.apply(world, -1)
        last, is_good = None, False
        for _ in range(how.clear_readings):
            if (probe := link.step()) is not last:
                last, is_good = probe, world.score_db(probe) >= least_db
            good += is_good
    return {
        "clear_share": good / how.clear_readings / how.repeats,
        "no_signal_share": no_signal / how.down_readings / how.repeats,
        "searches": link.reacquisitions + link.events["retrying"],
        "loss_db": link.loss_db(),
    }
