"""The default method: find the waves that cross the surface, and whatever else is there."""

import numpy as np

from irsctl.estimate.base import Estimator, Problem
from irsctl.estimate.wavefront.beam import BeamEstimator
from irsctl.estimate.wavefront.nulling import NullEstimator
from irsctl.estimate.wavefront.phase_free import PhaseFreeEstimator
from irsctl.estimate.wavefront.power import PowerEstimator


def wavefront_estimator(problem: Problem, rng: np.random.Generator) -> Estimator:
    """The estimator that suits the problem's readings."""
    if problem.observation == "coherent":
        from irsctl.estimate.coherent import CoherentEstimator

        return CoherentEstimator(problem, rng)
    if problem.goal == "minimize":
        return NullEstimator(problem, rng)
    if problem.antennas == 1:
        return PowerEstimator(problem, rng)
    if problem.observation == "phase_free":
        return PhaseFreeEstimator(problem, rng)
    return BeamEstimator(problem, rng)
