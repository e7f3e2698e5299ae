"""For receivers that read every transmit antenna: from one beam's link to all of theirs.

The cascade is taken to be one pattern over the elements times one `mode` over the antennas, as it
is in the far field, plus as much of a rest as the readings bear out. The model is fitted to the
readings along that mode. It then gives a phase-free reading back its phase, and the other
directions are a linear regression.
"""

from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Complexes, Floats
from irsctl.estimate.wavefront.posterior import Posterior
from irsctl.estimate.wavefront.waves import nearest_plane_wave

_LEAST_EVIDENCE = 3.0
"""In logarithms, for a cascade of rank above one."""
_SECOND_PATH = 1.8
"""A singular value this many times the next is a path, and not the top of the noise."""


@dataclass(frozen=True, eq=False)
class Channel:
    """The mean channel is direct + centred reflections @ cascade, in the history's unit."""

    cascade: Complexes
    """(elements, antennas)"""
    direct: Complexes
    scatter: Complexes
    """(antennas, antennas)"""
    mode: Complexes
    mirrored: bool = False
    """Whether the model is the link's mirror image. `cascade` is then still to be mirrored."""
    departure_steps_rad: tuple[float | None, float | None] = (None, None)


def first_beam(channels: Complexes, coherent: bool) -> Complexes:
    """A beam that sees the surface, from (readings, antennas) channels and no model."""
    count, antennas = channels.shape
    varying = channels - channels.mean(0) if coherent else channels
    powers, eigenvectors = np.linalg.eigh(varying.T @ varying.conj() / count)
    if not coherent and (antennas == 2 or powers[-2] > _SECOND_PATH**2 * powers[-3]):
        # Without phases, it is unknown which of two paths is the direct one.
        return np.asarray((eigenvectors[:, -1] + eigenvectors[:, -2]).conj() / np.sqrt(2))
    noise = powers[:-1].mean() / count / (powers[-1] + 1e-300)
    mode = _toward_plane_wave(eigenvectors[:, -1], 2 * noise)[0]
    return np.asarray(mode.conj() / np.linalg.norm(mode))


def whole_channel(posterior: Posterior, channels: Complexes, beam: Complexes) -> Channel:
    """`posterior` is that of `channels @ beam`."""
    history, now = posterior.history, posterior.parameters
    surface = posterior.surface(history.centred_reflections, history.coupling_terms)
    trusted = ~posterior.components.outliers.reshape(len(history), -1).any(1)
    weights = np.where(trusted, 1.0, 1e-6)
    aside = channels - np.outer(channels @ beam, beam.conj())
    centre, images = complex(now.direct[0]), [False]
    if not history.likelihood.shows_phase:
        sizes = np.abs(centre + surface) ** 2  # a quiet reading's phase is in doubt
        weights *= sizes / (sizes + 4 * posterior.components.noise(0.0) + 0.1 * sizes.mean())
        aside *= np.exp(-1j * np.angle(channels @ beam))[:, None]
        images += [True] * all(len(tile.states) == 2 for tile in history.layout.tiles)
    fits = []
    for mirrored in images:
        own, fields = (centre.conjugate(), surface.conj()) if mirrored else (centre, surface)
        phased = aside
        if not history.likelihood.shows_phase:
            phased = aside * np.exp(1j * np.angle(own + fields))[:, None]
        mean_field, mean_aside = (weights @ part / weights.sum() for part in (fields, phased))
        fields, phased = fields - mean_field, phased - mean_aside
        energy = float(weights @ np.abs(fields) ** 2) + 1e-60
        tilt = (weights * fields.conj()) @ phased / energy
        errors = phased - np.outer(fields, tilt)
        direct = own * beam.conj() + mean_aside - mean_field * tilt
        fits.append((float(weights @ (np.abs(errors) ** 2).sum(1)), mirrored, tilt, direct, errors))
    _, mirrored, tilt, direct, errors = min(fits, key=lambda fit: fit[0])

    rest, noise = _rest(posterior, errors.conj() if mirrored else errors, weights)
    along = 2 * float(posterior.components.noise(0.0))
    scatter = noise * np.eye(len(beam)) + (along - noise) * np.outer(beam.conj(), beam)
    if history.likelihood.shows_phase and not rest.any():
        misses = channels @ beam - centre - surface
        misses *= np.sqrt(along * weights.sum() / (weights @ np.abs(misses) ** 2 + 1e-60))
        residuals = np.sqrt(weights)[:, None] * (errors + np.outer(misses, beam.conj()))
        scatter = _with_spikes(scatter, residuals)
    mode, surface_step = _toward_plane_wave(beam.conj() + tilt, noise / energy)
    direct -= posterior.linear.rows.mean(0) @ rest * (not mirrored)
    direct, direct_step = _toward_plane_wave(direct, noise / weights.sum())
    cascade = np.outer(posterior.cascade, mode.conj() if mirrored else mode) + rest
    return Channel(cascade, direct, scatter, mode, mirrored, (surface_step, direct_step))


