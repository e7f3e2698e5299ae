"""Deepens the nulls at avoided links, from readings of any kind.

A null needs the field to a few parts in a thousand, which no model of the whole surface gives. So
the model is learned as for a peak, and the solver brings the field near zero. From there the
search stays a few elements from the best pattern so far, whose unknown complex fields a particle
filter locates: each probe shifts them by predicted steps, and reads what is left.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats, States
from irsctl.core.link import complex_normal
from irsctl.core.local_search import BeamedLinks, improve
from irsctl.estimate.wavefront.likelihood import Likelihood

_PARTICLES, _MOST_VALUES = 1024, 16_384
"""For each avoided link, and for all together."""
_MISSES = (0, 0.5, 1, 2, 4)
"""A probe aims at one draw of the fields. If that leads nowhere new, it aims this far off."""
_READING_ERROR = 0.1
"""Of an amplitude near a null, beyond the noise: the meter's, and the model's in the last step."""
_UNFORESEEN = 9.0
"""In variances. A reading that far from every particle is taken at its word."""
_ROUGHENING = 0.1
"""Of the particles' spread, added to keep them distinct."""
_WORTH_DB = 1.0
"""A smaller rise of the score does not prolong the search."""


class NullSearch:
    """`links` carry the cascades' variances. `likelihoods` are those of the avoided links."""

    def __init__(
        self,
        links: BeamedLinks,
        pattern: States,
        likelihoods: Sequence[Likelihood],
        rng: np.random.Generator,
    ) -> None:
        self._links, self._likelihoods, self._rng = links, likelihoods, rng
        self._avoided = np.flatnonzero(links.objective.avoided)
        self._count = int(np.clip(_MOST_VALUES // len(self._avoided), 128, _PARTICLES))
        self.best = pattern
        self.since_better = 0
        self._fields: Complexes | None = None
        """(avoided links, particles), under `best`."""
        self._tried: set[bytes] = set()

    def next_pattern(self) -> States:
        if self._fields is None:
            return self.best
        links, rng, pattern = self._links, self._rng, self.best
        predicted = links.fields(self.best)[self._avoided]
        for miss in _MISSES:
            drawn = self._fields[:, rng.integers(self._count)]
            drawn = drawn + miss * np.abs(drawn) * complex_normal(rng, drawn.shape)
            direct = links.direct.copy()
            direct[self._avoided] += drawn - predicted
            pattern = improve(replace(links, direct=direct, measured=self.best), self.best)
            if pattern.tobytes() not in self._tried:
                break
        return pattern

    def observe(self, pattern: States, values: Array) -> None:
        """`values` are the avoided links' amplitudes or gains, in √mW."""
        links, rng, avoided = replace(self._links, measured=self.best), self._rng, self._avoided
        noise = links.floor[avoided, None] / 2 + 1e-300
        told = [
            np.full(self._count, value if kind.shows_phase else abs(value))
            for kind, value in zip(self._likelihoods, values, strict=True)
        ]
        read = np.array(
            [
                kind.fields_behind(value, variance, rng)
                for kind, value, variance in zip(self._likelihoods, told, noise, strict=True)
            ]
        )
        self._tried.add(pattern.tobytes())
        self.since_better += 1
        if self._fields is None:
            self.best, self._fields = pattern, read
            return
        step = (links.fields(pattern) - links.fields(self.best))[avoided, None]
        spread = np.sqrt(np.maximum(links.floors(pattern) - links.floor, 0))[avoided, None]
        there = self._fields + step + spread * complex_normal(rng, self._fields.shape)
        here = self._fields.copy()
        for link, (kind, value) in enumerate(zip(self._likelihoods, values, strict=True)):
            errors = kind.predict(told[link], there[link], float(noise[link, 0])).residuals
            misses = (errors**2).reshape(self._count, -1).sum(1)
            misses /= noise[link] + (_READING_ERROR * abs(value)) ** 2
            weights = (1 + misses / 6) ** -3.5  # Student's t, since the step is only predicted
            picks = rng.choice(self._count, self._count, p=weights / weights.sum())
            here[link] = here[link, picks]
            there[link] = read[link] if misses.min() > _UNFORESEEN else there[link, picks]
        rise_db = self._score_db(pattern, there) - self._score_db(self.best, here)
        if rise_db > 0:
            self.since_better *= rise_db < _WORTH_DB
            self.best, here, self._tried = pattern, there, {pattern.tobytes()}
        roughening = _ROUGHENING * np.std(here, axis=1, keepdims=True)
        self._fields = here + roughening * complex_normal(rng, here.shape)

    def _score_db(self, pattern: States, fields: Complexes) -> float:
        powers: Floats = np.abs(self._links.fields(pattern)) ** 2
        powers[self._avoided] = np.mean(np.abs(fields) ** 2, axis=1)
        return float(self._links.objective.score_db(powers + self._links.floor))
