"""Fits a tile's model to its readings by Gauss-Newton steps, and gives the fit's evidence."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from irsctl.calibration.linearised import Linearised, as_complexes, as_reals
from irsctl.calibration.model import TileModel
from irsctl.calibration.tables import TablePrior
from irsctl.core.arrays import Array, Complexes, Floats
from irsctl.estimate.wavefront.patches import SHAPE_SIZE, Patch
from irsctl.estimate.wavefront.waves import WAVE_SIZE, Wave, log_chance, wave_prior

MOST_WAVES = 7
"""A room's few strong paths. With many more, any wiring could be made to fit."""
_COUPLING_SPREADS = np.array([0.5, 0.12])
"""Vertical and horizontal. Measured boards have about 0.65 and 0.15."""
_TRIED_CURVATURES = np.array([0.0, 1.0, -1.0, 2.5, -2.5, 4.0, -4.0])
"""In standard deviations of the prior. Power readings may show the conjugate, so either sign."""
_STEPS_A_WAVE = 3


@dataclass(frozen=True, eq=False)
class Fit:
    model: TileModel
    log_evidence: float
    """Laplace's approximation. It compares fits that share a `Linearised`."""
    weighted: Floats
    """K⁻¹·(what the remainder and the noise explain)."""
    coupling_errors: Floats
    """Standard errors, like those that follow."""
    curvature_error: float
    table_errors: Floats


def step(model: TileModel, linear: Linearised, prior: TablePrior | None = None) -> Fit:
    """One step of the direct path, the coupling, the waves and the remainder.

    With a `prior`, the state table moves too.
    """
    patch, waves, couplings = model.readings.patch, len(model.gains), len(model.coupling)
    tangents = 1j * (model.gains[:, None] * model.unit_waves)[:, None] * patch.basis.T
    responses = model.responses(np.vstack([model.unit_waves, *tangents]))
    ones = np.ones((len(responses), 1))
    columns = [ones, model.coupling_fields.T, responses[:, :waves]]
    values: list[Array] = [np.array([model.direct]), model.coupling, model.gains]
    loudest = float(np.abs(model.readings.values).max())
    spreads = [[loudest], _COUPLING_SPREADS[:couplings], [model.element_power**0.5] * waves]
    targets = linear.targets(model)
    if prior is not None:
        sums = _cascade_by_code(model)
        targets = targets + linear.rows(sums @ (model.table - prior.mean))
        columns.append(sums @ prior.factor)
        values.append(np.zeros(prior.factor.shape[1]))
        spreads.append(np.ones(prior.factor.shape[1]))
    current = np.concatenate(values).astype(np.complex128)
    count = len(current)

    shape_offsets, shape_spreads = _shape_priors(model)
    slopes = np.hstack([linear.slopes(np.hstack(columns)), linear.rows(responses[:, waves:])])
    spread = np.concatenate([*spreads, *spreads, shape_spreads.ravel()])
    offsets = np.concatenate([as_reals(current), shape_offsets.ravel()]) / spread
    slopes *= spread
    solved = linear.solve(np.column_stack([slopes, targets]))
    information = slopes.T @ solved[:, :-1] + np.eye(len(spread))
    lower = linalg.cholesky(information, lower=True, check_finite=False)
    root = linalg.solve_triangular(lower, np.eye(len(spread)), lower=True, check_finite=False)
    moves = root.T @ (root @ (slopes.T @ solved[:, -1] - offsets))
    weighted = solved[:, -1] - solved[:, :-1] @ moves
    misfit = (targets - slopes @ moves) @ weighted + np.sum((offsets + moves) ** 2)

    moves *= spread
    errors = np.linalg.norm(root, axis=0) * spread
    ends = np.cumsum([1, couplings, waves])
    direct, coupling, gains, weights = np.split(current + as_complexes(moves[: 2 * count]), ends)
    shapes = model.shapes.copy()
    for shape, move in zip(shapes, moves[2 * count :].reshape(-1, SHAPE_SIZE), strict=True):
        shape[:] = patch.moved(shape, move)
    table, table_errors = model.table, np.zeros(len(model.table))
    if prior is not None:
        table = prior.mean + prior.factor @ weights
        parts = (root[:, first + ends[-1] : first + count] for first in (0, count))
        table_errors = np.sqrt(sum((abs(part @ prior.factor.T) ** 2).sum(0) for part in parts))
    moved = replace(
        model,
        direct=complex(direct[0]),
        coupling=coupling,
        gains=gains,
        shapes=shapes,
        table=table,
        remainder=linear.remainder(weighted),
    )
    chance = log_chance(_waves(moved), [patch], [patch.step_prior])
    return Fit(
        moved,
        float(-misfit / 2 - np.log(lower.diagonal()).sum() + chance),
        weighted,
        np.hypot(errors[1 : ends[1]], errors[count + 1 : count + ends[1]]),
        float(errors[2 * count + 2]) if waves else np.inf,
        table_errors,
    )


