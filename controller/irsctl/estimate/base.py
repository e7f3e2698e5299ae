"""The ask-and-tell interface that every method shares.

while not estimator.finished:
    probe = estimator.next_probe()
    estimator.observe(probe, take_a_reading(probe))
answer = estimator.best()
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

import numpy as np

from irsctl.core.arrays import Complexes, Floats, States
from irsctl.core.board import Board
from irsctl.core.layout import Layout
from irsctl.core.objective import Objective
from irsctl.core.statistics import Statistics
from irsctl.core.units import from_db
from irsctl.devices import Observation, Reading
from irsctl.errors import DeviceError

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
        if reading.power_dbm is not None:
            return from_db(reading.power_dbm)
        if reading.channels is None and reading.spectrum_dbm is None:
            raise ValueError("a reading needs power_dbm or channel")
        return float(self.spectrum_mw(reading).mean())

    def spectrum_mw(self, reading: Reading) -> Floats:
        """(frequencies,): one receiver's powers. A reading without a trace gives one."""
        if reading.channels is not None:
            return np.asarray(np.abs(reading.channels @ self.beam) ** 2)
        if reading.spectrum_dbm is not None:
            return np.asarray(10 ** (np.asarray(reading.spectrum_dbm) / 10))
        return np.array([self.power_mw(reading)])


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
    """How strongly vertical neighbours interact; see `irsctl.core.board`."""
    phase_step_rad: tuple[float, float] | None = None
    """Of the strongest wave, in the room's axes: one element to the right, and one down."""
    scatter_mw: float | None = None
    """The power that changes from one reading to the next."""
    rician_k: float | None = None
    """The paths' steady power over their scattered power, each path counted on its own."""
    structured: bool | None = None
    """Whether the readings bear out a wavefront."""
    surface_matters: bool | None = None
    """False where patterns change the readings no more than noise does."""
    board: Board | None = None
    links: tuple[Statistics, ...] = ()
    """For every antenna, in the objective's order. The scatter includes the receiver's noise."""
    expected_loss_db: float | None = None
    """How far the best probe so far is expected to be from the best there is."""
    receivers: "tuple[Estimate, ...]" = ()
    """Each receiver's own estimate, where there are several."""
    direct_is_seen: bool = True
    """False where the readings cannot tell the direct path from none."""

    def with_links(self, layout: Layout, beam: Complexes) -> "Estimate":
        """With `board` and `links`, for a method that gave only a cascade under its `beam`."""
        if self.links or self.cascade is None:
            return self
        scatter = (self.scatter_mw or 0.0) * np.outer(beam.conj(), beam)
        link = Statistics(
            np.outer(self.cascade, beam.conj()), (self.direct or 0j) * beam.conj(), scatter
        )
        return replace(self, board=self.board or Board(layout, self.coupling), links=(link,))


@dataclass(frozen=True)
class ReceiverSpec:
    """One of several receivers, or one that sends a trace."""

    name: str = "receiver"
    observation: Observation = "power"
    frequencies_hz: tuple[float, ...] = ()
    noise_dbm: float | None = None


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
    noise_dbm: float | None = None
    """The receiver's own noise, if the user gave it."""
    receivers: tuple[ReceiverSpec, ...] = ()
    """Empty for one receiver at one frequency. Otherwise every reading is made by `combine`, and
    `observation` is "power": a method that knows one link only is told the score as a power."""
    objective: Objective | None = None
    """With a role for each of `receivers`. None stands for the `goal` on one link."""

    @property
    def scoring(self) -> Objective:
        """`objective`, or else that of the goal."""
        return self.objective or Objective.for_goal(self.goal)

    def combine(
        self,
        probe: Probe,
        readings: Sequence[Reading | None],
        last: Sequence[Reading | None] | None = None,
    ) -> Reading:
        """The one reading that a method is told, from each receiver's own.

        In the score, `last` stands in for a receiver that failed; without it, that is an error.
        """
        scored = []
        for number, reading in enumerate(readings):
            if (known := reading or (last[number] if last else None)) is None:
                name = self.receivers[number].name if self.receivers else "receiver"
                raise DeviceError(f"there is no score without a reading from {name}.")
            scored.append(known)
        if not self.receivers:
            return scored[0]
        score_db = self.scoring.score_db(np.concatenate([probe.spectrum_mw(r) for r in scored]))
        sign = 1 if self.goal == "maximize" else -1
        return Reading(sign * float(score_db), receivers=tuple(readings))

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
