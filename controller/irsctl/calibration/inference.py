"""Refits everything about a tile in turn as readings come in."""

from copy import copy
from dataclasses import astuple, replace

import numpy as np

from irsctl.calibration.dead import dead_entries
from irsctl.calibration.fitting import Fit, step, with_more_waves
from irsctl.calibration.linearised import Linearised
from irsctl.calibration.model import Readings, TileModel
from irsctl.calibration.selection import Candidates, Ranked, fresh_start, rank_wirings
from irsctl.calibration.tables import TablePrior, free_priors
from irsctl.core.arrays import Indices

LEAST_WAVE_SHARE = 0.5
"""Of the cascade's power. With less in waves, the room says nothing of wiring or dead elements."""
SURE_WAVE_SHARE = 0.75
"""A wiring that is only partly right leaves more of the cascade than this outside the waves."""
_ROUNDS, _MOST_ROUNDS = 2, 8
_SETTLED_CHANGE = 0.2
"""Of the logarithm of a variance, in one round."""
_OUTLIER_LOG_ODDS = -4.0
"""About one reading in fifty."""
_MOST_REWIRINGS = 3
_DECISIVE_LOG_ODDS = 25.0
"""Several times the scatter of the evidence between two fits of one wiring."""
_TABLE_STEPS = 4
"""From no table at all, the linearisation takes this many steps to hold."""
_USABLE_ERROR = 0.2
"""Of the table's radius. Probes keep to codes known this well, since an error acts as noise."""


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
        """So many rounds, and more while the noise or the outliers keep changing."""
        for done in range(1, _MOST_ROUNDS + 1):
            before = self.model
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
            if done >= rounds and _has_settled(before, model):
                return

    def try_fresh_start(self) -> None:
        """Keeps the better of the present fit and one begun anew from a single wave."""
        if self.model.readings.coherent:
            return
        rival = copy(self)
        rival.candidate, rival.model = fresh_start(self.model, self.candidates)
        if rival.candidate == self.candidate and self.model.wave_share > SURE_WAVE_SHARE:
            return
        rival.refit(2 * _ROUNDS)
        self.refit(1)
        priors = self.candidates.log_priors
        if (
            rival.log_evidence + priors[rival.candidate]
            > self.log_evidence + priors[self.candidate]
        ):
            vars(self).update(vars(rival))

    @property
    def log_evidence(self) -> float:
        """Of the latest round. Unlike a `Fit`'s, it compares across linearisations."""
        outliers = _OUTLIER_LOG_ODDS * len(self.model.outliers)
        return self.fit.log_evidence - self.linear.log_determinant / 2 + outliers

    @property
    def wiring_is_decided(self) -> bool:
        """Whether the last choice was so clear that more readings could not change it."""
        leader, *others = (ranked.fit.log_evidence for ranked in self.ranking)
        is_clear = leader > max(others, default=-np.inf) + _DECISIVE_LOG_ODDS
        is_current = self.ranking[0].candidate == self.candidate
        return is_clear and is_current and self.model.wave_share > SURE_WAVE_SHARE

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

    @property
    def known_codes(self) -> Indices:
        if self.table_prior is None:
            return np.array(self.pins)
        table = self.model.table
        radius = np.abs(table - table.mean()).max()
        return np.flatnonzero(self.fit.table_errors < _USABLE_ERROR * radius)

    def fit_table(self, steps: int = _TABLE_STEPS) -> None:
        """Frees the state table, under the prior that the readings bear out best."""
        for done in range(steps):
            priors = free_priors(self.model.table, self.pins)
            # A smooth prior would hold back the first, long steps.
            priors = priors if done == steps - 1 else priors[:1]
            linear = Linearised(self.model)
            fits = [step(self.model, linear, prior) for prior in priors]
            best = int(np.argmax([fit.log_evidence for fit in fits]))
            self.model, self.table_prior, self.fit = fits[best].model, priors[best], fits[best]


def _has_settled(before: TileModel, after: TileModel) -> bool:
    changes = np.log(np.divide(astuple(after.variances), astuple(before.variances)))
    toggled = len(before.outliers.keys() ^ after.outliers.keys())
    return bool(np.abs(changes[:2]).max() < _SETTLED_CHANGE and toggled <= 1)
