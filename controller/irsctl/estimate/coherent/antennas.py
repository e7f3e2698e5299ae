"""From one beam's link to every antenna's.

The cascade is taken to be one pattern over the elements times one `mode` over the antennas, as it
is in the far field, plus as much of a rest as the readings bear out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.estimate.coherent.levels import JITTER
from irsctl.estimate.coherent.model import FIRST_WAVE, Model
from irsctl.estimate.coherent.posterior import Posterior
from irsctl.estimate.coherent.readings import Readings

_LEAST_EVIDENCE = 3.0


@dataclass(frozen=True, eq=False)
class Channel:
    """The mean channel is direct + rows @ cascade, in the log's unit."""

    cascade: Complexes
    """(elements, antennas)"""
    direct: Complexes
    scatter: Complexes
    """(antennas, antennas)"""
    jitter: float
    """Further variance, as a share of the mean's power."""
    surface_step_rad: float | None = None
    direct_step_rad: float | None = None


def surface_mode(readings: Readings, model: Model | None, before: Complexes) -> Complexes:
    """The unit vector over the antennas along which patterns move the channel."""
    if len(before) == 1:
        return before
    weights = _weights(readings, model)
    channels = readings.channels - weights @ readings.channels / weights.sum()
    if model is not None and model.waves.found:
        rows = readings.reflections + np.complex64(model.coupling) * readings.contacts
        fields = rows @ model.waves.linearised()[0]
        fields -= weights @ fields / weights.sum()
        loudness = float(weights @ np.abs(fields) ** 2) + 1e-60
        mode = (weights * fields.conj()) @ channels / loudness
        errors = weights @ np.abs(channels - np.outer(fields, mode)) ** 2
        mode = _steered(mode, errors.mean() / len(readings) / loudness)[0]
    else:
        mode = _principal((channels.T * weights) @ channels.conj() / len(readings), len(readings))
    if not mode.any():
        return before
    # The model's gains carry over only if the mode keeps its phase.
    return np.asarray(mode / np.linalg.norm(mode) * np.exp(1j * np.angle(np.vdot(mode, before))))


def whole_channel(
    readings: Readings, model: Model, posterior: Posterior, mode: Complexes
) -> Channel:
    weights, antennas = _weights(readings, model), len(mode)
    along, jitter = _noise_along(readings, model, posterior)
    if antennas == 1:
        cascade = np.outer(posterior.cascade, mode)
        return Channel(cascade, posterior.direct * mode, np.array([[along + 0j]]), jitter)
    rows = posterior.rows(readings.states)
    mean_row = weights @ rows / weights.sum()
    fields = (rows - mean_row) @ posterior.cascade
    aside = readings.channels - np.outer(readings.channels @ mode.conj(), mode)
    mean_aside = weights @ aside / weights.sum()
    aside = aside - mean_aside
    loudness = float(weights @ np.abs(fields) ** 2) + 1e-60
    tilt = (weights * fields.conj()) @ aside / loudness
    errors = aside - np.outer(fields, tilt)
    rest, noise = _rest(model, posterior, errors, weights)
    scatter = noise * np.eye(antennas) + (along - noise) * np.outer(mode, mode.conj())
    if not rest.any():
        own = model.linear.noise.diagonal() * posterior.fit.pulls
        own *= np.sqrt(along * len(own) / (weights @ np.abs(own) ** 2 + 1e-60))
        scatter = _with_spikes(scatter, np.sqrt(weights)[:, None] * (errors + np.outer(own, mode)))
    mode, surface_step = _steered(mode + tilt, noise / loudness)
    cascade = np.outer(posterior.cascade, mode) + rest
    mean = weights @ readings.channels / weights.sum()
    direct, direct_step = _steered(mean - mean_row @ cascade, noise / weights.sum())
    return Channel(cascade, direct, scatter, jitter, surface_step, direct_step)


def _principal(covariance: Complexes, count: int) -> Complexes:
    """The top eigenvector, or a plane wave's steering if chance could explain the difference."""
    antennas = len(covariance)
    powers, ways = np.linalg.eigh(covariance)
    steps = np.arange(8 * antennas) * 2 * np.pi / (8 * antennas)
    steering = np.exp(1j * np.outer(np.arange(antennas), steps)) / np.sqrt(antennas)
    held = (steering.conj() * (covariance @ steering)).sum(0).real
    plane = count * (powers[-1] - held.max()) < 4 * antennas * powers[:-1].mean()
    return np.asarray(steering[:, np.argmax(held)] if plane else ways[:, -1])


