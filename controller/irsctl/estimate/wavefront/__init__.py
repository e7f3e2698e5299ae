"""The default method: find the waves that cross the surface, and whatever else is there."""

import numpy as np

from irsctl.estimate.base import Estimator, Problem
from irsctl.estimate.wavefront.power import PowerEstimator


def wavefront_estimator(problem: Problem, rng: np.random.Generator) -> Estimator:
    """The estimator that suits the problem's readings."""
    if problem.observation == "coherent":
        from irsctl.estimate.coherent import CoherentEstimator

        return CoherentEstimator(problem, rng)
    return PowerEstimator(problem, rng)
