"""The channel of Hu, Wang and Zhong, with fresh fading and receiver noise on every reading."""

from functools import cached_property

import numpy as np

from irsctl.core import Link, paper_link, solve, uniform_states
from irsctl.core.arrays import Complexes
from irsctl.core.layout import SPEED_OF_LIGHT_M_S, Layout, Tile
from irsctl.core.link import complex_normal
from irsctl.core.units import to_db
from irsctl.devices import Observation, Reading
from irsctl.estimate.base import Probe

# The paper names no carrier. At half a wavelength's pitch, every phase step is a real direction.
_CARRIER_HZ = 3.5e9


class PaperWorld:
    def __init__(
        self,
        link: Link,
        states: Complexes,
        rng: np.random.Generator,
        carrier_hz: float = _CARRIER_HZ,
    ) -> None:
        self.link, self.antennas = link, link.antennas
        pitch_m = SPEED_OF_LIGHT_M_S / carrier_hz / 2
        columns = link.elements // link.rows
        tile = Tile(link.rows, columns, (pitch_m, pitch_m), tuple(states.tolist()))
        self.layout = Layout((tile,), carrier_hz)
        self._states, self._rng = states, rng
        self._statistics = link.statistics()

    def measure(self, probe: Probe, observation: Observation = "power") -> Reading:
        direct, cascade = self.link.draw(self._rng)
        channel = direct + self._states[probe.states] @ cascade
        channel += complex_normal(self._rng, channel.shape, self.link.noise_mw)
        if observation == "power":
            return Reading(power_dbm=to_db(float(abs(channel @ probe.beam) ** 2)))
        if observation == "phase_free":
            channel *= np.exp(2j * np.pi * self._rng.random())
        return Reading(channel=channel)

    def mean_power_dbm(self, probe: Probe) -> float:
        return to_db(self._statistics.mean_power_mw(self._states[probe.states], probe.beam))

    def best(self) -> Probe:
        return self._best

    @cached_property
    def _best(self) -> Probe:
        design = solve(self.link, self._states)
        assert design.states is not None
        return Probe(design.states, design.beam) if self.antennas > 1 else Probe(design.states)


def random_paper_bench(
    seed: int, *, antennas: int = 8, elements: int = 128, bits: int = 2
) -> PaperWorld:
    """The paper's setting, with random phase steps."""
    # The world's stream must differ from that of a controller which is given the same seed.
    rng = np.random.default_rng([seed, 1])
    link = paper_link(rng, antennas=antennas, elements=elements)
    return PaperWorld(link, uniform_states(bits), rng)
