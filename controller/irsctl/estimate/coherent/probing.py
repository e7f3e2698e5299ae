"""Chooses the probes that teach most, and says what more of them would be worth."""

from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Array, Floats, States
from irsctl.core.coupling import aligned_patterns
from irsctl.core.units import to_db
from irsctl.estimate.coherent.posterior import Deviations, Posterior

_CANDIDATES = 16
_TRIALS = 8


@dataclass(frozen=True, eq=False)
class Plan:
    patterns: list[States]
    shortfall_db: float
    """How far the surface's own contribution is expected to be from its best."""
    gain_db: float
    """How much of that each of these probes is expected to remove."""


def plan(posterior: Posterior, count: int, rng: np.random.Generator) -> Plan:
    """Candidates are steered along posterior samples, which point where doubt is greatest, with
    some of the mean mixed in at a random phase. Those that would lower the cascade's posterior
    variance most are taken, one after another."""
    layout, total = posterior.layout, _CANDIDATES + 2 * count
    samples = posterior.draw(total, rng)
    loudness = rng.exponential(0.5, (total, 1)) * np.exp(2j * np.pi * rng.random((total, 1)))
    aims = _unit(samples.cascade) + loudness * _unit(posterior.cascade)
    # A pattern that leans on its neighbours' coupling shows how strong that is.
    coupling = posterior.coupling + 2 * samples.coupling[0]
    patterns = np.concatenate(
        [aligned_patterns(layout, aims[:4], coupling), aligned_patterns(layout, aims[4:], 0j)]
    )
    forecast, moves = posterior.forecast(patterns)
    effects = _effects(posterior, moves)
    lessons, covariance = effects @ effects.conj().T, forecast.covariance
    noise = np.array([posterior.levels.changing(abs(field) ** 2) for field in forecast.fields])
    chosen, learned = [], 0.0
    for _ in range(count):
        variances = np.maximum(covariance.diagonal().real, 0) + noise
        scores = lessons.diagonal().real / variances
        best = int(np.argmax(scores))
        chosen.append(patterns[best])
        learned += float(scores[best])
        share = covariance[best] / variances[best]
        lessons = lessons - np.outer(share, lessons[best])
        lessons = lessons - np.outer(lessons[:, best], share.conj())
        covariance = covariance - np.outer(covariance[:, best], share)

    doubt = float(np.mean(np.sum(np.abs(_effects(posterior, samples)) ** 2, axis=1)))
    shortfall_db = _shortfall_db(posterior, samples)
    return Plan(chosen, shortfall_db, shortfall_db * learned / count / (doubt + 1e-60))


def _effects(posterior: Posterior, moves: Deviations) -> Array:
    """Deviations, each part scaled to cost as much power as the same error in the cascade."""
    size, elements = np.linalg.norm(posterior.cascade), len(posterior.cascade)
    # The direct path sets only the surface's overall phase, and matters less when it is weak.
    direct = moves.direct * size / (abs(posterior.direct) + size * elements**0.5 + 1e-30)
    coupling = moves.coupling * size * 0.5 * (posterior.coupling != 0)
    return np.column_stack([moves.cascade, direct, coupling]).astype(np.complex128)


def _shortfall_db(posterior: Posterior, samples: Deviations) -> float:
    """What the surface would add if each sample were the truth and known, against now."""
    layout, mean = posterior.layout, posterior.cascade
    turn = np.exp(-1j * np.angle(posterior.direct + layout.state_table.mean(1) @ mean))
    cascades = turn * np.vstack([mean, mean + samples.cascade[:_TRIALS]])
    rows = posterior.rows(aligned_patterns(layout, cascades, posterior.coupling))
    rows -= layout.state_table.mean(1)
    known: Floats = (rows[1:] * cascades[1:]).sum(1).real
    now: Floats = (cascades[1:] @ rows[0]).real
    return 2 * (to_db(float(known.mean())) - to_db(float(now.mean())))


def _unit(values: Array) -> Array:
    return np.asarray(values / (np.linalg.norm(values, axis=-1, keepdims=True) + 1e-30))
