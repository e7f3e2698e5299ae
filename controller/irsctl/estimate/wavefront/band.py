"""Every point of a trace, from full models at a few of them.

Across a band each path keeps its shape on the surface, and only its gain turns with its delay. So
the cascade at any frequency lies near the span of the anchors' cascades and waves, and is a few
coefficients in it. Those, and the direct path, are fitted at all frequencies at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from irsctl.core.arrays import Array, Complexes, Floats, States
from irsctl.core.board import Board
from irsctl.core.statistics import Statistics
from irsctl.estimate.base import Estimate
from irsctl.estimate.wavefront.hypothesis import mirror_phasors
from irsctl.estimate.wavefront.likelihood import Likelihood
from irsctl.estimate.wavefront.link import LinkModel
from irsctl.estimate.wavefront.report import describe
from irsctl.estimate.wavefront.waves import WaveSum

_ANCHORS = 3
"""Paths that fade at one of them are seen at another, and each costs a whole link's computing."""
_MOST_SHAPES = 10
"""In the span, for each patch. Weaker directions are the anchors' errors."""
_TRIAL_PHASES = 8
"""Of the direct path against the surface's, from which each frequency's fit may start."""
_ROUNDS = 5
_OUTLIER_SIGMAS = 3.0


@dataclass(frozen=True, eq=False)
class Traces:
    states: States
    beams: Complexes
    values: Array
    """(readings, frequencies) powers in mW, or (readings, frequencies, antennas) gains."""