def with_more_waves(fit: Fit, linear: Linearised, most: int = MOST_WAVES) -> Fit:
    """Adds the likeliest further wave, for as long as that raises the evidence."""
    while len(fit.model.gains) < most:
        shape = likeliest_shape(fit.model, linear.gradient(fit.weighted))
        trial = step(fit.model.with_wave(shape), linear)
        for _ in range(_STEPS_A_WAVE - 1):
            trial = step(trial.model, linear)
        if trial.log_evidence <= fit.log_evidence:
            break
        fit = trial
    return fit


def strongest_steps(patch: Patch, cascades: Array, oversampling: int) -> tuple[Floats, Floats]:
    """The steps (count, 2) of each of (count, elements) cascades' best plane wave, and its
    |Σ conj(wave)·cascade|."""
    grid = patch.grid_size(oversampling)
    spectra = np.abs(patch.spectrum(cascades.conj(), grid)).reshape(len(cascades), -1)
    return patch.steps(grid).reshape(-1, 2)[spectra.argmax(1)], spectra.max(1)


def likeliest_shape(model: TileModel, gradient: Complexes) -> Floats:
    """Of one more wave, from the log-likelihood's slope by each entry's cascade."""
    gradient = gradient[model.wired.entries] * model.wired.shares
    patch = model.readings.patch
    shapes = np.zeros((1 if len(model.gains) else len(_TRIED_CURVATURES), SHAPE_SIZE))
    if len(model.gains):
        shapes[0, 2:] = model.shapes[0, 2:]
    else:
        shapes[:, 2] = _TRIED_CURVATURES * patch.shape_spread[2]
    shapes[:, :2], matches = strongest_steps(patch, gradient * patch.wave(shapes).conj(), 4)
    return np.asarray(shapes[matches.argmax()])


def _waves(model: TileModel) -> list[Wave]:
    return [Wave(0, gain, shape) for gain, shape in zip(model.gains, model.shapes, strict=True)]


def _shape_priors(model: TileModel) -> tuple[Floats, Floats]:
    """How far each wave's shape is from its prior's centre, and the prior's spread."""
    prior = wave_prior(_waves(model), [model.readings.patch], model.element_power)
    offsets, variances = (part.reshape(-1, WAVE_SIZE)[:, -SHAPE_SIZE:] for part in prior)
    return offsets, np.sqrt(variances)


def _cascade_by_code(model: TileModel) -> Complexes:
    """(readings, codes): the sum of the cascade over the entries that hold each code."""
    patterns, codes = model.readings.patterns, len(model.table)
    bins = (patterns + codes * np.arange(len(patterns))[:, None]).ravel()
    real, imaginary = (
        np.bincount(bins, np.tile(part, len(patterns)), codes * len(patterns))
        for part in (model.cascade.real, model.cascade.imag)
    )
    return np.asarray((real + 1j * imaginary).reshape(-1, codes))