def _weights(readings: Readings, model: Model | None) -> Floats:
    if model is None:
        return readings.repeats
    return np.asarray(readings.repeats * np.where(model.levels.outliers(readings), 1e-6, 1))


def _noise_along(readings: Readings, model: Model, posterior: Posterior) -> tuple[float, float]:
    """The mode's steady variance, and its jitter if the readings plainly show any.

    The answer is louder than most probes, so a jitter that is mere chance would be magnified.
    """
    trusted = ~model.levels.outliers(readings)
    powers = np.abs(posterior.fields(readings.states)[trusted]) ** 2
    variances = model.levels.changing(0.0) + model.levels.values[JITTER] * powers
    errors = np.abs(variances * posterior.fit.pulls[trusted]) ** 2 + 1e-200
    evidence = np.log(errors.mean() / np.mean(errors / variances) / variances).sum()
    if evidence > 2 * _LEAST_EVIDENCE:
        return model.levels.changing(0.0), float(model.levels.values[JITTER])
    return float(variances.mean()), 0.0


def _rest(
    model: Model, posterior: Posterior, errors: Complexes, weights: Floats
) -> tuple[Complexes, float]:
    """The cascade aside from the mode, and the noise there.

    Its prior has the shape of the mode's own remainder and of changes to the waves' shapes, which
    is how antennas in the near field differ. Its size is the one with the most evidence.
    """
    linear, (count, antennas) = model.linear, errors.shape
    variances, jacobian = linear.variances[FIRST_WAVE:], linear.fit.jacobian[:, FIRST_WAVE:]
    roots = np.sqrt(weights)
    kernel = (posterior.kernel + (jacobian * variances) @ jacobian.conj().T) * np.outer(
        roots, roots
    )
    powers, ways = np.linalg.eigh(kernel)
    seen = ways.conj().T @ (roots[:, None] * errors)
    freedom = max(count - 2, 1) * (antennas - 1)
    ratios = np.append(0, np.logspace(-2, 6, 25) * count / (powers.sum() + 1e-60))
    spread = 1 + ratios[:, None] * np.maximum(powers, 0)
    noises = (1 / spread) @ (np.abs(seen) ** 2).sum(1) / freedom + 1e-30
    evidence = -freedom * np.log(noises) - (antennas - 1) * np.log(spread).sum(1)
    evidence[0] += _LEAST_EVIDENCE
    best = int(np.argmax(evidence))
    pulls = roots[:, None] * (ways @ (seen * (ratios[best] / spread[best])[:, None]))
    shaped = linear.tangents.T @ (variances[:, None] * (jacobian.conj().T @ pulls))
    return shaped + (pulls.conj().T @ posterior.reach).conj().T, float(noises[best])


def _with_spikes(scatter: Complexes, residuals: Complexes) -> Complexes:
    """`scatter`, and any direction in which the residuals exceed it by more than chance would."""
    count, antennas = residuals.shape
    sizes, axes = np.linalg.eigh(scatter)
    roots = np.sqrt(np.maximum(sizes, 1e-12 * sizes[-1]))
    whitened = residuals @ axes.conj() / roots
    powers, ways = np.linalg.eigh(whitened.T @ whitened.conj() / count)
    spiked = powers > 1.3 * (1 + np.sqrt(antennas / count)) ** 2  # the Marchenko-Pastur edge
    if spiked.all() or not spiked.any():
        return scatter
    factor = (axes * roots) @ ways * np.sqrt(np.where(spiked, powers, abs(powers[~spiked].mean())))
    return np.asarray(factor @ factor.conj().T)


def _steered(gains: Complexes, variance: float) -> tuple[Complexes, float | None]:
    """`gains`, drawn toward a plane wave's as far as their noise explains the difference
    (James-Stein), and that wave's phase step if it holds most of their power."""
    index = np.arange(len(gains))
    spacing = 2 * np.pi / (8 * len(gains))
    peak = spacing * np.argmax(np.abs(np.fft.fft(gains, 8 * len(gains))))

    def misfit(step: float) -> float:
        return -float(abs(np.exp(-1j * step * index) @ gains))

    step = float(minimize_scalar(misfit, bounds=(peak - spacing, peak + spacing)).x)
    steering: Array = np.exp(1j * step * index)
    plane = steering * np.vdot(steering, gains) / len(gains)
    apart, held = (float(np.vdot(part, part).real) for part in (gains - plane, plane))
    kept = max(0.0, 1 - 1.3 * (len(gains) - 1.5) * variance / (apart + 1e-60))
    plain = held > 4 * kept * apart and held > 8 * variance
    return plane + kept * (gains - plane), step % (2 * np.pi) if plain else None
