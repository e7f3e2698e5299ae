"""A bench in a room: near field, multipath, an imperfect board, noise and fading."""

from dataclasses import dataclass, replace

import numpy as np

from irsctl.core.arrays import Complexes, Floats
from irsctl.core.coupling import best_coupled_pattern, coupled_reflections
from irsctl.core.layout import Layout
from irsctl.core.units import from_db, to_db
from irsctl.devices import Observation, Reading
from irsctl.estimate.base import Probe

COUPLING = 0.15 + 0.65j
_DIFFUSE_WAVES = 8


@dataclass(frozen=True)
class Conditions:
    """What sets one kind of bench apart. A level of None means that the thing is absent."""

    direct_db: float | None = None
    """The direct path, against the surface's best power."""
    floor_db: float = -40.0
    """The noise floor, against the surface's best power."""
    main_db: float | None = 0.0
    paths_db: tuple[float, ...] = ()
    """Extra paths, each by way of a scatterer, against the main path."""
    diffuse_db: float | None = None
    """Scatter that is fixed in time and independent by element, against the main path."""
    jitter_db: float = 0.1
    coupled: bool = False
    dead_share: float = 0.0
    state_error_deg: float = 0.0
    """One state's phase is off by up to this much."""
    rician_k: float | None = None
    """Every element's path fades with this K-factor, and so does the direct path."""
    fading_readings: float = 0.0
    """The fading's correlation falls to 1/e in this many readings; 0 draws it afresh."""
    outlier_share: float = 0.0
    """These readings are off by 5 to 15 dB, either way."""
    antennas: int = 1
    transmitter_m: tuple[float, float] = (1.0, 3.0)
    receiver_m: tuple[float, float] = (1.5, 8.0)
    surface_dbm: float = -45.0
    """The surface's best power where the receiver first stands."""


def random_position(
    rng: np.random.Generator,
    distance_m: tuple[float, float],
    azimuth_deg: float,
    elevation_deg: float = 15.0,
) -> Floats:
    """A point (right, up, in front of the surface) within the given limits."""
    azimuth, elevation = np.deg2rad(rng.uniform(-1, 1, 2) * (azimuth_deg, elevation_deg))
    level = np.cos(elevation)
    way = np.array([level * np.sin(azimuth), np.sin(elevation), level * np.cos(azimuth)])
    return np.asarray(rng.uniform(*distance_m) * way, dtype=np.float64)


