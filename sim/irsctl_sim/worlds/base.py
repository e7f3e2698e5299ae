"""What emulators and benchmarks ask of a simulated world."""

from typing import Protocol

from irsctl.core.layout import Layout
from irsctl.devices import Observation, Reading
from irsctl.estimate.base import Probe


class World(Protocol):
    @property
    def layout(self) -> Layout:
        """The surface as its data sheet has it, which is all that a controller may know."""

    @property
    def antennas(self) -> int: ...

    def measure(self, probe: Probe, observation: Observation = "power") -> Reading:
        """One reading, with fading and noise. Time in the world passes by one reading."""

    def mean_power_dbm(self, probe: Probe) -> float:
        """The true long-term mean of the signal's power. For scoring only."""

    def best(self) -> Probe:
        """The probe with the highest `mean_power_dbm`. For scoring only."""
