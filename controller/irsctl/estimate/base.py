"""The ask-and-tell interface that every method shares.

while not estimator.finished:
    probe = estimator.next_probe()
    estimator.observe(probe, take_a_reading(probe))
answer = estimator.best()
"""

from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np

from irsctl.core.arrays import Complexes, States
from irsctl.core.layout import Layout
from irsctl.core.units import from_db
from irsctl.devices import Observation, Reading

Goal = Literal["maximize", "minimize"]


@dataclass(frozen=True, eq=False)
class Probe:
    """Everything the controller can set: a pattern, and a beam of unit norm."""

    states: States
    beam: Complexes = field(default_factory=lambda: np.ones(1, dtype=np.complex128))

    def same_as(self, other: "Probe") -> bool:
        return np.array_equal(self.states, other.states) and np.array_equal(self.beam, other.beam)

    def power_mw(self, reading: Reading) -> float:
        """The power that a reading of any kind shows under this probe's beam."""
        if reading.channel is not None:
            return float(abs(reading.channel @ self.beam) ** 2)
        if reading.power_dbm is None:
            raise ValueError("a reading needs power_dbm or channel")
        return from_db(reading.power_dbm)


@dataclass(frozen=True, eq=False)
class Estimate:
    """What a method has learned of the link. A field is None where it cannot tell.

    Under the best beam, the mean amplitude is `direct + Σ cascade·reflection`, in √mW. Without
    coherent readings, that holds up to one common phase.
    """

    cascade: Complexes | None = None
    """(elements,)"""
    direct: complex | None = None
    coupling: complex = 0j
    """How strongly vertical neighbours interact; see `irsctl.core.coupling`."""
    phase_step_rad: tuple[float, float] | None = None
    """Of the strongest wave: one element to the right, and one element down."""
    scatter_mw: float | None = None
    """The power that changes from one reading to the next."""
    rician_k: float | None = None
    """Mean power over scattered power, under the best probe."""
    structured: bool | None = None
    """Whether the readings bear out a wavefront."""
    surface_matters: bool | None = None
    """False where patterns change the readings no more than noise does."""


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a method is told before its first probe."""

    layout: Layout
    observation: Observation = "power"
    antennas: int = 1
    goal: Goal = "maximize"
    start: Probe | None = None
    """What the devices hold now, if known."""
    budget: int | None = None
    """How many readings the method will get. Without one it says when it has `finished`."""
    prior: Estimate | None = None
    """What was known before the link changed: a hint, never trusted."""

    @property
    def first_probe(self) -> Probe:
        """`start`, or else every element in state 0 under an even beam."""
        if self.start is not None:
            return self.start
        beam = np.full(self.antennas, self.antennas**-0.5, dtype=np.complex128)
        return Probe(np.zeros(self.layout.elements, dtype=np.uint8), beam)


class Estimator(Protocol):
    """Built as `Method(problem, rng)`."""

    @property
    def finished(self) -> bool:
        """More probes would not pay. `next_probe` still works after this turns true."""

    def next_probe(self) -> Probe:
        """What to measure next. A probe that is never observed does no harm."""

    def observe(self, probe: Probe, reading: Reading) -> None:
        """Learn from a reading. The probe may be any, not only the one last asked for."""

    def best(self) -> Probe:
        """The best pattern and beam so far. Asking does not change later probes."""

    def estimate(self) -> Estimate: ...
