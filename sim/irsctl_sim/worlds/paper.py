"""The channel of Hu, Wang and Zhong, with fresh fading and receiver noise on every reading."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from irsctl.core import Link, paper_link, solve, uniform_states
from irsctl.core.arrays import Complexes
from irsctl.core.layout import SPEED_OF_LIGHT_M_S, Layout, Tile
from irsctl.core.link import complex_normal
from irsctl.core.units import from_db, to_db
from irsctl.devices import Observation, Reading
from irsctl.estimate.base import Probe
from irsctl_sim.worlds.meter import phasors
from irsctl_sim.worlds.scoring import Scoring

# The paper names no carrier. At half a wavelength's pitch, every phase step is a real direction.
_CARRIER_HZ = 3.5e9


class PaperWorld:
    """With `antenna_offsets`, each transmit antenna has an unknown phase of its own."""

    receivers, scoring = 1, Scoring()
    frequencies_hz: tuple[float, ...] = ()

    def __init__(
        self,
        link: Link,
        states: Complexes,
        rng: np.random.Generator,
        carrier_hz: float = _CARRIER_HZ,
        *,
        antenna_offsets: bool = False,
    ) -> None:
        self.link, self.antennas, self.noise_dbm = link, link.antennas, link.noise_dbm
        self._antenna_gain = phasors(rng.spawn(1)[0], link.antennas) ** antenna_offsets
        pitch_m = SPEED_OF_LIGHT_M_S / carrier_hz / 2
        columns = link.elements // link.rows
        tile = Tile(link.rows, columns, (pitch_m, pitch_m), tuple(states.tolist()))
        self.layout = Layout((tile,), carrier_hz)
        self._states, self._rng = states, rng
        self._statistics = link.statistics()

    def measure(
        self,
        probe: Probe,
        observation: Observation = "power",
        receiver: int = 0,
        frequencies_hz: Sequence[float] | None = None,
    ) -> Reading:
        """The paper's channel is flat: across a trace, only the noise differs."""
        direct, cascade = self.link.draw(self._rng)
        channel = (direct + self._states[probe.states] @ cascade) * self._antenna_gain
        shape = (1 if frequencies_hz is None else len(frequencies_hz), self.antennas)
        channels = channel + complex_normal(self._rng, shape, self.link.noise_mw)
        if observation == "power":
            powers_dbm = 20 * np.log10(abs(channels @ probe.beam))
            if frequencies_hz is None:
                return Reading(power_dbm=float(powers_dbm[0]))
            return Reading(spectrum_dbm=powers_dbm)
        if observation == "phase_free":
            channels *= phasors(self._rng, 1)
        return (
            Reading(channel=channels[0]) if frequencies_hz is None else Reading(channels=channels)
        )

    def mean_power_dbm(self, probe: Probe, receiver: int = 0) -> float:
        beam = probe.beam * self._antenna_gain
        return to_db(self._statistics.mean_power_mw(self._states[probe.states], beam))

    def score_db(self, probe: Probe) -> float:
        return to_db(from_db(self.mean_power_dbm(probe)) + self.link.noise_mw)

    def loss_db(self, probe: Probe) -> float:
        return self.mean_power_dbm(self.best()) - self.mean_power_dbm(probe)

    def best(self) -> Probe:
        return self._best

    @cached_property
    def _best(self) -> Probe:
        design = solve(self.link, self._states)
        assert design.states is not None
        if self.antennas == 1:
            return Probe(design.states)
        return Probe(design.states, design.beam / self._antenna_gain)


def random_paper_bench(
    seed: int,
    *,
    antennas: int = 8,
    elements: int = 128,
    bits: int = 2,
    antenna_offsets: bool = False,
) -> PaperWorld:
    """The paper's setting, with random phase steps."""
    # The world's stream must differ from that of a controller which is given the same seed.
    rng = np.random.default_rng([seed, 1])
    link = paper_link(rng, antennas=antennas, elements=elements)
    return PaperWorld(link, uniform_states(bits), rng, antenna_offsets=antenna_offsets)
