"""Keeps a few hypotheses alive, and lets the readings choose between them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from irsctl.core.arrays import Complexes, Floats
from irsctl.estimate.wavefront.faint_search import FaintSearch
from irsctl.estimate.wavefront.history import History, coupled
from irsctl.estimate.wavefront.hypothesis import Hypothesis
from irsctl.estimate.wavefront.parameters import Parameters
from irsctl.estimate.wavefront.patches import Patch
from irsctl.estimate.wavefront.posterior import Posterior
from irsctl.estimate.wavefront.regression import PowerRegression
from irsctl.estimate.wavefront.scan import WaveCandidate, scan
from irsctl.estimate.wavefront.search import Peaks, WaveSearch
from irsctl.estimate.wavefront.variances import BAND, DRIFT, WHITE
from irsctl.estimate.wavefront.waves import Wave, strongest

_LOG_READINGS = 15
"""More new readings than this at once, and than were known, are a log: it gets a longer look."""
_KEPT_WITH_WAVES = 2
"""The leader and one rival: each costs a fit at every review."""
_DECISIVE = 12.0
"""A lead in log evidence that no rival is expected to make up."""
_BIRTH_LOG_ODDS, _BARE_LOG_ODDS = 1.0, -4.0
"""That a further wave needs. Once a wall has a sure wave, a bare patch very likely has one too;
the remainder has half absorbed it by then, so its odds look worse than they are."""
_LEAST_SIGNIFICANCE, _SURE, _BEYOND_DOUBT = 9.0, 20.0, 200.0
"""A wave's squared gain over its variance: three standard deviations keep it in the model."""
_MOST_WAVES = 6
"""On one patch. Weaker ones are the remainder's."""
_SAME_WAVE = 0.85
"""The overlap above which two hypotheses would converge on the same wave."""
_SCATTER_ALONE_FROM = 32
"""Before so many readings, a link with no wave and no direct path cannot be told from noise."""
_LUCKY_LOG_ODDS = 14.0
"""The best of a few thousand waves fits pure noise about this well."""
_FAINT_WAVE_LOG_ODDS = 6.0
"""A remainder fits a few loud patterns as well as their wave does, but predicts no better ones."""
_NEGLIGIBLE_DRIFT = 0.02
"""Of the readings' variance: so little cannot be what predicts them."""
_LEAST_PEDESTAL = 0.15
"""Of the first readings' power. A smaller one changes no pattern, and is not worth a rival."""
_PEDESTAL_OVER_NOISE = 8.0
"""Noise lifts amplitudes just as a pedestal does, so a smaller one would stand in for it."""


