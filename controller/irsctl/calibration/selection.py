"""Which wiring makes the cascade a few waves, and puts the coupling between neighbours."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from irsctl.calibration.fitting import (
    Fit,
    likeliest_shape,
    step,
    strongest_steps,
    with_more_waves,
)
from irsctl.calibration.linearised import Linearised, WithoutRemainder
from irsctl.calibration.model import TileModel
from irsctl.calibration.wirings import Wiring, ordinary_wirings
from irsctl.core.arrays import Array, Complexes, Floats, Indices
from irsctl.core.layout import Tile
from irsctl.estimate.wavefront.patches import SHAPE_SIZE, Patch

_DECLARED_LOG_ODDS = 6.0
"""For the declared wiring over the commonest other, so that a near tie changes nothing."""
_REFINED, _FITTED = 160, 10
"""Wirings whose best plane wave is refined, and of those, wirings that are fitted in full."""
_ALWAYS_TRIED = 8
"""The commonest wirings are fitted whatever the cascade so far says."""
_FRESH_STEPS = 6
_HOPELESS_LOG_ODDS = 30.0
"""Weak echoes do not make up for a main wave that fits this much worse."""
_SPECTRA_AT_ONCE = 1 << 16
"""Elements, over all the wirings in one FFT. It bounds the memory."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """The declared wiring comes first."""

    wirings: tuple[Wiring | None, ...]
    """None stands for the declared one."""
    entries: Indices
    """(wirings, elements)"""
    log_priors: Floats


@dataclass(frozen=True, eq=False)
class Ranked:
    candidate: int
    fit: Fit
    chance: float


def candidates_for(tile: Tile, declared: Wiring | None, rarest: float = np.inf) -> Candidates:
    """The ordinary wirings, with the declared one's first corner and absent elements.

    Where elements share entries, only the declared wiring is on offer.
    """
    own = np.arange(tile.elements) if tile.wiring is None else np.array(tile.wiring)
    present = own >= 0
    if len(np.unique(own[present])) < present.sum():
        return Candidates((None,), own[None], np.zeros(1))
    start = declared.start if declared else "top-left"
    wirings, entries = ordinary_wirings(tile.rows, tile.columns, start, rarest)
    grid = own.reshape(tile.rows, tile.columns)
    mirrors = np.array([grid[::down, ::across].ravel() for down in (1, -1) for across in (1, -1)])
    same = np.any([((entries == own) | (own < 0)).all(1) for own in mirrors], axis=0)
    others = np.flatnonzero(~same)
    return Candidates(
        (None, *(wirings[at] for at in others)),
        np.vstack([own, np.where(present, entries[others], -1)]),
        np.array([_DECLARED_LOG_ODDS, *(-wirings[at].rarity for at in others)]),
    )


def rank_wirings(model: TileModel, current: int, candidates: Candidates) -> list[Ranked]:
    """The likeliest wirings, best first. `model` has the wiring numbered `current`.

    All are fitted afresh under one linearisation, so that their evidence compares.
    """
    linear = Linearised(model)
    waveless = step(model.rewired(model.wired.entries), linear)
    chosen = list(dict.fromkeys([current, *_shortlist(waveless, linear, candidates)]))
    fits = [
        _compact(with_more_waves(step(model.rewired(candidates.entries[at]), linear), linear, 1))
        for at in chosen
    ]
    scores = np.array([fit.log_evidence for fit in fits]) + candidates.log_priors[chosen]
    # Among strong echoes, a wrong wiring can gather two of them into the best main wave.
    main_power = np.sum(np.abs(fits[scores.argmax()].model.gains) ** 2)
    unexplained = max(0.0, 1 - main_power / model.element_power)
    lead = max(scores.max() - waveless.log_evidence, 0)
    worth_fitting = scores > scores.max() - _HOPELESS_LOG_ODDS - unexplained * lead
    worth_fitting[0] = True
    for at in np.flatnonzero(worth_fitting):
        fits[at] = _compact(step(with_more_waves(fits[at], linear).model, linear))
        scores[at] = fits[at].log_evidence + candidates.log_priors[chosen[at]]
    chances = softmax(scores)
    return [Ranked(chosen[at], fits[at], float(chances[at])) for at in np.argsort(-scores)]


def fresh_start(model: TileModel, candidates: Candidates) -> tuple[int, TileModel]:
    """The wiring under which a single wave fits best, and that fit.

    Amplitudes have local optima: under a wrong wiring, a fit can settle on phases that suit no
    other. Here each wiring finds its own.
    """
    linear = Linearised(model)
    waveless = step(model.rewired(model.wired.entries), linear)
    gradient = linear.gradient(waveless.weighted)
    starts = {
        at: single_wave(model.rewired(candidates.entries[at]), gradient).compact()
        for at in _shortlist(waveless, linear, candidates)
    }
    best = min(starts, key=lambda at: starts[at].compact().mean_error)
    return best, starts[best]


def single_wave(waveless: TileModel, gradient: Complexes, steps: int = _FRESH_STEPS) -> TileModel:
    """One wave and no remainder, begun from the log-likelihood's slope by each entry's cascade."""
    wired, shape = waveless.wired, likeliest_shape(waveless, gradient)
    cascade = waveless.remainder[wired.entries] * wired.shares
    gain = np.mean(cascade * waveless.readings.patch.wave(shape).conj())
    model = replace(waveless, remainder=0 * cascade).with_wave(shape, complex(gain))
    for _ in range(steps):
        model = step(model, WithoutRemainder(model)).model
    return model


def _compact(fit: Fit) -> Fit:
    return replace(fit, model=fit.model.compact())


def _shortlist(fit: Fit, linear: Linearised, candidates: Candidates) -> list[int]:
    """The commonest wirings, and those under which one wave explains most of a waveless `fit`."""
    patch = fit.model.readings.patch
    gradient = np.append(linear.gradient(fit.weighted), 0).astype(np.complex64)
    at_once = max(1, _SPECTRA_AT_ONCE // patch.size)
    peaks = [
        strongest_steps(patch, gradient[candidates.entries[first : first + at_once]], 2)
        for first in range(0, len(candidates.entries), at_once)
    ]
    steps, matches = (np.concatenate(part) for part in zip(*peaks, strict=True))
    # The log-likelihood of a perfect match, to weigh each match against its prior.
    perfect = float(linear.targets(fit.model) @ fit.weighted) / 2
    weight = perfect / (patch.size * float(np.sum(np.abs(gradient) ** 2)) + 1e-300)
    # The grid loses up to a third of a peak, so here the prior counts for more.
    kept = np.argsort(-(weight * matches**2 + 5 * candidates.log_priors))[:_REFINED]
    matches = _refined_matches(patch, gradient[candidates.entries[kept]], steps[kept])
    scores = weight * matches**2 + 2 * candidates.log_priors[kept]
    commonest = range(min(_ALWAYS_TRIED, len(candidates.entries)))
    return list(dict.fromkeys([*commonest, *kept[np.argsort(-scores)[:_FITTED]].tolist()]))


def _refined_matches(patch: Patch, cascades: Array, steps: Floats) -> Floats:
    """|Σ conj(wave)·cascade| for each of (count, elements), with the wave's shape refined."""
    shapes = np.zeros((len(steps), SHAPE_SIZE))
    shapes[:, :2] = steps
    solver = np.linalg.pinv(patch.basis).T
    for _ in range(5):
        turned = cascades * patch.wave(shapes).conj()
        gains = turned.mean(1, keepdims=True) + 1e-30
        shapes += (turned / gains).imag @ solver
    return np.asarray(np.abs((cascades * patch.wave(shapes).conj()).sum(1)))
