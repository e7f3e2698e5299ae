"""The readings as linear in the field, with the remainder and the noise integrated out.

Near a field y, an amplitude is Re(u·y) with u = conj(y)/|y|. A coherent reading is two such
rows, with u = 1 and u = −j. The rows' covariance is K = noise + F·Fᵀ, where F holds their
derivatives by the remainder and by a slow drift, each times its standard deviation.

Amplitudes get one more row, Im Σ u·y = 0. They do not show a common phase, and a fit that is free
to turn it uses the linearisation's error to explain the remainder.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from irsctl.calibration.model import TileModel, Variances
from irsctl.core.arrays import Array, Complexes, Floats, Indices

_DRIFT_TERMS = 6
_DRIFT_SPREAD = 0.01
"""The receiver's gain, and its phase in rad, wander by this much in each of a few slow cosines."""
_OUTLIER_DEVIATIONS = 3.7
"""Gaussian noise passes this once in 5,000 readings."""
_TYPICAL_JITTER = 3e-4
"""0.15 dB. The readings barely tell jitter from the floor, so it leans on this."""
_PRIOR_WEIGHT = 2.0
"""Degrees of freedom that hold a variance in place while the readings say little of it."""
_LEAST_REMAINDER = 1e-4
"""Of an element's power: single precision and the quadratic wave are no better."""


class Linearised:
    def __init__(self, model: TileModel) -> None:
        readings, variances, fields = model.readings, model.variances, model.fields
        self._coherent, self._variances = readings.coherent, variances
        count, powers = len(readings), np.abs(fields) ** 2
        noise = variances.floor + variances.jitter * powers
        drifts = fields[:, None] * _slow_cosines(count) * _DRIFT_SPREAD
        self._reading: Indices = np.tile(np.arange(count), 1 + readings.coherent)
        self._powers = powers[self._reading]
        if readings.coherent:
            self.values: Floats = self.rows(readings.values)
            drifts = np.hstack([drifts, 1j * drifts])
        else:
            # What lies across a field lifts its amplitude, and blurs a quiet one's phase.
            across = variances.floor + model.remainder_variance / 2
            sizes = np.sqrt(powers + variances.floor)
            self._phasors = fields.conj() / sizes
            self.values = np.append(readings.values - variances.floor / sizes, 0)
            noise = noise + across**2 / (2 * (powers + across))
        wild = np.zeros(count)
        wild[list(model.outliers)] = list(model.outliers.values())
        self._plain, self._wild = noise[self._reading], wild[self._reading]
        noise = np.append(self._plain + self._wild, [] if readings.coherent else variances.floor)
        self._inverse = self._inverted(model, noise, self.rows(drifts))

    def _inverted(self, model: TileModel, noise: Floats, drifts: Floats) -> "_LowRankInverse":
        self._prior = model.variances.remainder * (model.wired.used & ~model.dead)
        self._slopes = self.slopes(model.remainder_responses())
        factor = np.hstack([self._slopes * np.sqrt(np.tile(self._prior, 2)), drifts])
        return _LowRankInverse(noise, factor)

    def rows(self, fields: Array) -> Floats:
        """(readings, ...) complex to (rows, ...) real."""
        return np.asarray(self._turned(fields).real)

    def slopes(self, responses: Array) -> Floats:
        """(rows, 2·count): by the real parts of complex parameters, then by the imaginary."""
        turned = self._turned(responses)
        return np.hstack([turned.real, -turned.imag])

    def _turned(self, fields: Array) -> Complexes:
        if self._coherent:
            return np.concatenate([fields, -1j * fields]).astype(np.complex128)
        turned = (self._phasors * fields.T).T
        return np.concatenate([turned, -1j * turned.sum(0, keepdims=True) / len(turned) ** 0.5])

    def solve(self, rows: Floats) -> Floats:
        """K⁻¹·rows"""
        return self._inverse.solve(rows)

    @property
    def log_determinant(self) -> float:
        return self._inverse.log_determinant

    def targets(self, model: TileModel) -> Floats:
        """What the remainder and the noise have to explain."""
        explained = self._slopes @ as_reals(model.remainder)
        return np.asarray(self.values - self.rows(model.fields) + explained)

    def gradient(self, weighted: Floats) -> Complexes:
        """(entries,): the log-likelihood's slope by the cascade, from K⁻¹·targets."""
        return as_complexes(weighted @ self._slopes)

    def remainder(self, weighted: Floats) -> Complexes:
        """Its posterior mean."""
        return np.asarray(self._prior * self.gradient(weighted))

    def cascade_likelihoods(self, weighted: Floats) -> tuple[Floats, Floats]:
        """What the readings alone say of each entry's remainder r, the others being unknown.

        The log-likelihood is η·r − rᵀΛr/2. Returns Λ (entries, 2, 2) and η (entries, 2).
        """
        gradient = self.gradient(weighted)
        restore = np.linalg.inv(np.eye(2) - self._prior[:, None, None] * self._information)
        pairs = np.column_stack([gradient.real, gradient.imag])
        return restore @ self._information, (restore @ pairs[..., None])[..., 0]

    def left_out_errors(self, weighted: Floats) -> Floats:
        """The error of each reading's rows when they are predicted from the others."""
        return np.asarray(weighted / self._inverse.diagonal)[: len(self._reading)]

    def with_noise_learned(self, model: TileModel, weighted: Floats) -> TileModel:
        """One of MacKay's updates of each variance, and a fresh look for outliers."""
        old, tame = self._variances, self._wild == 0
        squares, diagonal = (part[: len(tame)] for part in (weighted**2, self._inverse.diagonal))
        powers = self._powers * tame

        def updated(value: float, seen: float, expected: float, typical: float) -> float:
            return (value**2 * seen + _PRIOR_WEIGHT * typical) / (value * expected + _PRIOR_WEIGHT)

        free = self._prior > 0
        seen = float(np.sum(np.abs(self.gradient(weighted)[free]) ** 2))
        expected = float(np.trace(self._information[free].sum(0)))
        least = _LEAST_REMAINDER * model.element_power
        variances = Variances(
            max(updated(old.remainder, seen, expected, old.remainder), least),
            max(updated(old.floor, squares[tame].sum(), diagonal[tame].sum(), old.floor), least),
            updated(
                old.jitter, float(squares @ powers), float(diagonal @ powers), _TYPICAL_JITTER / 10
            ),
        )
        spread = np.sqrt(np.maximum(1 / diagonal - self._wild, self._plain))
        errors = self.left_out_errors(weighted)
        deviations = np.abs(errors) / spread
        # The median gives their scale even while outliers still inflate the variances.
        wild = self._reading[deviations > _OUTLIER_DEVIATIONS * 1.48 * np.median(deviations)]
        squared = np.bincount(self._reading, errors**2)
        outliers = {int(reading): float(squared[reading]) for reading in wild}
        return replace(model, variances=variances, outliers=outliers)

    @cached_property
    def _information(self) -> Floats:
        """(entries, 2, 2): the diagonal blocks of JᵀK⁻¹J."""
        shape = len(self._slopes), 2, -1
        slopes, solved = self._slopes.reshape(shape), self.solve(self._slopes).reshape(shape)
        return np.asarray(np.einsum("tan,tbn->nab", slopes, solved))


