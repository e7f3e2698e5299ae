"""Refits everything about a tile in turn as readings come in."""

from copy import copy
from dataclasses import replace

import numpy as np

from irsctl.calibration.dead import dead_entries
from irsctl.calibration.fitting import Fit, step, with_more_waves
from irsctl.calibration.linearised import Linearised
from irsctl.calibration.model import Readings, TileModel
from irsctl.calibration.selection import Candidates, Ranked, fresh_start, rank_wirings
from irsctl.calibration.tables import TablePrior, free_priors

LEAST_WAVE_SHARE = 0.5
"""Of the cascade's power. With less in waves, the room says nothing of wiring or dead elements."""
SURE_WAVE_SHARE = 0.75
"""A wiring that is only partly right leaves more of the cascade than this outside the waves."""
_ROUNDS = 3
_MOST_REWIRINGS = 3
_TABLE_STEPS = 4
"""From no table at all, the linearisation takes this many steps to hold."""


class Inference:
    linear: Linearised
    fit: Fit

    def __init__(self, model: TileModel, candidates: Candidates, pins: tuple[int, int]) -> None:
        self.model, self.candidates, self.pins = model, candidates, pins
        self.candidate = 0
        self.ranking: list[Ranked] = []
        self.table_prior: TablePrior | None = None

    def take(self, readings: Readings) -> None:
        self.model = self.model.with_readings(readings)

    def refit(self, rounds: int = _ROUNDS, *, seek_dead: bool = False) -> None:
        for _ in range(rounds):
            linear = Linearised(self.model)
            fit = with_more_waves(step(self.model, linear), linear)
            if self.table_prior is not None:
                fit = step(fit.model, linear, self.table_prior)
            self.linear, self.fit = linear, fit
            model = linear.with_noise_learned(fit.model, fit.weighted)
            if seek_dead and model.wave_share > LEAST_WAVE_SHARE:
                dead = dead_entries(fit, linear).chances > 0.5
                model = replace(model, dead=dead, remainder=model.remainder * ~dead)
            order = np.argsort(-np.abs(model.gains))
            self.model = replace(model, gains=model.gains[order], shapes=model.shapes[order])

    def try_fresh_start(self) -> None:
        """Keeps the better of the present fit and one begun anew from a single wave."""
        if self.model.readings.coherent:
            return
        rival = copy(self)
        rival.candidate, rival.model = fresh_start(self.model, self.candidates)
        if rival.candidate == self.candidate and self.model.wave_share > SURE_WAVE_SHARE:
            return
        rival.refit(_ROUNDS + 1)
        self.refit(1)
        if rival._log_posterior > self._log_posterior:
            vars(self).update(vars(rival))

    @property
    def _log_posterior(self) -> float:
        prior = float(self.candidates.log_priors[self.candidate])
        return self.fit.log_evidence - self.linear.log_determinant / 2 + prior

    def choose_wiring(self) -> None:
        """The phases that a wrong wiring gave favour it, so a new leader is tested again."""
        for _ in range(_MOST_REWIRINGS):
            self.ranking = rank_wirings(self.model, self.candidate, self.candidates)
            leader = self.ranking[0]
            settled = leader.candidate == self.candidate
            self.candidate, self.model = leader.candidate, leader.fit.model
            if settled:
                return
            self.refit()

    def fit_table(self) -> None:
        """Frees the state table, under the prior that the readings bear out best."""
        priors = free_priors(len(self.model.table), self.pins)
        for _ in range(_TABLE_STEPS if self.table_prior is None else 1):
            linear = Linearised(self.model)
            fits = [step(self.model, linear, prior) for prior in priors]
            best = int(np.argmax([fit.log_evidence for fit in fits]))
            self.model, self.table_prior, self.fit = fits[best].model, priors[best], fits[best]
