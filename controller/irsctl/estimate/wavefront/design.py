"""Chooses the probes that teach most about the best pattern.

An element matters where the posterior is unsure which of its states is best. Candidates mix the
posterior mean (which makes a probe loud, and fixes its phase) with a posterior sample (which
points where doubt is greatest). Each is scored by how far its reading would lower the expected
shortfall from the best pattern.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfc

from irsctl.core.arrays import Array, Floats, States
from irsctl.core.coupling import aligned_patterns, best_coupled_pattern
from irsctl.estimate.wavefront.posterior import Deviations, Posterior

_CANDIDATES = 24
_QUIET_PENALTY = 15.0
"""A quiet probe's phase is in doubt, and then its amplitude is no linear reading. To second order
this factor is about 1; the margin covers a posterior that is surer than it should be."""
_COUPLING_STAKE = 0.13
"""The share of the amplitude lost for each unit of squared error in the coupling."""


@dataclass(frozen=True, eq=False)
class Plan:
    probes: list[States]
    shortfall_db: float
    """How far the surface's own contribution is expected to be from its best."""
    gain_db: float
    """How much of that the first probe is expected to remove."""


def loudest_pattern(posterior: Posterior, directions: int = 32) -> States:
    history = posterior.history
    direct = posterior.direct - history.mean_state @ posterior.cascade
    return best_coupled_pattern(
        history.layout, direct, posterior.cascade, posterior.coupling, directions
    )


def plan(posterior: Posterior, count: int, rng: np.random.Generator) -> Plan:
    history, layout = posterior.history, posterior.history.layout
    stakes = _Stakes(posterior)
    total = max(_CANDIDATES, 2 * count)
    samples = posterior.draw(total, rng)
    doubts = stakes.effects(samples)
    shortfall, weights = stakes.weigh(doubts)

    doubts = doubts * weights / np.sqrt(np.mean((doubts * weights) ** 2, 1, keepdims=True) + 1e-60)
    mean = stakes.mean / np.sqrt(np.mean(np.abs(stakes.mean) ** 2) + 1e-60)
    loudness = np.exp(rng.uniform(np.log(0.15), np.log(2), (total, 1)))
    aims = loudness * mean + doubts * stakes.borders.conj()
    aims[::6] *= np.exp(2j * np.pi * rng.random((len(aims[::6]), 1)))
    half = total // 2
    couplings = posterior.coupling + 2 * samples.coupling[0], 0j
    patterns = np.concatenate(
        [
            aligned_patterns(layout, part, coupling)
            for part, coupling in zip((aims[:half], aims[half:]), couplings, strict=True)
        ]
    )

    covariances, variances, sizes = posterior.covariances(*history.encode(patterns))
    noise = posterior.levels.noise(sizes)
    noise += _QUIET_PENALTY * (variances + noise) ** 2 / (sizes**2 + 1e-60)
    lessons = stakes.effects(covariances) ** 2 @ weights
    lessons += _COUPLING_STAKE * stakes.amplitude * np.abs(covariances.coupling) ** 2
    lessons /= variances + noise
    order = np.argsort(-lessons)[:count]
    per_db = stakes.amplitude * np.log(10) / 20
    return Plan(list(patterns[order]), float(shortfall / per_db), float(lessons[order[0]] / per_db))


class _Stakes:
    """How the best pattern's amplitude depends on each element's choice between two states."""

    def __init__(self, posterior: Posterior) -> None:
        history, layout = posterior.history, posterior.history.layout
        best = loudest_pattern(posterior, 12)
        swings, contacts = history.encode(best)
        self._row = (swings + posterior.coupling * contacts).astype(np.complex64)
        self._contact = complex(contacts @ posterior.cascade)
        field = complex(posterior.fields(swings, contacts))
        self._size = abs(field) + 1e-30
        self._turn = complex(np.exp(-1j * np.angle(field)))
        self.amplitude = abs(field - posterior.direct) + 1e-30
        self.mean = self._turn * posterior.cascade

        table = layout.state_table
        order = np.argsort((self.mean[:, None] * table).real, axis=1)[:, -2:]
        second, first = np.take_along_axis(table, order, axis=1).T
        self.borders = (first - second).astype(np.complex64)
        """Each element's best state less its runner-up."""
        self._margins = self.mean * self.borders

    def effects(self, deviations: Deviations) -> Array:
        """(count, elements): how each deviation moves each margin, the field's turning included."""
        field = deviations.direct + deviations.cascade @ self._row
        field += deviations.coupling * self._contact
        turning = (self._turn * field).imag / self._size
        moved = (deviations.cascade * (self._turn * self.borders)).real
        return np.asarray(moved + turning[:, None] * self._margins.imag)

    def weigh(self, doubts: Array) -> tuple[float, Floats]:
        """The expected amplitude lost, and its derivative by each margin's variance."""
        spread = np.sqrt(np.mean(doubts**2, axis=0)) + 1e-30
        distance = np.abs(self._margins.real) / spread
        density = np.exp(-(distance**2) / 2) / np.sqrt(2 * np.pi)
        lost = spread * (density - distance * erfc(distance / np.sqrt(2)) / 2)
        # Weights as sharp as the posterior would stake everything on today's borders.
        wide = np.hypot(spread, 0.3 * np.abs(self._margins))
        weights = np.exp(-((self._margins.real / wide) ** 2) / 2) / (2 * np.sqrt(2 * np.pi) * wide)
        return float(lost.sum()), weights