def _rest(posterior: Posterior, errors: Complexes, weights: Floats) -> tuple[Complexes, float]:
    """The cascade aside from the mode, and the noise there.

    Its prior has the shape of the mode's own remainder and of changes to the waves' shapes, which
    is how antennas in the near field differ. Its size is the one with the most evidence.
    """
    linear, (count, antennas) = posterior.linear, errors.shape
    rows, roots = linear.rows - linear.rows.mean(0), np.sqrt(weights)
    variances, slopes = linear.variances[len(linear.prior) :], linear.waves.slopes(rows)
    reach = posterior.remainder_prior.apply(rows)
    kernel = reach @ rows.conj().T + (slopes.T * variances) @ slopes.conj()
    powers, eigenvectors = np.linalg.eigh(kernel * np.outer(roots, roots))
    seen = eigenvectors.conj().T @ (roots[:, None] * errors)
    freedom = max(weights.sum() - 2, 1) * (antennas - 1)
    ratios = np.append(0, np.logspace(-2, 6, 25) * count / (powers.sum() + 1e-60))
    spread = 1 + ratios[:, None] * np.maximum(powers, 0)
    noises = (1 / spread) @ (np.abs(seen) ** 2).sum(1) / freedom + 1e-30
    evidence = -freedom * np.log(noises) - (antennas - 1) * np.log(spread).sum(1)
    evidence[0] += _LEAST_EVIDENCE
    best = int(np.argmax(evidence))
    weighted = roots[:, None] * (eigenvectors @ (seen * (ratios[best] / spread[best])[:, None]))
    moves = (variances[:, None] * (slopes.conj() @ weighted)).T
    shaped = linear.waves.changes(moves.real) + 1j * linear.waves.changes(moves.imag)
    return (shaped + (weighted.conj().T @ reach).conj()).T, float(noises[best])


def _with_spikes(scatter: Complexes, residuals: Complexes) -> Complexes:
    """`scatter`, and any direction in which the residuals exceed it by more than chance would."""
    count, antennas = residuals.shape
    sizes, axes = np.linalg.eigh(scatter)
    roots = np.sqrt(np.maximum(sizes, 1e-12 * sizes[-1]))
    whitened = residuals @ axes.conj() / roots
    powers, eigenvectors = np.linalg.eigh(whitened.T @ whitened.conj() / count)
    spiked = powers > 1.3 * (1 + np.sqrt(antennas / count)) ** 2  # the Marchenko-Pastur edge
    if spiked.all() or not spiked.any():
        return scatter
    kept = np.where(spiked, powers, abs(powers[~spiked].mean()))
    factor = (axes * roots) @ eigenvectors * np.sqrt(kept)
    return np.asarray(factor @ factor.conj().T)


def _toward_plane_wave(gains: Complexes, variance: float) -> tuple[Complexes, float | None]:
    """`gains`, drawn toward a plane wave's as far as their noise explains the difference
    (James-Stein), and that wave's phase step if it holds most of their power."""
    plane, step = nearest_plane_wave(gains)
    apart, held = (float(np.vdot(part, part).real) for part in (gains - plane, plane))
    kept = max(0.0, 1 - 1.3 * (len(gains) - 1.5) * variance / (apart + 1e-60))
    plain = held > 4 * kept * apart and held > 8 * variance
    return plane + kept * (gains - plane), step if plain else None
