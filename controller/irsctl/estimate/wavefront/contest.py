"""Keeps a few hypotheses alive, and lets the readings choose between them."""

from collections.abc import Sequence

import numpy as np

from irsctl.core.arrays import Floats
from irsctl.estimate.wavefront.history import History
from irsctl.estimate.wavefront.hypothesis import Hypothesis
from irsctl.estimate.wavefront.patches import Patch
from irsctl.estimate.wavefront.posterior import Posterior
from irsctl.estimate.wavefront.scan import Sighting, scan
from irsctl.estimate.wavefront.search import Candidates, WaveSearch
from irsctl.estimate.wavefront.waves import Wave, strongest

_RUNNERS_UP = 2
_DECISIVE = 12.0
"""A lead in log evidence that no rival is expected to make up."""
_BIRTH_ODDS, _BARE_ODDS = 1.0, -4.0
_LEAST_SIGNIFICANCE, _SURE = 9.0, 20.0
_MOST_WAVES = 6
"""On one patch."""


class Contest:
    def __init__(
        self, history: History, patches: Sequence[Patch], step_priors: Sequence[Floats]
    ) -> None:
        self._history, self._patches, self._step_priors = history, patches, step_priors
        self.search = WaveSearch(patches[0], step_priors[0])
        self.candidates: Candidates | None = None
        self.settled = False
        """Whether the leader has a wave, and a decisive lead over every other account."""
        self.wave_in_doubt = False
        """Whether the leader has a wave, and an account without one is still close behind."""
        self._pool: list[Hypothesis] = []
        self._reviewed = self._fitted = 0

    @property
    def leader(self) -> Hypothesis:
        return self._pool[0]

    def update(self) -> Posterior:
        """Take in the new readings. Rivals are heard less often as the matter settles."""
        count = self._history.count
        from_log = count - self._fitted > max(8, count // 4)
        self._fitted = count
        patience = count // 3 if self.settled else count // (12 if count < 48 else 6)
        if from_log or count > self._reviewed + patience:
            self._reviewed = count
            self._review(challengers=6 if from_log else 1, rounds=10 if from_log else 3)
        else:
            self.leader.fit(2)
        for _ in range(2 * _MOST_WAVES if from_log else 1):
            sightings = scan(self.leader)
            if not self._revise_waves(sightings):
                break
            self.leader.fit(6 if from_log else 3)
        else:
            sightings = scan(self.leader)
        return Posterior(self.leader, sightings)

    def _review(self, challengers: int, rounds: int) -> None:
        for hypothesis in self._pool:
            hypothesis.fit(rounds - 1)
        newcomers = []
        plain = {self._has_direct(h) for h in self._pool if not h.waves}
        if True not in plain:
            newcomers.append(self._hypothesis(complex(np.median(self._history.amplitudes))))
        if False not in plain and len(self._history) >= 32 and not self.settled:
            newcomers.append(self._scatter_alone())
        found = self.candidates = self.search.candidates(self._history)
        for shape, direct, gain in zip(found.shapes, found.directs, found.gains, strict=True):
            wave = Wave(0, complex(gain), shape)
            if challengers and not any(self._holds(h, wave) for h in self._pool + newcomers):
                newcomers.append(self._hypothesis(complex(direct), wave))
                challengers -= 1
        for hypothesis in newcomers:
            hypothesis.fit(rounds + 1)

        ranked = sorted(self._pool + newcomers, key=lambda h: -h.log_evidence)
        self._pool = []
        for hypothesis in ranked:
            main = hypothesis.strongest
            if main is None:
                direct = self._has_direct(hypothesis)
                if all(kept.waves or self._has_direct(kept) != direct for kept in self._pool):
                    self._pool.append(hypothesis)
            elif sum(bool(kept.waves) for kept in self._pool) < _RUNNERS_UP and not any(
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

    def _revise_waves(self, sightings: Sequence[Sighting]) -> bool:
        """Drop the leader's waves that the readings no longer bear out, and add sighted ones."""
        leader = self.leader
        scores = leader.significance()
        kept = [w for w, s in zip(leader.waves, scores, strict=True) if s > _LEAST_SIGNIFICANCE]
        # Once a wall has one sure wave, a bare patch very likely has one too. The remainder has
        # half absorbed it by then, so its odds look worse than they are.
        bare_odds = _BARE_ODDS if scores.max(initial=0) > _SURE else _BIRTH_ODDS
        born = []
        for sighting in sightings:
            beside = sum(wave.patch == sighting.wave.patch for wave in kept)
            likely = sighting.log_odds > (_BIRTH_ODDS if beside else bare_odds)
            if likely and sighting.log_factor > 1 and beside < _MOST_WAVES:
                born.append(sighting.wave)
        if not born and len(kept) == len(leader.waves):
            return False
        leader.replace_waves(kept + born)
        self.settled &= bool(kept)
        return True

    def _hypothesis(self, direct: complex, *waves: Wave) -> Hypothesis:
        return Hypothesis(self._history, self._patches, self._step_priors, direct, waves)

    def _scatter_alone(self) -> Hypothesis:
        """No wave and no direct path: the loudest probe so far is the only phase reference."""
        history = self._history
        loudest = int(np.argmax(history.amplitudes))
        swings = history.swings[loudest]
        hypothesis = self._hypothesis(0j)
        scale = history.amplitudes[loudest] / max(np.vdot(swings, swings).real, 1e-30)
        hypothesis.remainder = (scale * swings.conj()).astype(np.complex64)
        hypothesis.levels.values[0] *= 8
        return hypothesis

    def _has_direct(self, hypothesis: Hypothesis) -> bool:
        return abs(hypothesis.direct) ** 2 > 0.25 * self._history.opening_power

    def _holds(self, hypothesis: Hypothesis, wave: Wave) -> bool:
        """Whether a hypothesis rests on this wave, or on a conjugate that reads the same."""
        patch = self._patches[wave.patch]
        main = strongest(hypothesis.waves, wave.patch)
        if main is None:
            return False
        held = patch.wave(main.shape)
        other = patch.wave(wave.shape)
        overlap = max(
            abs(complex(held.conj() @ other)), abs(complex(held @ other)) * patch.two_state
        )
        return bool(overlap > 0.85 * patch.size)