class WithoutRemainder(Linearised):
    """Counts the remainder as noise of each reading's own. That is crude, and many times faster."""

    def _inverted(self, model: TileModel, noise: Floats, drifts: Floats) -> "_LowRankInverse":
        self._entries = len(model.remainder)
        return _LowRankInverse(noise + model.remainder_variance, drifts)

    def targets(self, model: TileModel) -> Floats:
        return np.asarray(self.values - self.rows(model.fields))

    def remainder(self, weighted: Floats) -> Complexes:
        return np.zeros(self._entries, dtype=np.complex128)


def first_variances(element_power: float, entries: int) -> Variances:
    """Before any wave is picked out. Random patterns are taken to be 10 dB above the noise."""
    return Variances(element_power / 2, element_power * entries / 20, _TYPICAL_JITTER)


def as_reals(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag])


def as_complexes(values: Floats) -> Complexes:
    half = len(values) // 2
    return np.asarray(values[:half] + 1j * values[half:])


def _slow_cosines(count: int) -> Floats:
    times = (np.arange(count)[:, None] + 0.5) / count
    return np.asarray(np.cos(np.pi * times * np.arange(1, _DRIFT_TERMS + 1)))


class _LowRankInverse:
    """(diag(noise) + F·Fᵀ)⁻¹, by way of whichever of F's two Gram matrices is smaller."""

    def __init__(self, noise: Floats, factor: Floats) -> None:
        self._scale = noise**-0.5
        scaled = factor * self._scale[:, None]
        self._woodbury = len(scaled) > 1.5 * scaled.shape[1]
        gram = scaled.T @ scaled if self._woodbury else scaled @ scaled.T
        gram[np.diag_indices_from(gram)] += 1
        lower = linalg.cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
        self.log_determinant = float(2 * np.log(lower.diagonal()).sum() + np.log(noise).sum())
        if self._woodbury:
            self._matrix = linalg.solve_triangular(lower, scaled.T, lower=True, check_finite=False)
            self.diagonal: Floats = (1 - (self._matrix**2).sum(0)) / noise
        else:
            half = linalg.lapack.dpotri(lower, lower=True, overwrite_c=True)[0]
            self._matrix = half + np.tril(half, -1).T
            self.diagonal = self._matrix.diagonal() / noise

    def solve(self, rows: Floats) -> Floats:
        scale = self._scale.reshape(-1, *[1] * (rows.ndim - 1))
        scaled = rows * scale
        if self._woodbury:
            return np.asarray((scaled - self._matrix.T @ (self._matrix @ scaled)) * scale)
        return np.asarray(self._matrix @ scaled * scale)
