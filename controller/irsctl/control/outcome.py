"""What a search ends with."""

from dataclasses import dataclass
from typing import Literal

from irsctl.control.diagnosis import Cause
from irsctl.control.levels import Levels
from irsctl.devices import Reading
from irsctl.estimate.base import Estimate, Probe

Verdict = Literal["gain", "unverified", "direct_only", "kept", "no_effect"]


@dataclass(frozen=True, eq=False)
class Outcome:
    """With several receivers or a band, a power is the score as one power; `levels` has each."""

    probe: Probe
    """The pattern and beam to leave on the devices."""
    power_dbm: float
    """Measured under `probe`."""
    start_power_dbm: float
    probes: int
    """Every reading, those that verify included."""
    estimate: Estimate
    improved: bool
    """Whether fresh readings proved that the surface does better than at the start."""
    unverified: bool = False
    """`probe` is the best that is known, but the readings did not prove it better."""
    direct_only: bool = False
    """The gain is the beam's alone: the surface added nothing that could be measured."""
    cause: Cause | None = None
    """What is probably wrong with the readings."""
    uniform_power_dbm: float | None = None
    """With every element in one state, under the beam of `probe`. None where it was not read, or
    where the readings do not show that the surface has an effect."""
    candidate: Probe | None = None
    """The method's own answer, whatever the verdict. None where the search was cut short."""
    answer_readings: tuple[Reading, ...] = ()
    start_readings: tuple[Reading, ...] = ()
    """The readings that `power_dbm` and `start_power_dbm` are the means of."""
    levels: Levels | None = None
    start_levels: Levels | None = None

    @property
    def verdict(self) -> Verdict:
        """With `kept` and `no_effect`, `probe` is the start."""
        if self.improved:
            return "gain"
        if self.unverified or self.direct_only:
            return "unverified" if self.unverified else "direct_only"
        return "no_effect" if self.estimate.surface_matters is False else "kept"

    @property
    def gain_db(self) -> float | None:
        """None where it is unverified."""
        return None if self.unverified else self.power_dbm - self.start_power_dbm

    @property
    def gain_over_uniform_db(self) -> float | None:
        return None if self.uniform_power_dbm is None else self.power_dbm - self.uniform_power_dbm
