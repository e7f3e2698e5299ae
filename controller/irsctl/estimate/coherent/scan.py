"""Looks through the spatial spectrum for a wave that the model lacks."""

from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Array, Floats
from irsctl.estimate.coherent.model import Model
from irsctl.estimate.wavefront.patches import Patch
from irsctl.estimate.wavefront.waves import Wave

_MOST_CURVATURES = 24
_SURE = 40.0
"""Until some wave is this significant, the search stays open to every curvature."""


@dataclass(frozen=True, eq=False)
class Sighting:
    """What the readings say of one more wave on a patch."""

    wave: Wave
    log_odds: float
    """For `wave` being real."""
    spectrum: Floats
    """At the wave's curvature: each grid point's chance of holding a wave, times its power."""


def scan(model: Model) -> list[Sighting]:
    """The Bayes factor of a further wave at every grid point of every patch, by FFT.

    With whitened errors r and responses z, a gain of prior variance γ takes up |zᴴr|²/(|z|² + 1/γ)
    of the misfit, at a price of log(1 + γ|z|²).
    """
    fit, waves = model.linear.fit, model.waves
    rows = fit.free_of_parameters(fit.noise.whitener.astype(np.complex64) @ model.linear.rows)
    drive = fit.pulls.conj().astype(np.complex64) @ model.linear.rows
    freedom = max(len(rows) - float(np.sum(np.abs(fit.explained) ** 2)), 1.0)
    sure = model.significance().max(initial=0) > _SURE
    sightings = []
    for number, patch in enumerate(waves.patches):
        variances, weights = _sizes(model, number)
        bends, chances = (waves.bend(number)[None], np.ones(1)) if sure else _bends(patch)
        chirps = np.array([patch.chirp(bend) for bend in bends])
        match = patch.spectrum(drive[patch.elements] * chirps)[:, None].conj()
        energy = np.array([_energy(patch, rows[:, patch.elements] * c) for c in chirps])[:, None]
        doubt = 1 / (energy + 1 / variances)
        taken = np.abs(match) ** 2 * doubt
        # The levels may have soaked up the wave's own power, so their scale is left free.
        taken = -freedom * np.log1p(-np.minimum(taken / (fit.misfit + 1e-30), 0.95))
        log_odds = taken + np.log(doubt / variances * weights * waves.likely_steps(number))
        log_odds += np.log(chances)[:, None, None, None]

        best = np.unravel_index(np.argmax(log_odds), log_odds.shape)
        top = max(float(log_odds[best]), 0.0)
        odds = np.exp(log_odds - top)
        gains = match * doubt
        power = odds[best[0]] * (np.abs(gains[best[0]]) ** 2 + doubt[best[0]])
        spectrum = power.sum(0) / (odds[best[0]].sum() + np.exp(-top) * chances[best[0]] + 1e-300)

        steps = patch.steps()[best[2:]]
        # The grid's waves have zero phase at the first element, a shape's at the centre.
        centre = steps @ np.array([patch.columns - 1, patch.rows - 1]) / 2
        gain = complex(gains[best] * np.exp(1j * centre))
        wave = Wave(number, gain, np.concatenate([steps, bends[best[0]]]))
        sightings.append(Sighting(wave, float(log_odds[best]), spectrum))
    return sightings


def _sizes(model: Model, number: int) -> tuple[Floats, Floats]:
    """The powers that a further wave may have, and the chance of each: (sizes, 1, 1)."""
    opening, main = model.opening_power, model.element_power
    if model.waves.strongest(number) is None:
        sizes = [(0.05 * main, 1 / 3), (0.3 * main, 1 / 3), (main, 1 / 3)]
    else:
        # The waves so far may be faint or false, with the one that moved the readings still out.
        lacking = 0.3 if main < 0.3 * opening else 0.01
        sizes = [(0.01 * main, 0.45), (0.1 * main, 0.45), (0.7 * max(main, opening), lacking)]
    variances, chances = np.array(sizes).T[..., None, None]
    return variances, chances


def _energy(patch: Patch, rows: Array) -> Floats:
    parts = np.ascontiguousarray(patch.spectrum(rows)).view(np.float32)
    squares = np.einsum("trc,trc->rc", parts, parts).astype(np.float64)
    return np.asarray(squares[:, ::2] + squares[:, 1::2])


def _bends(patch: Patch) -> tuple[Floats, Floats]:
    """Curvatures from flat to antennas under two apertures away, and the chance of each.

    An instrument may count phase the other way, which makes a front seem to curve inward.
    """
    step = 0.7 / max(float(patch.basis[:, 2].std()), 1e-9)
    count = min(int(1.4 / patch.diagonal_m / step), _MOST_CURVATURES)
    curvatures = step * np.arange(-(count // 2), count + 1)
    chances = np.where(curvatures < 0, 0.3, 1) / (1 + (curvatures / patch.shape_spread[2]) ** 2)
    chances = 0.75 * chances / chances.sum() + 0.25 * (curvatures == 0)
    return np.outer(curvatures, (1, 0, 0)), chances
