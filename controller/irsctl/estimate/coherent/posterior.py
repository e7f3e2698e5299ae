"""The Gaussian posterior over one beam's link."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.core.layout import Layout
from irsctl.core.link import complex_normal
from irsctl.estimate.coherent.levels import BAND, WHITE
from irsctl.estimate.coherent.model import FIRST_WAVE, Model
from irsctl.estimate.coherent.readings import Readings, encode
from irsctl.estimate.coherent.regression import Noise, Regression
from irsctl.estimate.coherent.scan import Sighting
from irsctl.estimate.wavefront.spread import Spread


@dataclass(frozen=True, eq=False)
class Deviations:
    """A batch of departures from the posterior mean."""

    direct: Complexes
    coupling: Complexes
    cascade: Array


@dataclass(frozen=True, eq=False)
class Forecast:
    """Of the mean channel under each of several patterns."""

    fields: Complexes
    covariance: Complexes
    """Between the patterns."""


class Posterior:
    """A fitted model, with the waves that it may have missed added to its remainder."""

    def __init__(
        self, layout: Layout, readings: Readings, model: Model, sightings: Sequence[Sighting]
    ) -> None:
        linear, levels = model.linear, model.levels
        self.layout, self.levels, self._linear = layout, levels, linear
        white, along = levels.values[[WHITE, BAND]]
        patches = linear.band.patches
        chirps = [p.chirp(s.wave.shape[2:]) for p, s in zip(patches, sightings, strict=True)]
        spectra = [
            white / band.size + along * band + sighting.spectrum
            for band, sighting in zip(linear.band.spectra, sightings, strict=True)
        ]
        self._spread = Spread(patches, chirps, spectra)
        self.reach = self._spread.apply(linear.rows)
        """Row t is the conjugate of the remainder's covariance with reading t."""
        self.kernel = (self.reach @ linear.rows.conj().T).astype(np.complex128)
        rounding = np.diag(3e-6 * self.kernel.diagonal().real)
        noise = Noise(self.kernel + linear.noise + rounding)
        self.fit = fit = Regression(noise, linear.fit.jacobian, linear.variances, linear.targets)

        self._mean_reflections = readings.reflections.mean(0)
        self._mean_contacts = readings.contacts.mean(0)
        self.coupling = complex(*fit.mean[2:FIRST_WAVE])
        self._mean_row = self._mean_reflections + np.complex64(self.coupling) * self._mean_contacts
        self.cascade = linear.anchor + self._cascades(fit.mean[None], fit.pulls[None])[0]
        self.direct = complex(*fit.mean[:2]) - complex(self._mean_row @ self.cascade)

    def rows(self, patterns: Array) -> Array:
        reflections, contacts = encode(self.layout, patterns)
        return np.asarray(reflections + np.complex64(self.coupling) * contacts)

    def fields(self, patterns: Array) -> Complexes:
        return np.asarray(self.direct + self.rows(patterns) @ self.cascade)

    def draw(self, count: int, rng: np.random.Generator) -> Deviations:
        """Posterior samples: prior samples, less what the readings would have shown of them."""
        fit, linear = self.fit, self._linear
        remainder = self._spread.draw(count, rng)
        parameters = rng.standard_normal((count, len(fit.mean))) @ fit.root.T
        noise = complex_normal(rng, (count, len(linear.rows))) * linear.noise.diagonal() ** 0.5
        seen = remainder @ linear.rows.T + parameters @ fit.jacobian.T + noise
        return self._deviations(parameters, -fit.noise.solve(seen.T).T, remainder)

    def forecast(self, patterns: Array) -> tuple[Forecast, Deviations]:
        """What (count, elements) patterns would read, and the link's covariance with each."""
        fit, linear = self.fit, self._linear
        reflections, contacts = encode(self.layout, patterns)
        contacts -= self._mean_contacts
        rows = reflections - self._mean_reflections + np.complex64(self.coupling) * contacts
        contact, one = contacts @ self.cascade, np.ones(len(rows))
        jacobian = np.vstack([one, 1j * one, contact, 1j * contact, linear.tangents @ rows.T]).T
        reach = self._spread.apply(rows)
        shared = fit.noise.whitener @ (reach @ linear.rows.conj().T).conj().T
        lever = jacobian @ fit.root - shared.conj().T @ fit.explained
        covariance = reach @ rows.conj().T - shared.conj().T @ shared + lever @ lever.conj().T
        pulls = fit.noise.unwhiten(shared + fit.explained @ lever.conj().T).T
        fields = self.direct + (rows + self._mean_row) @ self.cascade
        moved = self._deviations(lever.conj() @ fit.root.T, -pulls, reach.conj())
        return Forecast(fields, covariance), moved

    def _deviations(self, parameters: Array, pulls: Complexes, remainder: Array) -> Deviations:
        cascade = remainder + self._cascades(parameters, pulls)
        coupling = parameters[:, 2] + 1j * parameters[:, 3]
        direct = parameters[:, 0] + 1j * parameters[:, 1] - cascade @ self._mean_row
        direct -= coupling * (self._mean_contacts @ self.cascade)
        return Deviations(direct, coupling, cascade)

    def _cascades(self, parameters: Floats | Complexes, pulls: Complexes) -> Array:
        shaped = parameters[:, FIRST_WAVE:].astype(np.complex64) @ self._linear.tangents
        return np.asarray(shaped + (pulls.conj().astype(np.complex64) @ self.reach).conj())
