"""Least squares for direct + gain·z, in closed form and for many z at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats

_RIDGE = 1e-3
"""Of a regressor's own energy: keeps a z that hardly varies from fitting anything."""
_OPENING = 16
"""The median of so many first powers sets the weights."""


@dataclass(frozen=True, eq=False)
class GainFit:
    misfit: Floats
    """The share of the variance that is left."""
    direct: Complexes
    gain: Complexes

    def link_at(self, points: Array, _elements: int) -> tuple[Complexes, Complexes]:
        return self.direct.ravel()[points], self.gain.ravel()[points]


@dataclass(frozen=True, eq=False)
class PowerFit:
    """power = constant + Re(linear·z) + square·|z|². For a direct path h that is real and a gain
    g, these are |h|², 2·h·g and |g|²."""

    misfit: Floats
    constant: Floats
    linear: Complexes
    square: Floats
    typical_power: Any

    def link_at(self, points: Array, elements: int) -> tuple[Complexes, Complexes]:
        """Each of |h| and |g| is read from its own term, or from the cross term where the other
        one dominates."""
        constant, linear, square = (
            x.ravel()[points] for x in (self.constant, self.linear, self.square)
        )
        direct = np.sqrt(np.maximum(constant, 0.02 * self.typical_power))
        size = np.abs(linear) / (2 * direct)
        size = np.where(square * elements > 0.1 * direct**2, np.sqrt(square), size)
        size = np.maximum(size, 1e-6 * self.typical_power**0.5)
        return direct + 0j, size * np.exp(1j * np.angle(linear))

    def wideband_at(self, point: int) -> tuple[complex, float, float]:
        """The direct path, a gain that is real, and the constant power that they leave over."""
        constant, linear, square = (
            np.ravel(x)[point] for x in (self.constant, self.linear, self.square)
        )
        gain = float(square) ** 0.5 + 1e-30
        direct = complex(linear.conjugate() / (2 * gain))
        return direct, gain, float(constant) - abs(direct) ** 2


class GainRegression:
    """For coherent readings."""

    def __init__(self) -> None:
        self._sums: list[Any] = [0.0] * 6

    def suits(self, _values: Array) -> bool:
        return bool(self._sums[0])

    def add(self, z: Array, value: complex) -> None:
        z = z.astype(np.complex128)
        terms = (1, value, abs(value) ** 2, z, z.real**2 + z.imag**2, z.conj() * value)
        self._sums = [total + term for total, term in zip(self._sums, terms, strict=True)]

    def solve(self) -> GainFit:
        n, v, vv, z, zz, zv = self._sums
        match, energy = zv - z.conj() * v / n, zz * (1 + _RIDGE) - np.abs(z) ** 2 / n + 1e-30
        total, gain = max(vv - abs(v) ** 2 / n, 1e-12 * vv, 1e-30), match / energy
        misfit = np.maximum(1 - np.abs(match) ** 2 / energy / total, 0)
        return GainFit(misfit, (v - gain * z) / n, gain)


class PowerRegression:
    """For amplitudes. Powers are weighted so that least squares on them acts like one on
    amplitudes."""

    def __init__(self, amplitudes: Floats) -> None:
        """`amplitudes` are (readings, ...), and set the weights."""
        self._typical = _typical_power(amplitudes)
        self._sums: list[Any] = [0.0] * 15

    def suits(self, amplitudes: Floats) -> bool:
        return bool(0.5 < self._typical / _typical_power(amplitudes) < 2)

    def add(self, z: Array, amplitude: Any) -> None:
        for number, term in enumerate(self._terms(z, amplitude)):
            self._sums[number] += term

    def add_all(self, z: Array, amplitudes: Floats) -> "PowerRegression":
        """Many readings at once, along the first axis."""
        self._sums = [term.sum(0) for term in self._terms(z, amplitudes)]
        return self

    def solve(self) -> PowerFit:
        """By elimination."""
        n, p, pp, x, y, s, xx, xy, yy, xs, ys, ss, xp, yp, sp = self._sums
        mx, my, ms = x / n, y / n, s / n
        ridge = _RIDGE * (xx + yy) + 1e-30
        xx, xy, yy = xx - mx * x + ridge, xy - mx * y, yy - my * y + ridge
        xs, ys, ss = xs - mx * s, ys - my * s, ss * (1 + _RIDGE) - ms * s + 1e-30
        xp, yp, sp = xp - mx * p, yp - my * p, sp - ms * p
        y_on_x, s_on_x = xy / xx, xs / xx
        yy, ys, yp = yy - y_on_x * xy, ys - y_on_x * xs, yp - y_on_x * xp
        s_on_y = ys / yy
        ss, sp = ss - s_on_x * xs - s_on_y * ys, sp - s_on_x * xp - s_on_y * yp
        square = np.maximum(sp / ss, 0)
        imaginary = yp / yy - s_on_y * square
        real = xp / xx - y_on_x * imaginary - s_on_x * square
        total = np.maximum(pp - p * p / n, 1e-12 * pp + 1e-30)
        misfit = np.maximum(total - xp * xp / xx - yp * yp / yy - square * sp, 0) / total
        constant = p / n - mx * real - my * imaginary - ms * square
        return PowerFit(misfit, constant, real - 1j * imaginary, square, self._typical)

    def _terms(self, z: Array, amplitude: Any) -> tuple[Any, ...]:
        x, y, p = z.real.astype(np.float64), z.imag.astype(np.float64), amplitude**2
        s, w = x * x + y * y, 1 / (p + self._typical)
        wx, wy, ws = w * x, w * y, w * s
        products = (wx * x, wx * y, wy * y, wx * s, wy * s, ws * s, wx * p, wy * p, ws * p)
        return (w, w * p, w * p * p, wx, wy, ws, *products)


def _typical_power(amplitudes: Floats) -> Any:
    return np.maximum(np.median(amplitudes[:_OPENING] ** 2, axis=0), 1e-12)