class ModelSelection:
    def __init__(
        self,
        history: History,
        patches: Sequence[Patch],
        step_priors: Sequence[Floats],
        beam: Complexes,
    ) -> None:
        """The grid search reads the readings under `beam`."""
        self._history, self._patches, self._step_priors = history, patches, step_priors
        self._beam = beam
        self.search = WaveSearch(history, patches[0], step_priors[0], beam)
        self.faint_search: FaintSearch | None = None
        self.peaks: Peaks | None = None
        self.settled = False
        """Whether the leader has a wave, and a decisive lead over every other account."""
        self.wave_in_doubt = False
        """Whether the leader has a wave, and an account without one is still close behind."""
        self._pool: list[Hypothesis] = []
        self._reviewed = self._fitted = 0
        self._wave_bonus = 0.0

    @property
    def leader(self) -> Hypothesis:
        return self._pool[0]

    @property
    def explained(self) -> float:
        """The share of the readings' variance that is predicted when each is left out."""
        history, trusted = self._history, ~self.leader.components.outliers
        values = history.values[trusted.reshape(len(history), -1).all(1)]
        least = 1e-9 * history.opening_power
        total = max(float(np.var(values)) / history.likelihood.parts, least)
        return 1 - max(float(np.mean(self.leader.left_out[trusted] ** 2)), least) / total

    @cached_property
    def surface_matters(self) -> bool:
        """Whether patterns predict the readings better than chance would let them, and better
        than beams and drift alone do."""
        history, leader = self._history, self.leader
        needed = np.exp(-2 * _LUCKY_LOG_ODDS / (history.likelihood.parts * len(history)))
        if 1 - self.explained > needed:
            return False
        drift = leader.components.values[DRIFT] / (history.variance + 1e-60)
        if history.antennas == 1 and drift < _NEGLIGIBLE_DRIFT:
            return True
        if leader.significance().max(initial=0) > _BEYOND_DOUBT:
            return True
        bare = self._hypothesis(0j)
        direct = (
            leader.parameters.direct if history.antennas > 1 else history.values.mean(keepdims=True)
        )
        bare.parameters = replace(bare.parameters, direct=direct + 0j, mode=0 * self._beam)
        bare.fit(6)
        trusted = ~leader.components.outliers
        own, without = (np.mean(h.left_out[trusted] ** 2) for h in (leader, bare))
        return bool(own < needed * without)

    def update(self, faint: bool) -> Posterior:
        """Take in the new readings. Rivals are heard less often as the matter settles.

        On a `faint` link, a wave that the faint search is sure of is heard at once, and favoured.
        """
        sure = faint and self.faint_search is not None and self.faint_search.sure
        self._wave_bonus = _FAINT_WAVE_LOG_ODDS * sure
        vars(self).pop("surface_matters", None)
        count = self._history.count
        from_log = count - self._fitted > max(_LOG_READINGS, count // 2)
        self._fitted = count
        patience = count // 3 if self.settled else count // (12 if count < 48 else 6)
        if not self._pool or (sure and not self.leader.waves):
            patience = -1
        if from_log or count > self._reviewed + patience:
            self._reviewed = count
            self._review(challengers=6 if from_log else 1, rounds=10 if from_log else 3)
        else:
            self.leader.fit(2)
        for _ in range(2 * _MOST_WAVES if from_log else 1):
            missed = scan(self.leader)
            if not self._revise_waves(missed):
                break
            self.leader.spectral_shares = [candidate.spectral_shares for candidate in missed]
            self.leader.fit(6 if from_log else 3)
        else:
            missed = scan(self.leader)
        self.leader.spectral_shares = [candidate.spectral_shares for candidate in missed]
        if not from_log:
            return Posterior(self.leader, missed)
        self.leader.settle()
        posterior = Posterior(self.leader, missed)
        # Its own mean is one more whole step, from which no later fit would bring it back.
        posterior.parameters = self.leader.parameters
        posterior.cascade = self.leader.cascade.astype(np.complex128)
        return posterior

    def _review(self, challengers: int, rounds: int) -> None:
        for hypothesis in self._pool:
            hypothesis.fit(rounds - 1)
        newcomers = list(self._newcomers(challengers))
        for hypothesis in newcomers:
            hypothesis.fit(rounds + 1)
        ranked = sorted(self._pool + newcomers, key=self._rank)
        variants = list(self._variants(ranked[0]))
        for hypothesis in variants:
            hypothesis.fit(rounds + 1)
        self._pool = []
        for hypothesis in sorted(ranked + variants, key=self._rank):
            main = hypothesis.strongest
            if main is None:
                direct = self._has_direct(hypothesis)
                if all(kept.waves or self._has_direct(kept) != direct for kept in self._pool):
                    self._pool.append(hypothesis)
            elif sum(bool(kept.waves) for kept in self._pool) < _KEPT_WITH_WAVES and not any(
                self._holds(kept, main) for kept in self._pool
            ):
                self._pool.append(hypothesis)
        for hypothesis in self._pool[1:]:
            hypothesis.rest()
        plain_best = max((h.log_evidence for h in self._pool if not h.waves), default=-np.inf)
        lead = self.leader.log_evidence - plain_best
        self.wave_in_doubt = bool(self.leader.waves) and lead < _DECISIVE
        rival = max((h.log_evidence for h in self._pool[1:]), default=-np.inf)
        self.settled = bool(self.leader.waves) and self.leader.log_evidence > rival + _DECISIVE

    def _rank(self, hypothesis: Hypothesis) -> float:
        return -hypothesis.log_evidence - self._wave_bonus * bool(hypothesis.waves)

    def _newcomers(self, challengers: int) -> Iterator[Hypothesis]:
        history, rivals = self._history, list(self._pool)
        plain = {self._has_direct(h) for h in self._pool if not h.waves}
        if history.likelihood.shows_phase:
            if not plain:
                yield self._hypothesis(complex(history.values.mean()))
        else:
            if True not in plain:
                yield self._hypothesis(complex(np.median(history.values)))
            if False not in plain and len(history) >= _SCATTER_ALONE_FROM and not self.settled:
                yield self._scatter_alone()
        if self.faint_search is not None and not self.settled:
            self.faint_search.update()
            wave, mode = self.faint_search.likeliest()
            if self.faint_search.sure or not any(self._holds(h, wave) for h in rivals):
                rivals.append(self._hypothesis(0j, wave))
                rivals[-1].parameters = replace(rivals[-1].parameters, mode=mode)
                yield rivals[-1]
        if (found := self.search.peaks()) is None:
            return
        self.peaks = found
        if self.search.wideband and history.antennas == 1 and not self.settled:
            direct, wave, pedestal = self.search.wideband
            held = any(h.wideband and self._holds(h, wave) for h in rivals)
            if not held and pedestal > _LEAST_PEDESTAL * history.opening_power:
                yield self._hypothesis(direct, wave, pedestal=pedestal)
        for shape, direct, gain in zip(found.shapes, found.directs, found.gains, strict=True):
            wave = Wave(0, complex(gain), shape)
            if challengers and not any(self._holds(h, wave) for h in rivals):
                rivals.append(self._hypothesis(complex(direct), wave))
                challengers -= 1
                yield rivals[-1]

    def _variants(self, leader: Hypothesis) -> Iterator[Hypothesis]:
        """Accounts with the leader's waves that no fit would reach from it by small steps."""
        history, now = self._history, leader.parameters
        if history.likelihood.shows_phase or not leader.waves:
            return
        rows = coupled(history.centred_reflections, history.coupling_terms, now.couplings)
        surface = rows @ leader.cascade
        if history.antennas > 1:
            if all(patch.two_state for patch in self._patches):
                # One beam cannot tell a link from its mirror image, but several can.
                phasor = np.exp(2j * np.angle(surface[np.argmax(history.values)]))
                along = np.vdot(now.mode, now.direct) / np.vdot(now.mode, now.mode)
                direct = now.direct + (along.conjugate() * phasor - along) * now.mode
                mirrored = replace(now, direct=direct, couplings=now.couplings.conj())
                yield leader.varied(mirrored, complex(phasor), mirror=True)
        elif leader.wideband:
            size = np.sqrt(np.abs(now.direct) ** 2 + now.pedestal)
            direct = size * np.exp(1j * np.angle(now.direct))
            yield leader.varied(replace(now, direct=direct, pedestal=np.zeros(())), 1)
        else:
            fit = PowerRegression(history.values).add_all(surface, history.values).solve()
            own, gain, pedestal = fit.wideband_at(0)
            noise = _PEDESTAL_OVER_NOISE * float(leader.components.noise(0.0))
            if pedestal > max(_LEAST_PEDESTAL * history.opening_power, noise):
                wide = replace(now, direct=np.array([own]), pedestal=np.asarray(pedestal))
                yield leader.varied(wide, gain)

    def _revise_waves(self, missed: Sequence[WaveCandidate]) -> bool:
        """Drop the leader's waves that the readings no longer bear out, and add likely ones."""
        leader = self.leader
        scores = leader.significance()
        kept = [w for w, s in zip(leader.waves, scores, strict=True) if s > _LEAST_SIGNIFICANCE]
        bare_odds = _BARE_LOG_ODDS if scores.max(initial=0) > _SURE else _BIRTH_LOG_ODDS
        born = []
        for candidate in missed:
            beside = sum(wave.patch == candidate.wave.patch for wave in kept)
            likely = candidate.log_odds > (_BIRTH_LOG_ODDS if beside else bare_odds)
            if likely and candidate.log_factor > 1 and beside < _MOST_WAVES:
                born.append(candidate.wave)
        if not born and len(kept) == len(leader.waves):
            return False
        leader.replace_waves(kept + born)
        self.settled &= bool(kept)
        return True

    def _hypothesis(self, direct: complex, *waves: Wave, pedestal: float = 0.0) -> Hypothesis:
        """With this direct path under the search's beam, and nothing known aside from that beam."""
        history, seen = self._history, self._beam.conj()
        couplings = np.zeros(history.couplings, dtype=np.complex128)
        parameters = Parameters(direct * seen, couplings, seen, np.asarray(pedestal))
        new = Hypothesis(history, self._patches, self._step_priors, parameters, waves)
        if waves and self._pool and not self.leader.waves:
            # From the usual small remainder, a fit would take the other paths for noise.
            new.components.values = self.leader.components.values.copy()
            new.components.values[[WHITE, BAND]] /= 2
        return new

    def _scatter_alone(self) -> Hypothesis:
        """No wave and no direct path: the loudest probe so far is the only phase reference."""
        history = self._history
        loudest = int(np.argmax(history.values))
        row = history.centred_reflections[loudest]
        hypothesis = self._hypothesis(0j)
        scale = history.values[loudest] / max(np.vdot(row, row).real, 1e-30)
        hypothesis.remainder = (scale * row.conj()).astype(np.complex64)
        hypothesis.components.values[WHITE] *= 8  # Rayleigh amplitudes vary far less than fields
        return hypothesis

    def _has_direct(self, hypothesis: Hypothesis) -> bool:
        power = float(np.sum(np.abs(hypothesis.parameters.direct) ** 2))
        return power > 0.25 * self._history.opening_power

    def _holds(self, hypothesis: Hypothesis, wave: Wave) -> bool:
        """Whether a hypothesis rests on this wave, or on a conjugate that reads the same."""
        patch = self._patches[wave.patch]
        main = strongest(hypothesis.waves, wave.patch)
        if main is None:
            return False
        held, other = patch.wave(main.shape), patch.wave(wave.shape)
        mirrors = patch.two_state and not self._history.likelihood.shows_phase
        overlap = max(abs(complex(held.conj() @ other)), abs(complex(held @ other)) * mirrors)
        return bool(overlap > _SAME_WAVE * patch.size)