class GeometricWorld:
    """The mean channel is `direct + reflections @ cascade`, of shape (antennas,), in √mW."""

    cascade: Complexes
    direct: Complexes
    receiver_m: Floats

    def __init__(self, layout: Layout, conditions: Conditions, rng: np.random.Generator) -> None:
        self.layout, self.conditions, self.antennas = layout, conditions, conditions.antennas
        self._rng = rng
        self._held: tuple[bytes, Complexes] | None = None
        self._elements_m = np.column_stack([layout.positions_m, np.zeros(layout.elements)])
        self._board = _with_state_error(layout, conditions.state_error_deg, rng)
        sign = rng.choice([-1, 1])
        self._coupling = complex(COUPLING.real, sign * COUPLING.imag) * conditions.coupled
        alive = rng.random(layout.elements) >= conditions.dead_share
        self._element_gain = alive * _phasors(rng, len(layout.tiles))[layout.tile_index]

        centre = random_position(rng, conditions.transmitter_m, 50)
        half_wave = np.pi / layout.wavenumber_rad_m
        turn = rng.uniform(0, np.pi)
        along = np.arange(self.antennas)[:, None] - (self.antennas - 1) / 2
        self._antennas_m = centre + along * half_wave * np.array([np.cos(turn), 0, np.sin(turn)])
        self._incident = np.column_stack([self._wave(point) for point in self._antennas_m])
        self._scatterers_m = [random_position(rng, (1.5, 8), 70, 30) for _ in conditions.paths_db]
        self._diffuse = _gaussian(rng, (_DIFFUSE_WAVES, layout.elements)) / _DIFFUSE_WAVES**0.5
        ways = rng.normal(size=(_DIFFUSE_WAVES, 3))
        self._diffuse_ways = ways / np.linalg.norm(ways, axis=1, keepdims=True)
        self._direct_gain, self._scale = 0j, 1.0

        self.place_receiver(random_position(rng, conditions.receiver_m, 60))
        self._scale = from_db((conditions.surface_dbm - self.mean_power_dbm(self.best())) / 2)
        direct_mw = _ratio(conditions.direct_db) * from_db(conditions.surface_dbm) / self.antennas
        self._direct_gain = direct_mw**0.5 * _phasors(rng, 1)[0]
        self.place_receiver(self.receiver_m)
        self._fading = _gaussian(rng, (layout.elements + 1, self.antennas))

    def place_receiver(self, position_m: Floats) -> None:
        """Move the receiver. Every path's phase follows; the paths' levels stay as they were."""
        kind, k = self.conditions, self.layout.wavenumber_rad_m
        self.receiver_m = position_m
        outgoing = _ratio(kind.main_db) ** 0.5 * self._wave(position_m)
        for level_db, point in zip(kind.paths_db, self._scatterers_m, strict=True):
            last_leg = np.exp(-1j * k * np.linalg.norm(point - position_m))
            outgoing += from_db(level_db / 2) * last_leg * self._wave(point)
        phases = np.exp(-1j * k * self._diffuse_ways @ position_m)
        outgoing += _ratio(kind.diffuse_db) ** 0.5 * (phases @ self._diffuse)
        self.cascade = (self._scale * self._element_gain * outgoing)[:, None] * self._incident
        lengths = np.linalg.norm(self._antennas_m - position_m, axis=1)
        self.direct = self._direct_gain * np.exp(-1j * k * lengths)
        self._best: Probe | None = None

    def attenuate(self, *, direct_db: float = 0.0, surface_db: float = 0.0) -> None:
        """Block the direct path or the surface's by so many dB; a negative figure unblocks."""
        self._direct_gain *= from_db(-direct_db / 2)
        self._scale *= from_db(-surface_db / 2)
        self.place_receiver(self.receiver_m)

    def measure(self, probe: Probe, observation: Observation = "power") -> Reading:
        kind, rng = self.conditions, self._rng
        reflections = self._reflections(probe)
        channel = self.direct + reflections @ self.cascade
        if kind.rician_k is not None:
            memory = np.exp(-1 / kind.fading_readings) if kind.fading_readings else 0.0
            fresh = _gaussian(rng, self._fading.shape)
            self._fading = memory * self._fading + np.sqrt(1 - memory**2) * fresh
            scatter = self.direct * self._fading[-1]
            scatter += reflections @ (self.cascade * self._fading[:-1])
            channel += scatter / np.sqrt(kind.rician_k)
        channel += from_db((kind.surface_dbm + kind.floor_db) / 2) * _gaussian(rng, channel.shape)
        error_db = rng.normal(0, kind.jitter_db)
        if rng.random() < kind.outlier_share:
            error_db += rng.choice([-1, 1]) * rng.uniform(5, 15)
        channel *= from_db(error_db / 2)
        if observation == "power":
            return Reading(power_dbm=to_db(float(abs(channel @ probe.beam) ** 2)))
        return Reading(channel=channel * (_phasors(rng, 1) if observation == "phase_free" else 1))

    def mean_power_dbm(self, probe: Probe) -> float:
        reflections = self._reflections(probe)
        power = abs((self.direct + reflections @ self.cascade) @ probe.beam) ** 2
        if self.conditions.rician_k is not None:
            paths = abs(self.direct) ** 2 + abs(reflections) ** 2 @ abs(self.cascade) ** 2
            power += paths @ abs(probe.beam) ** 2 / self.conditions.rician_k
        return to_db(float(power))

    def best(self) -> Probe:
        """Exact for one antenna; for more, the best of an alternation from several beams."""
        if self._best is None:
            starts = [np.linalg.svd(self.cascade, full_matrices=False)[2][0].conj()]
            if self.antennas > 1 and self.direct.any():
                starts.append(self.direct.conj() / np.linalg.norm(self.direct))
            self._best = max(map(self._alternate, starts), key=self.mean_power_dbm)
        return self._best

    def _alternate(self, beam: Complexes) -> Probe:
        for _ in range(1 if self.antennas == 1 else 8):
            direct, cascade = complex(self.direct @ beam), self.cascade @ beam
            states = best_coupled_pattern(self._board, direct, cascade, self._coupling, 128)
            channel = self.direct + self._reflections(Probe(states)) @ self.cascade
            beam = channel.conj() / np.linalg.norm(channel)
        return Probe(states, beam) if self.antennas > 1 else Probe(states)

    def _reflections(self, probe: Probe) -> Complexes:
        # A link that is only watched holds one pattern for thousands of readings.
        key = probe.states.tobytes()
        if self._held is None or self._held[0] != key:
            self._held = (key, coupled_reflections(self._board, probe.states, self._coupling))
        return self._held[1]

    def _wave(self, point_m: Floats) -> Complexes:
        """A spherical wave between a point and the elements, of unit mean power."""
        distances = np.linalg.norm(self._elements_m - point_m, axis=1)
        wave: Complexes = np.exp(-1j * self.layout.wavenumber_rad_m * distances) / distances
        wave /= np.sqrt(np.mean(distances**-2.0))
        return wave


def _with_state_error(layout: Layout, most_deg: float, rng: np.random.Generator) -> Layout:
    turn = complex(np.exp(1j * np.deg2rad(rng.uniform(-most_deg, most_deg))))
    tiles = (replace(t, states=(*t.states[:-1], t.states[-1] * turn)) for t in layout.tiles)
    return replace(layout, tiles=tuple(tiles))


def _ratio(level_db: float | None) -> float:
    return 0.0 if level_db is None else from_db(level_db)


def _phasors(rng: np.random.Generator, count: int) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * rng.random(count)), dtype=np.complex128)


def _gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    return np.asarray((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2))
