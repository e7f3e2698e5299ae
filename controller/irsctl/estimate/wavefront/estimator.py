"""The default method: readings in, statistics out, and the core solver's design as the answer."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from irsctl.core.board import Board
from irsctl.core.design import Design
from irsctl.core.solver import beamed, solve_links
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe, Problem, ReceiverSpec
from irsctl.estimate.wavefront.likelihood import likelihood_of
from irsctl.estimate.wavefront.link import LinkModel
from irsctl.estimate.wavefront.nulling import NullSearch
from irsctl.estimate.wavefront.receiver import ReceiverModel
from irsctl.estimate.wavefront.report import under

_NULL_SHARE, _MOST_FOR_NULL = 1 / 3, 48
"""Of a budget is kept for deepening a null, whose leak halves every few probes."""
_STALLED = 32
"""Probes without a deeper null, after which the search ends."""
_CASCADE_ERROR, _ERROR_A_DB = 0.06, 0.4
"""Of an element's power: what a model is off by at least, and for each decibel of expected loss."""
_BLAS = ThreadpoolController()


def _one_thread() -> Any:
    """On matrices this small, BLAS threads only wait for each other."""
    return _BLAS.limit(limits=1)


class _Solution(NamedTuple):
    board: Board
    receivers: list[Estimate]
    design: Design


