"""What a solver returns."""

import math
from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Complexes, Floats, States


@dataclass(frozen=True, eq=False)
class Design:
    reflections: Complexes
    """(elements,): each element's reflection coefficient."""
    beam: Complexes
    """(antennas,), of unit norm. The received amplitude is Σ channel·beam."""
    mean_snr: float
    """Linear, on the link that the design was made for."""
    states: States | None = None
    """(elements,): indices into the state table, if there is one."""
    trace: tuple[float, ...] = ()
    """Of Algorithm 1: the mean SNR at the start, then after each phase step and each beam step."""

    @property
    def pattern(self) -> States:
        """`states`, of a design that was made for a table."""
        if self.states is None:
            raise ValueError("a design with continuous phases has no pattern of states")
        return self.states

    @property
    def phases_rad(self) -> Floats:
        """In [0, 2π)."""
        phases: Floats = np.angle(self.reflections) % (2 * np.pi)
        phases[phases == 2 * np.pi] = 0.0  # a tiny negative angle rounds up to a whole turn
        return phases

    @property
    def capacity_bound_bps_hz(self) -> float:
        """log2(1 + mean SNR), which the ergodic capacity cannot exceed."""
        return math.log1p(self.mean_snr) / math.log(2)
