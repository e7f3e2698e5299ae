"""What researchers use in place of irsctl's solver and estimator."""

from importlib.util import find_spec

import numpy as np

from irsctl.core import Design, Link, Statistics, solve
from irsctl.core.arrays import Complexes
from irsctl.core.general import with_best_beam
from irsctl.core.layout import Layout
from irsctl.errors import InputError
from irsctl.estimate.base import Probe
from irsctl_sim.worlds.base import World
from irsctl_sim.worlds.paper import PaperWorld

Readings = tuple[Complexes, Complexes]

# Gaussian draws from the relaxation's solution, of which the best is kept.
_RANDOMIZATIONS = 200
# The FFT's grid is then fine enough to cost under 0.02 dB.
_FFT_PADDING = 16


def require(package: str, or_else: str) -> None:
    if find_spec(package) is None:
        raise InputError(
            f"this needs {package}, which comes with irsctl's `peers` extra. "
            f"In a clone, run: pip install '.[peers]'. To go without it, {or_else}."
        )


def solve_sdr(statistics: Statistics, rng: np.random.Generator) -> Design:
    """Semidefinite relaxation with Gaussian randomization, the paper's benchmark.

    It maximizes ‖direct + φ @ cascade‖² = vᴴRv, with v = (φ, 1), over V ⪰ 0 of unit diagonal in
    place of vvᴴ. The program is handed over as its dual in real form, which has only N + 1
    variables; V is that constraint's multiplier.
    """
    import cvxpy

    paths = np.vstack([statistics.cascade, statistics.direct])
    gram = paths.conj() @ paths.T
    gram *= len(paths) / (np.linalg.norm(gram) or 1.0)
    diagonal = cvxpy.Variable(len(paths))
    real_gram = np.block([[gram.real, -gram.imag], [gram.imag, gram.real]])
    bound = cvxpy.diag(cvxpy.hstack([diagonal, diagonal])) - real_gram >> 0
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(diagonal)), [bound]).solve(solver=cvxpy.SCS, eps=1e-3)

    powers, ways = np.linalg.eigh(bound.dual_value)
    draws = ways * np.sqrt(np.maximum(powers, 0)) @ rng.normal(size=(len(ways), _RANDOMIZATIONS))
    draws = np.column_stack([ways[:, -1], draws])
    phases = np.angle(draws[: len(paths)] + 1j * draws[len(paths) :]).T
    candidates = np.exp(1j * (phases - phases[:, -1:]))
    best = np.argmax(np.linalg.norm(candidates @ paths, axis=1))
    return with_best_beam(statistics, candidates[best, :-1])


def solve_manifold(link: Link, rng: np.random.Generator) -> Design:
    """Riemannian conjugate gradients over the phases, from random ones, through pymanopt.

    The beam is eliminated, so the cost is −log of a top eigenvalue, and its gradient is exact.
    """
    import pymanopt

    statistics, manifold = link.statistics(), pymanopt.manifolds.ComplexCircle(link.elements)
    covariance = statistics.scatter + statistics.surface_scatter

    def top(reflections: Complexes) -> tuple[Complexes, Complexes, float]:
        mean = statistics.mean_channel(reflections)
        powers, ways = np.linalg.eigh(np.outer(mean, mean.conj()) + covariance)
        return mean, ways[:, -1].conj(), powers[-1]

    # Scaled by the elements, so that a step of about one is right at every size.
    def cost(reflections: Complexes) -> float:
        return float(-link.elements * np.log(top(reflections)[2]))

    def gradient(reflections: Complexes) -> Complexes:
        mean, beam, power = top(reflections)
        return (statistics.cascade @ beam).conj() * (-2 * link.elements * (mean @ beam) / power)

    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(manifold, wrap(cost), euclidean_gradient=wrap(gradient))
    optimizer = pymanopt.optimizers.ConjugateGradient(
        min_gradient_norm=1e-3 * link.elements**0.5, max_iterations=300, verbosity=0
    )
    start = np.exp(2j * np.pi * rng.random(link.elements))
    return with_best_beam(statistics, optimizer.run(problem, initial_point=start).point)


def random_readings(world: World, probes: int, rng: np.random.Generator) -> Readings:
    """The declared reflections (probes, elements) of random patterns, and their channels."""
    layout = world.layout
    patterns = rng.integers(layout.state_counts, size=(probes, layout.elements)).astype(np.uint8)
    channels = np.array([world.measure(Probe(p), "coherent").channel for p in patterns])
    return layout.reflections(patterns), channels


def ridge_probe(world: PaperWorld, readings: Readings) -> Probe:
    """Ridge least squares. It is told the best ridge, which a user is not."""
    layout, weights, (reflections, channels) = world.layout, world.link.weights, readings
    rows = np.column_stack([reflections, np.ones(len(channels))])
    noise_mw = weights.beamed_mw + weights.surface_mw + weights.direct_mw + world.link.noise_mw
    ridge = noise_mw / np.append(np.full(layout.elements, weights.element), weights.direct) ** 2
    paths = np.linalg.solve(rows.conj().T @ rows + np.diag(ridge), rows.conj().T @ channels)
    return _solved(layout, Statistics(paths[:-1], paths[-1]))


def fft_probe(layout: Layout, readings: Readings) -> Probe:
    """One plane wave on one tile, at the peak of a zero-padded FFT.

    Its gain and the direct path are then fitted by least squares, for each antenna.
    """
    (tile,), (reflections, channels) = layout.tiles, readings
    centred = reflections - reflections.mean(axis=0)
    correlation = (centred.conj().T @ channels).reshape(tile.rows, tile.columns, -1)
    padded = [_FFT_PADDING * size if size > 1 else 1 for size in (tile.rows, tile.columns)]
    spectrum = (np.abs(np.fft.fft2(correlation, padded, axes=(0, 1))) ** 2).sum(axis=2)
    peak = np.array(np.unravel_index(spectrum.argmax(), spectrum.shape)) / padded
    wave = np.exp(2j * np.pi * peak @ np.indices((tile.rows, tile.columns)).reshape(2, -1))
    rows = np.column_stack([reflections @ wave, np.ones(len(channels))])
    gain, direct = np.linalg.lstsq(rows, channels, rcond=None)[0]
    return _solved(layout, Statistics(np.outer(wave, gain), direct))


def _solved(layout: Layout, statistics: Statistics) -> Probe:
    design = solve(statistics, layout.tiles[0].states)
    return Probe(design.pattern, design.beam)