class WavefrontEstimator:
    """Every link learns from every probe, and the links take turns to choose the next one."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self._problem, self._rng, self._objective = problem, rng, problem.scoring
        specs = problem.receivers or (
            ReceiverSpec(observation=problem.observation, noise_dbm=problem.noise_dbm),
        )
        # Where nobody is served, turning the beam away is a null that the surface did not make.
        # A coherent receiver is left free to, since it sees what that does.
        coherent = all(spec.observation == "coherent" for spec in specs)
        self._beam = (
            problem.first_probe.beam if self._objective.avoided.all() and not coherent else None
        )
        priors: tuple[Estimate | None, ...] = (problem.prior,) * len(specs)
        if problem.prior and len(problem.prior.receivers) == len(specs):
            priors = problem.prior.receivers
        self._receivers = [
            ReceiverModel(problem, spec, prior, rng, self._beam is not None)
            for spec, prior in zip(specs, priors, strict=True)
        ]
        self.tolerates_lag = not self._objective.avoided.any()
        """Whether a probe may be asked for before the last one's reading is told."""
        self._count = self._turn = 0
        self._null: tuple[NullSearch, _Solution] | None = None
        self._solved: _Solution | None = None

    @property
    def finished(self) -> bool:
        if self._null is not None:
            return self._null[0].since_better >= _STALLED
        with _one_thread():
            done = all(link.finished for link in self._links)
            return done and not (self._objective.avoided.any() and self._surface_matters())

    def next_probe(self) -> Probe:
        with _one_thread():
            if self._null is None and self._null_is_due():
                self._start_null()
            if self._null is not None:
                return Probe(self._null[0].next_pattern(), self._null[1].design.beam)
            return self._whose_turn().next_probe()

    def observe(self, probe: Probe, reading: Reading) -> None:
        readings = reading.receivers or (reading,)
        values = [
            None if own is None else receiver.values(probe, own)
            for receiver, own in zip(self._receivers, readings, strict=True)
        ]
        self._count += 1
        if self._null is not None:
            self._observe_null(probe, values)
            return
        self._solved = None
        for receiver, own_values in zip(self._receivers, values, strict=True):
            if own_values is not None:
                receiver.add(probe, own_values)

    def best(self) -> Probe:
        if self._null is not None:
            return Probe(self._null[0].best, self._null[1].design.beam)
        if (solution := self._solution()) is None:
            return self._problem.first_probe
        return Probe(solution.design.pattern, solution.design.beam)

    def estimate(self) -> Estimate:
        if (solution := self._solution()) is None:
            return Estimate()
        best = self.best()
        each = [
            under(estimate, best, receiver.spec.noise_dbm)
            for estimate, receiver in zip(solution.receivers, self._receivers, strict=True)
        ]
        losses = [estimate.expected_loss_db for estimate in each]
        # A link's own figure is for its peak. Nothing says how deep a null could have been.
        if self._objective.avoided.any():
            each = [replace(estimate, expected_loss_db=None) for estimate in each]
        if len(each) == 1:
            return each[0]
        known = None not in losses and not self._objective.avoided.any()
        return Estimate(
            coupling=solution.board.coupling,
            structured=all(estimate.structured for estimate in each),
            surface_matters=any(estimate.surface_matters for estimate in each),
            board=solution.board,
            links=tuple(link for estimate in each for link in estimate.links),
            expected_loss_db=max(loss or 0.0 for loss in losses) if known else None,
            receivers=tuple(each),
        )

    @property
    def _unchanged(self) -> list[ReceiverModel]:
        """After one receiver has moved, the others need not be learned again. Where none seems
        to have, the search was asked for, and learns them all."""
        unchanged = [receiver for receiver in self._receivers if receiver.prior_holds]
        return unchanged if len(unchanged) < len(self._receivers) else []

    @property
    def _links(self) -> list[LinkModel]:
        """Those that are being learned."""
        unchanged = self._unchanged
        return [link for each in self._receivers if each not in unchanged for link in each.links]

    def _whose_turn(self) -> LinkModel:
        links = self._links
        if len(links) > 1:
            links = [link for link in links if not link.finished] or links
        self._turn += 1
        return links[self._turn % len(links)]

    def _surface_matters(self) -> bool:
        return any(
            link.posterior is not None and link.selection.surface_matters for link in self._links
        )

    def _solution(self) -> _Solution | None:
        """Given every reading before the null search; None while they are too few."""
        if self._solved is None:
            with _one_thread():
                self._solved = self._solve()
        return self._solved

    def _solve(self) -> _Solution | None:
        known = {receiver: receiver.prior for receiver in self._unchanged if receiver.prior}
        for receiver in self._receivers:
            like = next(iter(known.values())).board if known else None
            if (estimate := known.get(receiver) or receiver.estimate(like)) is None:
                return None
            known[receiver] = estimate
        estimates = [known[receiver] for receiver in self._receivers]
        boards = [estimate.board for estimate in estimates if estimate.board]
        vertical, *columns = np.mean([board.couplings for board in boards], axis=0).tolist()
        board = Board(self._problem.layout, vertical, tuple(columns))
        links = [link for estimate in estimates for link in estimate.links]
        design = solve_links(board, links, self._objective, beam=self._beam)
        return _Solution(board, estimates, design)

    def _null_is_due(self) -> bool:
        if not self._objective.avoided.any():
            return False
        budget = self._problem.budget
        if budget is not None and budget - self._count <= min(_NULL_SHARE * budget, _MOST_FOR_NULL):
            return True
        ready = all(
            link.finished and (budget is None or link.roughly_right) for link in self._links
        )
        return ready and self._surface_matters()

    def _start_null(self) -> None:
        if (solution := self._solution()) is None:
            return
        links = [link for estimate in solution.receivers for link in estimate.links]
        seen = beamed(solution.board, links, self._objective, solution.design.beam)
        powers = np.abs(seen.cascade) ** 2
        losses_db = [each.expected_loss_db or 0 for each in solution.receivers for _ in each.links]
        errors = np.maximum(_CASCADE_ERROR, _ERROR_A_DB * np.array(losses_db))
        variance = errors * powers.mean(1) * self._objective.avoided
        seen = replace(seen, variance=np.broadcast_to(variance[:, None], powers.shape).copy())
        likelihoods = [
            likelihood_of(receiver.spec.observation)
            for receiver, role in zip(self._receivers, self._objective.receivers, strict=True)
            for _ in range(role.frequencies * role.avoid)
        ]
        self._null = NullSearch(seen, solution.design.pattern, likelihoods, self._rng), solution

    def _observe_null(self, probe: Probe, values: list[Any]) -> None:
        assert self._null is not None
        search, solution = self._null
        roles = self._objective.receivers
        avoided = [own for own, role in zip(values, roles, strict=True) if role.avoid]
        if any(own is None for own in avoided):
            return
        beam = solution.design.beam
        if all(own.ndim == 2 for own in avoided) or np.array_equal(probe.beam, beam):
            fields = [own @ beam if own.ndim == 2 else own**0.5 for own in avoided]
            search.observe(probe.states, np.concatenate(fields))
