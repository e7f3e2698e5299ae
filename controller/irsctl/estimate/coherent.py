"""The default method, with what only readings that keep their phase can show."""

from dataclasses import replace

import numpy as np

from irsctl.core.statistics import Statistics
from irsctl.estimate.base import Problem
from irsctl.estimate.wavefront.estimator import WavefrontEstimator

__all__ = ["CoherentEstimator"]


class CoherentEstimator(WavefrontEstimator):
    """An `Estimator` for readings of the complex channel from every antenna, on one link."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        super().__init__(replace(problem, observation="coherent"), rng)

    def statistics(self, noise_mw: float = 1.0) -> Statistics:
        """Every antenna's mean channel and scatter, for `irsctl.core.solve`.

        The scatter includes the receiver's own noise. The neighbours' coupling is left out.
        """
        if not (links := self.estimate().links):
            raise ValueError("there are too few readings to estimate anything")
        return Statistics(links[0].cascade, links[0].direct, links[0].scatter, 0.0, noise_mw)

    def departure_steps_rad(self) -> tuple[float | None, float | None]:
        """The phase steps between antennas toward the surface and toward the receiver, each in
        [0, 2π), or None where the readings do not show a plane wave."""
        self.statistics()
        return self._links[0].caught_up().channel().departure_steps_rad
