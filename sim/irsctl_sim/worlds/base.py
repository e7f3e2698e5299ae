"""What emulators and benchmarks ask of a simulated world."""

from collections.abc import Sequence
from typing import Protocol

from irsctl.core.layout import Layout
from irsctl.devices import Observation, Reading
from irsctl.estimate.base import Probe
from irsctl_sim.worlds.scoring import Scoring


class World(Protocol):
    @property
    def layout(self) -> Layout:
        """The surface as its data sheet has it, which is all that a controller may know."""

    @property
    def antennas(self) -> int: ...

    @property
    def receivers(self) -> int: ...

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        """Those of a reading's trace. Empty where a reading is one number."""

    @property
    def scoring(self) -> Scoring:
        """Each receiver's role, and how their powers make one score."""

    @property
    def noise_dbm(self) -> float:
        """Every receiver's noise floor."""

    def measure(
        self,
        probe: Probe,
        observation: Observation = "power",
        receiver: int = 0,
        frequencies_hz: Sequence[float] | None = None,
    ) -> Reading:
        """One reading, with fading and noise. Time in the world passes by one reading.

        It is a trace if the world has one, or if `frequencies_hz` asks for one.
        """

    def mean_power_dbm(self, probe: Probe, receiver: int = 0) -> float:
        """The true long-term mean of the signal's power, over the band. For scoring only."""

    def score_db(self, probe: Probe) -> float:
        """The true score, with the noise floor in every power. For scoring only."""

    def best(self) -> Probe:
        """The probe with the highest score. For scoring only."""

    def loss_db(self, probe: Probe) -> float:
        """Against `best()`: in mean power for one served link, and in score otherwise."""