def anchors_of(frequencies_hz: Sequence[float]) -> list[int]:
    """The middle points of equal parts of a trace."""
    points = len(frequencies_hz) or 1
    count = min(points, _ANCHORS)
    return [(2 * part + 1) * points // (2 * count) for part in range(count)]


def band_estimate(
    models: Sequence[LinkModel], anchors: Sequence[int], traces: Traces, like: Board | None
) -> Estimate:
    estimates = [describe(model, like) for model in models]
    lead = int(np.argmin([estimate.expected_loss_db or np.inf for estimate in estimates]))
    model, board, link = models[lead], estimates[lead].board, estimates[lead].links[0]
    assert board is not None and model.posterior is not None
    layout, history, vector = board.layout, model.history, traces.values.ndim == 3
    mode = np.linalg.svd(link.cascade, full_matrices=False)[2][0]
    shapes, sizes, cascades = _span(models, estimates, lead, mode)

    beams = traces.beams if history.antennas > 1 else np.ones((len(traces.beams), 1))
    values = traces.values @ mode.conj() if vector else np.sqrt(traces.values)
    values = (values if history.likelihood.shows_phase else np.abs(values)).T / history.unit
    illumination = beams @ mode if history.antennas > 1 else np.ones(len(beams))
    rows = (board.reflections(traces.states) - layout.mean_reflections) * illumination[:, None]
    regressors, antennas = np.column_stack([beams + 0j, rows @ shapes.T]), beams.shape[1]
    starts = []
    for estimate, cascade in zip(estimates, cascades, strict=True):
        own = estimate.links[0]
        direct = own.direct + layout.mean_reflections @ own.cascade
        direct = direct if history.antennas > 1 else direct[None] @ mode.conj()
        starts.append(np.append(direct, shapes.conj() @ cascade) / history.unit)
    variances = np.append(
        np.full(antennas, np.max(np.abs(values)) ** 2), (sizes / history.unit) ** 2
    )
    noise = model.posterior.components.noise(np.abs(values), illumination)
    fit = _BandFit(history.likelihood, regressors, antennas, values, noise, variances)
    coefficients = fit.solve(np.array(starts)) * history.unit

    cascade = coefficients[:, antennas:] @ shapes
    direct, modes = coefficients[:, :antennas], np.tile(mode, (len(cascade), 1))
    if history.antennas == 1:
        direct = direct * mode
    if vector and len(mode) > 1:
        direct, modes = _every_antenna(traces.values, mode, coefficients[:, 0], cascade @ rows.T)
    links = []
    for point, (own_direct, own_cascade, own_mode) in enumerate(
        zip(direct, cascade, modes, strict=True)
    ):
        whole = np.outer(own_cascade, own_mode)
        scatter = estimates[int(np.abs(np.subtract(anchors, point)).argmin())].links[0].scatter
        links.append(Statistics(whole, own_direct - layout.mean_reflections @ whole, scatter))
    matters = any(estimate.surface_matters for estimate in estimates)
    return replace(estimates[lead], links=tuple(links), surface_matters=matters)


def _span(
    models: Sequence[LinkModel], estimates: Sequence[Estimate], lead: int, mode: Complexes
) -> tuple[Complexes, Floats, list[Complexes]]:
    """Orthonormal shapes, their typical coefficients, and the anchors' cascades along `mode`.

    An anchor or its waves may be mirror images, so each is taken in the form nearest the lead's.
    """
    phasors = mirror_phasors(models[lead].history)
    two_state = all(len(tile.states) == 2 for tile in models[lead].history.layout.tiles)

    def facing(vectors: Complexes, reference: Complexes) -> Complexes:
        mirrored = vectors.conj() * phasors
        own, other = (abs(np.vdot(reference, each[0])) for each in (vectors, mirrored))
        return np.asarray(mirrored if two_state and other > own else vectors)

    cascades, members = [], []
    for model, estimate in zip(models, estimates, strict=True):
        assert model.posterior is not None
        cascade, leader = estimate.links[0].cascade @ mode.conj(), model.selection.leader
        waves = [WaveSum([wave], leader.patches).cascade for wave in leader.waves]
        scale = np.linalg.norm(cascade) / (np.linalg.norm(model.posterior.cascade) + 1e-300)
        parts = facing(scale * np.array([model.posterior.cascade, *waves]), cascade)
        parts[0] = cascade
        parts = facing(parts, estimates[lead].links[0].cascade @ mode.conj())
        cascades.append(parts[0])
        members += list(parts)
    _, sizes, shapes = np.linalg.svd(np.array(members), full_matrices=False)
    most = _MOST_SHAPES * len(leader.patches)
    return shapes[:most], sizes[:most] / len(models) ** 0.5, cascades


@dataclass(frozen=True, eq=False)
class _BandFit:
    """Frequency f sees the fields regressors @ coefficients[f]; the first few are direct paths."""

    likelihood: Likelihood
    regressors: Complexes
    antennas: int
    values: Array
    """(frequencies, readings)"""
    noise: Floats
    variances: Floats

    def solve(self, anchors: Complexes) -> Complexes:
        """From whichever anchor suits each frequency, and then again from its neighbours."""
        count = len(self.values)
        best = self._refined(self._start(np.tile(anchors[:, None], (1, count, 1))))
        if self.likelihood.shows_phase:
            return best
        for _ in range(2):
            neighbours = np.array([np.roll(best, shift, axis=0) for shift in (1, -1)])
            other = self._refined(self._start(neighbours))
            best = np.where((self._misfit(other) < self._misfit(best))[:, None], other, best)
        return best

    def _start(self, guesses: Complexes) -> Complexes:
        """The best of (guesses, frequencies, coefficients), with the direct path turned."""
        best, least = guesses[0], np.full(len(self.values), np.inf)
        sizes, split = np.abs(self.values), self.antennas
        for guess in guesses:
            direct = guess[:, :split] @ self.regressors[:, :split].T
            surface = guess[:, split:] @ self.regressors[:, split:].T
            for phasor in np.exp(2j * np.pi * np.arange(_TRIAL_PHASES) / _TRIAL_PHASES):
                fields = np.abs(phasor * direct + surface)
                scale = (fields * sizes).sum(1, keepdims=True) / (fields**2 + 1e-60).sum(1)[:, None]
                misfit = ((sizes - scale * fields) ** 2).sum(1)
                turned = scale * np.hstack([phasor * guess[:, :split], guess[:, split:]])
                best, least = (
                    np.where((misfit < least)[:, None], turned, best),
                    np.fmin(misfit, least),
                )
        return np.asarray(best)

    def _predict(self, coefficients: Complexes) -> tuple[Complexes, Floats, Floats]:
        """Phasors, residuals and variances, each (frequencies, observations)."""
        fields, count = coefficients @ self.regressors.T, len(coefficients)
        seen = self.likelihood.predict(self.values.ravel(), fields.ravel(), self.noise.ravel())
        noise = self.noise.repeat(self.likelihood.parts, axis=1)
        return seen.unit_phasors.reshape(count, -1), seen.residuals.reshape(count, -1), noise

    def _misfit(self, coefficients: Complexes) -> Floats:
        _, residuals, noise = self._predict(coefficients)
        return np.asarray(np.log1p(residuals**2 / noise / _OUTLIER_SIGMAS**2).sum(1))

    def _refined(self, coefficients: Complexes) -> Complexes:
        """Gauss-Newton with Cauchy weights. What the span misses counts as more noise."""
        regressors = self.regressors.repeat(self.likelihood.parts, axis=0)
        stiffness = 2 / (self.variances + 1e-60).repeat(2)
        for _ in range(_ROUNDS):
            phasors, residuals, noise = self._predict(coefficients)
            noise = noise + np.maximum(np.median(residuals**2 - 0.45 * noise, 1), 0)[:, None] / 0.45
            weights = 1 / (noise + residuals**2 / _OUTLIER_SIGMAS**2)
            jacobian = np.ascontiguousarray((phasors[..., None] * regressors).conj()).view(float)
            weighted = (jacobian * weights[..., None]).transpose(0, 2, 1)
            normal = weighted @ jacobian + np.diag(stiffness)
            pull = (
                weighted @ residuals[..., None] - (stiffness * coefficients.view(float))[..., None]
            )
            step = np.ascontiguousarray(np.linalg.solve(normal, pull)[..., 0])
            coefficients = coefficients + step.view(np.complex128)
        return coefficients


def _every_antenna(
    channels: Complexes, mode: Complexes, direct: Complexes, surface: Complexes
) -> tuple[Complexes, Complexes]:
    """Each frequency's direct path and mode, from gains turned to the phase of the fitted field."""
    fields = direct[:, None] + surface
    phased = channels.transpose(1, 0, 2)
    phased = phased * np.exp(1j * (np.angle(fields) - np.angle(phased @ mode.conj())))[..., None]
    aside = phased - (phased @ mode.conj())[..., None] * mode
    moving = surface - surface.mean(1, keepdims=True)
    tilt = np.einsum("ft,fta->fa", moving.conj(), aside)
    tilt /= (np.abs(moving) ** 2).sum(1, keepdims=True) + 1e-300
    return direct[:, None] * mode + aside.mean(1) - surface.mean(1)[:, None] * tilt, mode + tilt
