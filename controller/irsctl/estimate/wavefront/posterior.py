"""The Gaussian posterior over a link, from which its statistics and the next probes come."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.core.board import Board
from irsctl.estimate.wavefront.history import coupled
from irsctl.estimate.wavefront.hypothesis import Hypothesis, inverse_root
from irsctl.estimate.wavefront.parameters import Parameters
from irsctl.estimate.wavefront.scan import WaveCandidate
from irsctl.estimate.wavefront.variances import BAND, WHITE


@dataclass(frozen=True, eq=False)
class Deviations:
    """A batch of departures from the posterior mean."""

    parameters: Parameters
    cascade: Array


@dataclass(frozen=True, eq=False)
class Forecast:
    """For each observation that some probes would give."""

    covariances: Deviations
    """The link's, with that observation."""
    variances: Floats
    noise: Floats
    sizes: Floats


class Posterior:
    """A fitted hypothesis, with the waves that it may have missed added to its remainder."""

    def __init__(self, hypothesis: Hypothesis, missed: Sequence[WaveCandidate]) -> None:
        self.history, self.components = hypothesis.history, hypothesis.components
        self.linear = linear = hypothesis.linear
        white, band = self.components.values[[WHITE, BAND]]
        spectra = [
            white / likely.size + band * likely + candidate.spectrum
            for likely, candidate in zip(linear.remainder_prior.spectra, missed, strict=True)
        ]
        self.remainder_prior = replace(linear.remainder_prior, spectra=spectra)
        self._rows = linear.observed(linear.rows)
        self._reach = linear.observed(self.remainder_prior.apply(linear.rows) / 2)
        """Row t is the conjugate of the remainder's covariance with observation t."""
        kernel = _real_products(self._rows, self._reach)
        explicit = (linear.jacobian * linear.variances) @ linear.jacobian.T
        whitener = inverse_root(kernel + explicit + np.diag(linear.noise))
        self._precision = whitener.T @ whitener

        moves, cascade = self._moves(self._precision @ linear.targets[:, None])
        self.parameters = linear.anchor[0] + linear.prior.deviations(moves[0])
        self.cascade: Complexes = (linear.anchor[1] + cascade[0]).astype(np.complex128)

    @property
    def board(self) -> Board:
        vertical, *columns = self.parameters.couplings.tolist()
        return Board(self.history.layout, vertical, tuple(columns))

    def surface(self, centred_reflections: Array, coupling_terms: Array) -> Complexes:
        """The field by way of the surface, for an illumination of 1."""
        rows = coupled(centred_reflections, coupling_terms, self.parameters.couplings)
        return np.asarray(rows @ self.cascade)

    def draw(self, count: int, rng: np.random.Generator) -> Deviations:
        """Posterior samples: prior samples, less what the readings would have shown of them."""
        linear = self.linear
        remainder = self.remainder_prior.draw(count, rng)
        coordinates = rng.standard_normal((count, len(linear.variances))) * linear.variances**0.5
        noise = rng.standard_normal((count, len(linear.noise))) * linear.noise**0.5
        seen = (remainder @ self._rows.T).real + coordinates @ linear.jacobian.T + noise
        return self._deviations(-self._precision @ seen.T, coordinates, remainder)

    def forecast(self, patterns: Array, beams: Complexes) -> Forecast:
        linear, now, likelihood = self.linear, self.parameters, self.history.likelihood
        centred, terms = self.history.encode(patterns)
        plain = coupled(centred, terms, now.couplings)
        surface, illumination = plain @ self.cascade, beams @ now.mode
        fields = beams @ now.direct + illumination * surface
        seen = likelihood.predict(np.zeros(len(fields)), fields, max(float(now.pedestal), 0))
        illuminations = illumination.repeat(likelihood.parts)
        phasors = (seen.unit_phasors * illuminations).astype(np.complex64)[:, None]
        rows, reach = (
            phasors * part.repeat(likelihood.parts, 0)
            for part in (plain, self.remainder_prior.apply(plain) / 2)
        )
        contacts = illumination * (terms @ self.cascade.astype(np.complex64))
        own = linear.prior.jacobian(beams, surface, contacts, seen.unit_phasors, seen.lifts)
        jacobian = np.hstack([own, linear.waves.slopes(rows).real.T])
        coordinates = jacobian * linear.variances
        shared = _real_products(self._rows, reach) + linear.jacobian @ coordinates.T
        weighted = self._precision @ shared
        prior = (rows * reach.conj()).real.sum(1) + (coordinates * jacobian).sum(1)
        return Forecast(
            self._deviations(-weighted, coordinates, reach.conj()),
            np.maximum(prior - (weighted * shared).sum(0), 0),
            self.components.noise(seen.sizes, illuminations),
            seen.sizes,
        )

    def _deviations(self, weighted: Floats, coordinates: Floats, remainder: Array) -> Deviations:
        moves, cascade = self._moves(weighted, coordinates)
        return Deviations(self.linear.prior.deviations(moves), cascade + remainder)

    def _moves(self, weighted: Floats, coordinates: Floats | float = 0.0) -> tuple[Floats, Array]:
        """What (observations, count) weighted residuals add to the coordinates and the cascade."""
        linear = self.linear
        moves = coordinates + (weighted.T @ linear.jacobian) * linear.variances
        cascade = _real_times(weighted.T, self._reach).conj()
        return moves, cascade + linear.waves.changes(moves[:, len(linear.prior) :])


def _real_products(left: Array, right: Array) -> Floats:
    """Re(left @ rightᴴ), at half the cost of the complex product."""
    return np.asarray(left.view(np.float32) @ right.view(np.float32).T, dtype=np.float64)


def _real_times(real: Floats, values: Array) -> Array:
    return np.asarray((real.astype(np.float32) @ values.view(np.float32)).view(np.complex64))
