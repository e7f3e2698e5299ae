"""What geometric and ray-traced rooms share: readings, true powers and the best probe."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from irsctl.core.arrays import Complexes, Floats
from irsctl.core.units import from_db, to_db
from irsctl.devices import Observation, Reading
from irsctl.estimate.base import Probe
from irsctl_sim.worlds.board import TrueBoard
from irsctl_sim.worlds.meter import Meter, gaussian, phasors
from irsctl_sim.worlds.scoring import Scoring
from irsctl_sim.worlds.search import best_scoring_beam, best_scoring_pattern, loudest_pattern

# Rounds of pattern, then beam, in the search with several antennas: for one link, and for more.
_ALTERNATIONS, _ALTERNATIONS_FOR_LINKS = 8, 3


@dataclass(frozen=True)
class Band:
    """The frequencies that every receiver of a bench sees."""

    frequencies_hz: tuple[float, ...]
    summed: bool = False
    """Whether a power reading is one number for the whole band, as a channel power is."""

    @classmethod
    def around(cls, centre_hz: float, width_hz: float, points: int, summed: bool = False) -> "Band":
        return cls(tuple((centre_hz + np.linspace(-0.5, 0.5, points) * width_hz).tolist()), summed)


class Room(ABC):
    """A link's mean channel is `direct + reflections @ cascade`, of shape (antennas,), in √mW.

    Receivers count from 0. Each has a random stream of its own, so the order in which they are
    read changes no reading.
    """

    def __init__(
        self,
        board: TrueBoard,
        meters: Sequence[Meter],
        scoring: Scoring,
        band: Band | None,
        *,
        antennas: int = 1,
        rician_k: float | None = None,
        fading_readings: float = 0.0,
    ) -> None:
        self.board, self.layout, self.antennas = board, board.layout, antennas
        self.noise_dbm = meters[0].floor_dbm
        self._meters, self._rician_k = meters, rician_k
        self._fading_memory = np.exp(-1 / fading_readings) if fading_readings else 0.0
        self._fading: dict[int, Complexes] = {}
        self._carrier_hz = np.array([self.layout.carrier_hz])
        self._held: tuple[tuple[bytes, bytes], Complexes] | None = None
        self._paths: dict[tuple[int, bytes], tuple[Complexes, Complexes]] = {}
        self._best: Probe | None = None
        self._aim(scoring, band)

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        """Those of a reading's trace. Empty where a reading is one number."""
        return self.band.frequencies_hz if self.band and not self.band.summed else ()

    @property
    def direct(self) -> Complexes:
        """(antennas,): of the first receiver, at the carrier."""
        return np.asarray(self.paths(0, self._carrier_hz)[0][0])

    @property
    def cascade(self) -> Complexes:
        """(places, antennas): of the first receiver, at the carrier."""
        return np.asarray(self.paths(0, self._carrier_hz)[1][0])

    def paths(self, receiver: int, frequencies_hz: Floats) -> tuple[Complexes, Complexes]:
        """The direct path (frequencies, antennas) and cascade (frequencies, places, antennas)."""
        key = (receiver, frequencies_hz.tobytes())
        if key not in self._paths:
            self._paths[key] = self._trace(receiver, frequencies_hz)
        return self._paths[key]

    def measure(
        self,
        probe: Probe,
        observation: Observation = "power",
        receiver: int = 0,
        frequencies_hz: Sequence[float] | None = None,
    ) -> Reading:
        """One reading. It is a trace if the room has one, or if `frequencies_hz` asks for one."""
        meter = self._meters[receiver]
        traced = frequencies_hz is not None or bool(self.frequencies_hz)
        band_hz = self._band_hz if traced or observation == "power" else self._carrier_hz
        if frequencies_hz is not None:
            band_hz = np.array(frequencies_hz, dtype=float)
        channels = self._mean_channels(probe, receiver, band_hz)
        if self._rician_k is not None:
            channels += self._scatter(probe, receiver, band_hz) / np.sqrt(self._rician_k)
        channels = meter.disturbed(channels)
        if observation == "power":
            powers_mw = np.abs(channels @ probe.beam) ** 2
            if traced:
                return Reading(spectrum_dbm=meter.shown_dbm(powers_mw))
            return Reading(power_dbm=float(meter.shown_dbm(powers_mw.mean())))
        if observation == "phase_free":
            channels *= phasors(meter.rng, 1)
        return Reading(channels=channels) if traced else Reading(channel=channels[0])

    def mean_powers_mw(self, probe: Probe, receiver: int = 0) -> Floats:
        """(frequencies,): the signal's true long-term power across the band, without noise."""
        powers = abs(self._mean_channels(probe, receiver, self._band_hz) @ probe.beam) ** 2
        return np.asarray(powers + self.scatter_mw(probe, receiver))

    def scatter_mw(self, probe: Probe, receiver: int = 0) -> Floats:
        """(frequencies,): the part of `mean_powers_mw` that fades."""
        if self._rician_k is None:
            return np.zeros(len(self._band_hz))
        direct, cascade = self.paths(receiver, self._band_hz)
        reflected = abs(self._reflections(probe, self._band_hz)[:, :, None] * cascade) ** 2
        paths = abs(direct) ** 2 + reflected.sum(axis=1)
        return np.asarray(paths @ abs(probe.beam) ** 2 / self._rician_k)

    def mean_power_dbm(self, probe: Probe, receiver: int = 0) -> float:
        """`mean_powers_mw`, averaged over the band."""
        return to_db(float(self.mean_powers_mw(probe, receiver).mean()))

    def score_db(self, probe: Probe) -> float:
        """The true score, with the noise floor in every power."""
        powers = np.array([self.mean_powers_mw(probe, n) for n in range(self.receivers)])
        return float(self.scoring.score_db(powers + from_db(self.noise_dbm)))

    def loss_db(self, probe: Probe) -> float:
        """Against `best()`: in mean power for one served link, and in score otherwise."""
        level = self.mean_power_dbm if self._one_link else self.score_db
        return level(self.best()) - level(probe)

    def best(self) -> Probe:
        """The probe with the highest score that the simulator's own search finds."""
        if self._best is None:
            self._best = self._loudest() if self._one_link else self._best_scoring()
        return self._best

    @abstractmethod
    def _trace(self, receiver: int, frequencies_hz: Floats) -> tuple[Complexes, Complexes]:
        """Compute `paths`."""

    def _aim(self, scoring: Scoring, band: Band | None) -> None:
        self.scoring, self.band, self.receivers = scoring, band, len(scoring.roles)
        self._band_hz = np.array(band.frequencies_hz) if band else self._carrier_hz
        self._forget_paths()

    def _forget_paths(self) -> None:
        self._paths, self._best = {}, None

    @property
    def _one_link(self) -> bool:
        return self.scoring.roles == ("serve",) and self.band is None

    def _loudest(self) -> Probe:
        """For the first receiver at the carrier, by alternating from several beams."""
        direct, cascade = self.direct, self.cascade
        starts = [np.linalg.svd(cascade, full_matrices=False)[2][0].conj()]
        if self.antennas > 1 and direct.any():
            starts.append(direct.conj() / np.linalg.norm(direct))
        found = []
        for beam in starts:
            for _ in range(1 if self.antennas == 1 else _ALTERNATIONS):
                states = loudest_pattern(self.board, complex(direct @ beam), cascade @ beam)
                channel = direct + self.board.reflections(states) @ cascade
                beam = channel.conj() / np.linalg.norm(channel)
            found.append(Probe(states, beam) if self.antennas > 1 else Probe(states))
        return max(found, key=self.mean_power_dbm)

    def _best_scoring(self) -> Probe:
        everyone = range(self.receivers)
        direct = np.array([self.paths(n, self._band_hz)[0] for n in everyone])
        cascade = np.array([self.paths(n, self._band_hz)[1] for n in everyone])
        aim = (self.scoring, from_db(self.noise_dbm))
        beam = np.ones(1, dtype=complex)
        if self.antennas > 1:
            beam = np.linalg.svd(self.cascade, full_matrices=False)[2][0].conj()
        found = []
        for _ in range(1 if self.antennas == 1 else _ALTERNATIONS_FOR_LINKS):
            states = best_scoring_pattern(
                self.board, direct @ beam, cascade @ beam, self._band_hz, *aim
            )
            if self.antennas > 1:
                channels = [self._mean_channels(Probe(states), n, self._band_hz) for n in everyone]
                beam = best_scoring_beam(np.array(channels), *aim, beam)
            found.append(Probe(states, beam))
        return max(found, key=self.score_db)

    def _mean_channels(self, probe: Probe, receiver: int, frequencies_hz: Floats) -> Complexes:
        direct, cascade = self.paths(receiver, frequencies_hz)
        return direct + (self._reflections(probe, frequencies_hz)[:, None] @ cascade)[:, 0]

    def _scatter(self, probe: Probe, receiver: int, frequencies_hz: Floats) -> Complexes:
        """Each place's path and the direct one fade by themselves, alike at every frequency."""
        direct, cascade = self.paths(receiver, frequencies_hz)
        fresh, memory = self._fresh_fading(receiver), self._fading_memory
        fading = memory * self._fading[receiver] + np.sqrt(1 - memory**2) * fresh
        self._fading[receiver] = fading
        reflections = self._reflections(probe, frequencies_hz)
        return np.asarray(
            direct * fading[-1] + (reflections[:, None] @ (cascade * fading[:-1]))[:, 0]
        )

    def _fresh_fading(self, receiver: int) -> Complexes:
        return gaussian(self._meters[receiver].rng, (len(self.board.wiring) + 1, self.antennas))

    def _reflections(self, probe: Probe, frequencies_hz: Floats) -> Complexes:
        # A link that is only watched holds one pattern for thousands of readings.
        key = (probe.states.tobytes(), frequencies_hz.tobytes())
        if self._held is None or self._held[0] != key:
            self._held = (key, self.board.reflections(probe.states, frequencies_hz))
        return self._held[1]
