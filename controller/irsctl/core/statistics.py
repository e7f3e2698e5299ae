"""A link's long-term statistics, in the form that probes can identify."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from irsctl.core.arrays import Complexes


@dataclass(frozen=True, eq=False, init=False)
class Statistics:
    """The channel under reflections φ has a mean and a covariance E[h hᴴ] − E[h] E[h]ᴴ of

        direct + φ @ cascade        and        scatter + mean(|φ|²)·surface_scatter.

    Amplitudes are in √mW, and the received amplitude is Σ channel·beam. With one antenna,
    `cascade` may be a vector and `direct` a number. A covariance may have any rank, and a number
    stands for that multiple of the identity.
    """

    cascade: Complexes
    """(elements, antennas)"""
    direct: Complexes
    """(antennas,)"""
    scatter: Complexes
    """(antennas, antennas): what does not depend on the surface."""
    surface_scatter: Complexes
    """(antennas, antennas): what comes by way of a surface that loses nothing."""
    noise_mw: float

    def __init__(
        self,
        cascade: ArrayLike,
        direct: ArrayLike = 0.0,
        scatter: ArrayLike = 0.0,
        surface_scatter: ArrayLike = 0.0,
        noise_mw: float = 1.0,
    ) -> None:
        gains = _finite("cascade", cascade)
        if gains.ndim not in (1, 2) or not gains.size:
            raise ValueError(f"cascade must have shape (elements, antennas), not {gains.shape}")
        gains = gains.reshape(len(gains), -1)
        antennas = gains.shape[1]
        offset = _finite("direct", direct)
        if offset.shape not in ((), (antennas,)):
            raise ValueError(f"direct must have shape ({antennas},), not {offset.shape}")
        if not 0 < noise_mw < np.inf:
            raise ValueError(f"noise_mw must be positive, not {noise_mw}")
        vars(self).update(
            cascade=gains,
            direct=offset * np.ones(antennas),
            scatter=_covariance("scatter", scatter, antennas),
            surface_scatter=_covariance("surface_scatter", surface_scatter, antennas),
            noise_mw=noise_mw,
        )

    @property
    def elements(self) -> int:
        return int(self.cascade.shape[0])

    @property
    def antennas(self) -> int:
        return int(self.cascade.shape[1])

    def mean_channel(self, reflections: Complexes) -> Complexes:
        return self.direct + reflections @ self.cascade

    def covariance(self, reflections: Complexes) -> Complexes:
        reflected_share = float(np.vdot(reflections, reflections).real) / self.elements
        return self.scatter + reflected_share * self.surface_scatter

    def mean_power_mw(self, reflections: Complexes, beam: Complexes) -> float:
        """E|channel·beam|², which is |mean·beam|² + beamᵀ·covariance·conj(beam)."""
        scattered = (beam @ self.covariance(reflections) @ beam.conj()).real
        return float(abs(self.mean_channel(reflections) @ beam) ** 2 + scattered)

    def best_beam(self, reflections: Complexes) -> tuple[Complexes, float]:
        """The beam with the most mean power under these reflections, and that power in mW."""
        mean = self.mean_channel(reflections)
        powers, ways = np.linalg.eigh(np.outer(mean, mean.conj()) + self.covariance(reflections))
        return ways[:, -1].conj(), float(powers[-1])


def _finite(name: str, values: ArrayLike) -> Complexes:
    array = np.asarray(values, dtype=np.complex128)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array


def _covariance(name: str, values: ArrayLike, antennas: int) -> Complexes:
    matrix = _finite(name, values)
    if matrix.ndim == 0:
        matrix = matrix * np.eye(antennas)
    if matrix.shape != (antennas, antennas):
        raise ValueError(f"{name} must have shape ({antennas}, {antennas}), not {matrix.shape}")
    slack = 1e-6 * abs(matrix).max()
    if abs(matrix - matrix.conj().T).max() > slack or np.linalg.eigvalsh(matrix)[0] < -slack:
        raise ValueError(f"{name} must be a covariance: Hermitian, with no negative power")
    return matrix
