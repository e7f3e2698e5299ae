"""The Gaussian posterior over the link, from which the answer and the next probes come."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.estimate.wavefront.hypothesis import FIRST_WAVE, Hypothesis, inverse_root
from irsctl.estimate.wavefront.scan import Sighting


@dataclass(frozen=True, eq=False)
class Deviations:
    """A batch of departures from the posterior mean."""

    direct: Complexes
    coupling: Complexes
    cascade: Array


class Posterior:
    """A fitted hypothesis, with the waves that it may have missed added to its remainder."""

    def __init__(self, hypothesis: Hypothesis, sightings: Sequence[Sighting]) -> None:
        linear, levels = hypothesis.linear, hypothesis.levels
        self.history, self.levels, self._linear = hypothesis.history, levels, linear
        self._rows = linear.turns.astype(np.complex64)[:, None] * linear.rows
        spectra = [
            levels.white / band.size + levels.band * band + sighting.spectrum
            for band, sighting in zip(linear.spread.spectra, sightings, strict=True)
        ]
        self._spread = replace(linear.spread, spectra=spectra)
        self._reach = self._spread.apply(self._rows) / 2
        """Row t is the conjugate of the remainder's covariance with reading t."""
        kernel = _real_products(self._rows, self._reach)
        self._noise = linear.noise
        explicit = (linear.jacobian * linear.variances) @ linear.jacobian.T
        whitener = inverse_root(kernel + explicit + np.diag(self._noise))
        self._precision = whitener.T @ whitener

        mean = self._combine(self._precision @ linear.targets[:, None])
        self.direct = complex(mean.direct[0])
        self.coupling = complex(mean.coupling[0])
        self.cascade = (linear.anchor + mean.cascade[0]).astype(np.complex128)

    def fields(self, swings: Array, contacts: Array) -> Complexes:
        return np.asarray(self.direct + (swings + self.coupling * contacts) @ self.cascade)

    def draw(self, count: int, rng: np.random.Generator) -> Deviations:
        """Posterior samples: prior samples, less what the readings would have shown of them."""
        linear = self._linear
        remainder = self._spread.draw(count, rng)
        parameters = rng.standard_normal((count, len(linear.variances))) * linear.variances**0.5
        noise = rng.standard_normal((count, len(self._noise))) * self._noise**0.5
        seen = (remainder @ self._rows.T).real + parameters @ linear.jacobian.T + noise
        return self._combine(-self._precision @ seen.T, parameters, remainder)

    def covariances(self, swings: Array, contacts: Array) -> tuple[Deviations, Floats, Floats]:
        """For each possible probe: the link's covariance with its amplitude, that amplitude's
        variance, and its mean."""
        linear = self._linear
        fields = self.fields(swings, contacts)
        sizes = np.abs(fields) + 1e-30
        turns = (fields.conj() / sizes).astype(np.complex64)
        rows = turns[:, None] * (swings + np.complex64(self.coupling) * contacts)
        contact = turns * (contacts @ self.cascade)
        jacobian = np.column_stack(
            [turns.real, -turns.imag, contact.real, -contact.imag, linear.waves.slopes(rows).real.T]
        )
        reach = self._spread.apply(rows) / 2
        parameters = jacobian * linear.variances
        shared = _real_products(self._rows, reach) + linear.jacobian @ parameters.T
        pulls = self._precision @ shared
        prior = (rows * reach.conj()).real.sum(1) + (parameters * jacobian).sum(1)
        variances = np.maximum(prior - (pulls * shared).sum(0), 0)
        return self._combine(-pulls, parameters, reach.conj()), variances, sizes

    def _combine(
        self, pulls: Floats, parameters: Floats | float = 0.0, remainder: Array | float = 0.0
    ) -> Deviations:
        """Adds what (readings, count) pulls on the readings imply to the given departures."""
        linear = self._linear
        moved = parameters + (pulls.T @ linear.jacobian) * linear.variances
        cascade = remainder + _real_times(pulls.T, self._reach).conj()
        cascade += linear.waves.changes(moved[:, FIRST_WAVE:])
        return Deviations(moved[:, 0] + 1j * moved[:, 1], moved[:, 2] + 1j * moved[:, 3], cascade)


def _real_products(left: Array, right: Array) -> Floats:
    """Re(left @ rightᴴ), at half the cost of the complex product."""
    return np.asarray(left.view(np.float32) @ right.view(np.float32).T, dtype=np.float64)


def _real_times(real: Floats, values: Array) -> Array:
    return np.asarray((real.astype(np.float32) @ values.view(np.float32)).view(np.complex64))
