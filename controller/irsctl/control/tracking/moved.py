"""Where only some of several receivers have moved, only their links are learned again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irsctl.control.levels import Levels
from irsctl.core.board import Board
from irsctl.core.solver import solve_links
from irsctl.core.statistics import Statistics
from irsctl.core.units import to_db
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.estimate.methods import Factory

_SAME_DB = 1.5
"""A receiver that reads this near to its link's prediction has stayed: a model is good to 0.5 dB,
and a few readings to about as much."""


def moved_receivers(problem: Problem, known: Estimate, answer: Probe, now: Levels) -> list[int]:
    """Those that no longer read as `known` predicts. Empty unless the others can be kept."""
    objective = problem.scoring
    modelled = len(known.receivers) > 1 and len(known.links) == objective.links
    # A null, or a beam, needs every link better known than an old estimate has it.
    if known.board is None or not modelled or objective.avoided.any() or problem.antennas > 1:
        return []
    reflections = known.board.reflections(answer.states)
    powers_mw = np.array([link.mean_power_mw(reflections, answer.beam) for link in known.links])
    pairs = zip(objective.levels_mw(powers_mw).tolist(), now.receivers_dbm, strict=True)
    moved = [
        n for n, (mw, dbm) in enumerate(pairs) if dbm is None or abs(dbm - to_db(mw)) > _SAME_DB
    ]
    return moved if len(moved) < len(known.receivers) else []


class MovedOnly:
    """A method that runs another on the `moved` receivers, and keeps the prior's other links."""

    def __init__(
        self, method: Factory, moved: Sequence[int], problem: Problem, rng: np.random.Generator
    ) -> None:
        assert problem.prior is not None
        self._whole, self._known, self._moved = problem, problem.prior, moved
        priors = tuple(self._known.receivers[number] for number in moved)
        roles = tuple(problem.scoring.receivers[number] for number in moved)
        self._part = replace(
            problem,
            receivers=tuple(problem.receivers[number] for number in moved),
            objective=replace(problem.scoring, receivers=roles),
            prior=priors[0] if len(priors) == 1 else Estimate(receivers=priors),
        )
        self._inner = method(self._part, rng)

    @property
    def finished(self) -> bool:
        return self._inner.finished

    def next_probe(self) -> Probe:
        return self._inner.next_probe()

    def observe(self, probe: Probe, reading: Reading) -> None:
        assert reading.receivers is not None
        own = [reading.receivers[number] for number in self._moved]
        self._inner.observe(probe, self._part.combine(probe, own))

    def best(self) -> Probe:
        estimate = self.estimate()
        if estimate.board is None or not estimate.links:
            return self._whole.first_probe
        design = solve_links(estimate.board, estimate.links, self._whole.scoring)
        return Probe(design.pattern, design.beam)

    def estimate(self) -> Estimate:
        new, board = self._inner.estimate(), self._known.board
        if board is None or new.board is None or len(new.links) != self._part.scoring.links:
            return Estimate(surface_matters=new.surface_matters)
        links = new.links
        if new.board.coupling.imag * board.coupling.imag < 0:
            links = tuple(_mirrored(link, board) for link in links)
        receivers = list(self._known.receivers)
        news = zip(self._moved, new.receivers or (new,), self._part.scoring.slices, strict=True)
        for number, own, part in news:
            receivers[number] = replace(
                own, board=board, links=links[part], cascade=None, direct=None
            )
        losses = [own.expected_loss_db for own in receivers]
        return replace(
            self._known,
            surface_matters=new.surface_matters,
            links=tuple(link for own in receivers for link in own.links),
            expected_loss_db=None if None in losses else max(loss or 0.0 for loss in losses),
            receivers=tuple(receivers),
        )


def _mirrored(link: Statistics, board: Board) -> Statistics:
    """The link that gives the same powers on a two-state board of the conjugate coupling."""
    table, mean = board.layout.state_table, board.layout.mean_reflections
    if table.shape[1] != 2:
        return link
    cascade = link.cascade.conj() * np.exp(-2j * np.angle(table[:, 1:] - table[:, :1]))
    direct = link.mean_channel(mean).conj() - mean @ cascade
    return Statistics(cascade, direct, link.scatter, link.surface_scatter, link.noise_mw)
