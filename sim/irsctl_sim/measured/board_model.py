"""How much of the turntable's readings the simulator's board explains.

    amplitude = |direct(azimuth) + gain · Σ path_n(azimuth) · (state_n + e·d·V_n)|

One geometry serves every azimuth: two antennas at one distance and height, an angle apart. Only
the direct path is free at each azimuth.
"""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from irsctl.core.arrays import Complexes, Floats, Indices
from irsctl.core.steering import path_phasors, toward
from irsctl_sim.measured.poznan import AZIMUTHS_DEG, FACING_DEG, LAYOUT, SPREAD, Turntable
from irsctl_sim.worlds.board import TrueBoard
from irsctl_sim.worlds.geometric import COUPLING as SIMULATED_COUPLING

_SHARED = ("facing_deg", "half_angle_deg", "elevation_deg", "distance_m", "gain")
_FOLDS = 9
"""Each holds out three of the 27 patterns."""


class _Model:
    """Parameters: those of `_SHARED`, the coupling's two, then each azimuth's direct path."""

    def __init__(self, data: Turntable, turning: int, coupling: complex | None) -> None:
        """`turning` is ±1, since the file does not say which way the table turns. A `coupling`
        of None is fitted."""
        self.amplitudes = 10 ** ((data.power_dbm - data.power_dbm.max()) / 20)
        self._turning, self._coupling = turning, coupling
        boards = (replace(TrueBoard.as_declared(LAYOUT), coupling=e) for e in (0j, 1 + 0j))
        plain, coupled = (np.array([b.reflections(p) for p in data.patterns]) for b in boards)
        self._coupling_terms = coupled - plain
        # What no pattern changes is part of the direct path.
        self._centred_reflections = plain - np.mean(LAYOUT.tiles[0].states)

    def coupling(self, shared: Floats) -> complex:
        return complex(*shared[5:7]) if self._coupling is None else self._coupling

    def reflected(self, shared: Floats) -> Complexes:
        """(azimuths, patterns)"""
        facing, half, elevation, distance_m, gain = shared[:5]
        paths = []
        for turn in self._turning * (AZIMUTHS_DEG - facing):
            directions = (toward(turn + side * half, elevation) for side in (-1, 1))
            paths.append(
                path_phasors(LAYOUT, *(distance_m * w / np.linalg.norm(w) for w in directions))
            )
        reflections = self._centred_reflections + self.coupling(shared) * self._coupling_terms
        return np.asarray(gain / LAYOUT.elements * (np.array(paths) @ reflections.T))

    def fit(self, start: Floats, used: Indices) -> tuple[Floats, Floats]:
        """The shared parameters that suit the `used` patterns, and every predicted amplitude."""

        def errors(shared: Floats) -> Floats:
            return np.asarray((self._predict(shared, used) - self.amplitudes)[:, used].ravel())

        scales = [1, 1, 1, 0.3, 0.1, 0.1, 0.1]
        shared = least_squares(errors, start, x_scale=scales, ftol=1e-4, diff_step=1e-4).x
        return shared, self._predict(shared, used)

    def _predict(self, shared: Floats, used: Indices) -> Floats:
        """With the best direct path at each azimuth, by alternating from eight starting phases."""
        reflected = self.reflected(shared)
        seen, amplitudes = reflected[:, used], self.amplitudes[:, used]
        phasors = np.exp(2j * np.pi * np.arange(8) / 8)[:, None, None]
        direct = phasors * np.median(amplitudes, axis=1, keepdims=True)
        for _ in range(30):
            fields = direct + seen
            direct = (amplitudes * fields / np.abs(fields) - seen).mean(axis=2, keepdims=True)
        best = ((np.abs(direct + seen) - amplitudes) ** 2).sum(axis=2).argmin(axis=0)
        return np.asarray(np.abs(direct[best, np.arange(len(best))] + reflected))

    def explained(self, predicted: Floats) -> float:
        return float(1 - np.mean((predicted - self.amplitudes) ** 2) / self.amplitudes.var())


_SIMULATED = complex(SIMULATED_COUPLING.real, -abs(SIMULATED_COUPLING.imag))
FORMS = {
    "independent": 0j,
    "simulated": _SIMULATED,
    "conjugate": _SIMULATED.conjugate(),
    "fitted": None,
}
"""The couplings to try; None is fitted."""


def board_agreement(
    data: Turntable, coupling: complex | None, held_out: bool = True
) -> dict[str, Any]:
    """The share of the amplitudes' variance that the model explains, and its geometry."""
    every = np.arange(len(data.patterns))
    half_deg = np.rad2deg(np.arccos(SPREAD / 2))
    fits = []
    for turning, sign in product((1, -1), (1, -1) if coupling is None else (1,)):
        model = _Model(data, turning, coupling)
        start = np.array([FACING_DEG, half_deg, 1.0, 1.5, 1.0, 0.1, 0.3 * sign])
        shared, predicted = model.fit(start, every)
        fits.append((model.explained(predicted), shared, model))
    explained, shared, model = max(fits, key=lambda fit: fit[0])

    unseen = np.full_like(model.amplitudes, np.nan)
    for held in np.array_split(every, _FOLDS) if held_out else ():
        unseen[:, held] = model.fit(shared, np.setdiff1d(every, held))[1][:, held]
    return {
        "explained": explained,
        "explained_held_out": model.explained(unseen),
        "coupling": model.coupling(shared),
    } | dict(zip(_SHARED[:4], shared.tolist(), strict=False))
