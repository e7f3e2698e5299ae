"""What each kind of reading says of a link's complex field.

A likelihood turns a reading into real observations, each linear in a small change of the field:
one for an amplitude, and two for a coherent gain. All else in the model is the same for both. A
phase-free reading is an amplitude, taken along the antennas' mode (see `antennas`).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.core.link import complex_normal


@dataclass(frozen=True, eq=False)
class Prediction:
    """By observation: a change in the field changes it by Re(unit_phasor·change)."""

    unit_phasors: Complexes
    residuals: Floats
    sizes: Floats
    """The expected amplitude of the observation's reading."""
    lifts: Floats
    """The observation's derivative by any power that adds to the field's own."""


class Likelihood(Protocol):
    shows_phase: bool
    parts: int
    """Observations in a reading."""
    nonlinearity_margin: float
    """Multiplies the second-order error of a reading whose own field is in doubt."""

    def predict(self, values: Array, fields: Complexes, added_power: Floats | float) -> Prediction:
        """For readings `values` of `fields`, beside `added_power` of no fixed phase."""

    def fields_behind(self, values: Array, noise: Floats, rng: np.random.Generator) -> Complexes:
        """Draws of the fields that gave `values`, with the variance `noise` in each quadrature."""


class Amplitude:
    """The reading is √(|field|² + added power), plus noise.

    A quiet reading's phase is in doubt. Its phasor then shrinks toward zero, so that it counts as
    a measure of scatter and not as a linear reading of the cascade.
    """

    shows_phase, parts = False, 1
    nonlinearity_margin = 8.0  # in theory about 1; the rest covers a posterior that is too sure

    def predict(self, values: Array, fields: Complexes, added_power: Floats | float) -> Prediction:
        sizes = np.sqrt(fields.real**2 + fields.imag**2 + added_power + 1e-60)
        return Prediction(fields.conj() / sizes, values - sizes, sizes, 0.5 / sizes)

    def fields_behind(self, values: Array, noise: Floats, rng: np.random.Generator) -> Complexes:
        sizes = values + noise**0.5 * rng.standard_normal(values.shape)
        return np.asarray(sizes * np.exp(2j * np.pi * rng.random(values.shape)))


class Coherent:
    """The reading is the field plus noise: observed along the field, and across it."""

    shows_phase, parts, nonlinearity_margin = True, 2, 0.0

    def predict(self, values: Array, fields: Complexes, added_power: Floats | float) -> Prediction:
        phasors = np.exp(-1j * np.angle(fields))[:, None] * (1, -1j)
        residuals = (phasors * (values - fields)[:, None]).real.ravel()
        sizes = np.sqrt(np.abs(fields) ** 2 + added_power + 1e-60).repeat(2)
        return Prediction(phasors.ravel(), residuals, sizes, np.zeros(len(sizes)))

    def fields_behind(self, values: Array, noise: Floats, rng: np.random.Generator) -> Complexes:
        return np.asarray(values + noise**0.5 * complex_normal(rng, values.shape, 2.0))


def likelihood_of(observation: str) -> Likelihood:
    return Coherent() if observation == "coherent" else Amplitude()
