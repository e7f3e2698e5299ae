"""A bench in a room: near field, multipath, an imperfect board, noise and fading."""

from dataclasses import dataclass, replace

import numpy as np

from irsctl.core.arrays import Complexes, Floats
from irsctl.core.layout import SPEED_OF_LIGHT_M_S, Layout
from irsctl.core.units import from_db
from irsctl_sim.worlds.board import TrueBoard
from irsctl_sim.worlds.meter import Meter, gaussian, phasors
from irsctl_sim.worlds.multiport import MultiportBoard
from irsctl_sim.worlds.room import Band, Room
from irsctl_sim.worlds.scoring import Scoring

COUPLING = 0.15 + 0.65j
"""Between vertical neighbours, as fitted to chamber measurements of an OpenSourceRIS."""
TRANSMITTER_AZIMUTH_DEG, RECEIVER_AZIMUTH_DEG = 50.0, 60.0
# Diffuse scatter is this many waves: enough to decorrelate as a receiver moves.
_DIFFUSE_WAVES = 8
# They trail the main path by up to this long, as in an office.
_DIFFUSE_DELAY_S = 60e-9
# Where scatterers stand: distance, and the most azimuth and elevation.
_SCATTERERS = ((1.5, 8.0), 70.0, 30.0)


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
    """The surface's best power where the first receiver first stands, at the carrier."""
    elevation_deg: float = 15.0
    """Antennas stand up to this far above or below the surface's centre."""
    column_coupling: tuple[float, ...] = ()
    """The size of the coupling between places 1, 2, ... columns apart. Its phases are random."""
    multiport: bool = False
    """Whether the coupling is that of a network, in which every element disturbs every other."""
    states_apart_deg: float | None = None
    """The true angle between a board's two states, whatever it declares."""
    dispersive: bool = False
    """Whether the states change with frequency as the OpenSourceRIS's do."""
    resolution_db: float = 0.0
    """Power readings are rounded to a multiple of this."""
    drift_db: float = 0.0
    """The meter's gain swings slowly, this far either way."""
    antenna_offsets: bool = False
    """Whether each transmit antenna has an unknown phase offset, as uncalibrated radios do."""
    direct_lead_ns: float = 0.0
    """The direct path arrives earlier by up to this much, beyond what the geometry gives."""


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


class GeometricWorld(Room):
    """`scoring` says how many receivers there are. A given `board` replaces the conditions' own.

    The first receiver's link at the carrier is the same whatever the receivers and the band.
    """

    def __init__(
        self,
        layout: Layout,
        conditions: Conditions,
        rng: np.random.Generator,
        *,
        board: TrueBoard | None = None,
        scoring: Scoring | None = None,
        band: Band | None = None,
    ) -> None:
        self.conditions = kind = conditions
        scoring = scoring or Scoring()
        # Optional features draw from other streams, so that a seed keeps its room under them.
        extras, *others = rng.spawn(len(scoring.roles))
        streams = [rng, *others]
        drawn = _random_board(layout, kind, rng, extras)
        board = board or drawn
        self._places_m, self._wavenumber = board.places_m, layout.wavenumber_rad_m
        self._element_gain = board.alive * phasors(rng, len(layout.tiles))[board.tile_of]

        centre = random_position(
            rng, kind.transmitter_m, TRANSMITTER_AZIMUTH_DEG, kind.elevation_deg
        )
        heading = rng.uniform(0, np.pi)
        spacing = np.pi / self._wavenumber * np.array([np.cos(heading), 0, np.sin(heading)])
        along = np.arange(kind.antennas)[:, None] - (kind.antennas - 1) / 2
        self._antennas_m = centre + along * spacing
        self._antenna_gain = phasors(extras, kind.antennas) ** kind.antenna_offsets
        if kind.multiport:
            board = MultiportBoard.like(board, self._wave(centre, np.array([self._wavenumber]))[0])

        self._scatterers_m = [random_position(rng, *_SCATTERERS) for _ in kind.paths_db]
        self._diffuse = gaussian(rng, (_DIFFUSE_WAVES, len(board.wiring))) / _DIFFUSE_WAVES**0.5
        directions = rng.normal(size=(_DIFFUSE_WAVES, 3))
        self._diffuse_directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self._diffuse_delays_s = extras.uniform(0, _DIFFUSE_DELAY_S, _DIFFUSE_WAVES)
        self._direct_leads_s = extras.uniform(0, kind.direct_lead_ns * 1e-9, len(streams))
        self.receivers_m = [self.random_spot(stream) for stream in streams]

        floor_dbm = kind.surface_dbm + kind.floor_db
        errors = (kind.jitter_db, kind.outlier_share, kind.drift_db, kind.resolution_db)
        super().__init__(
            board,
            [Meter(stream, floor_dbm, *errors) for stream in streams],
            Scoring(),
            None,
            antennas=kind.antennas,
            rician_k=kind.rician_k,
            fading_readings=kind.fading_readings,
        )
        self._direct_gain, self._scale = (
            np.zeros(len(streams), dtype=complex),
            np.ones(len(streams)),
        )
        self._scale *= from_db((kind.surface_dbm - self.mean_power_dbm(self.best())) / 2)
        direct_mw = _ratio(kind.direct_db) * from_db(kind.surface_dbm) / kind.antennas
        for receiver, stream in enumerate(streams):
            self._direct_gain[receiver] = direct_mw**0.5 * phasors(stream, 1)[0]
            self._fading[receiver] = self._fresh_fading(receiver)
        self._aim(scoring, band)

    @property
    def receiver_m(self) -> Floats:
        """Where the first receiver stands."""
        return self.receivers_m[0]

    def random_spot(self, rng: np.random.Generator) -> Floats:
        """A place where a receiver of this kind of bench might stand."""
        kind = self.conditions
        return random_position(rng, kind.receiver_m, RECEIVER_AZIMUTH_DEG, kind.elevation_deg)

    def place_receiver(self, position_m: Floats, receiver: int = 0) -> None:
        """Move a receiver. Every path's phase follows; the paths' levels stay as they were."""
        self.receivers_m[receiver] = position_m
        self._forget_paths()

    def attenuate(
        self, receiver: int | None = None, /, *, direct_db: float = 0.0, surface_db: float = 0.0
    ) -> None:
        """Block the direct path or the surface's by so many dB, for one receiver or for all.

        A negative figure unblocks.
        """
        whom = slice(None) if receiver is None else receiver
        self._direct_gain[whom] *= from_db(-direct_db / 2)
        self._scale[whom] *= from_db(-surface_db / 2)
        self._forget_paths()

    def _trace(self, receiver: int, frequencies_hz: Floats) -> tuple[Complexes, Complexes]:
        kind, position_m = self.conditions, self.receivers_m[receiver]
        wavenumbers = 2 * np.pi * frequencies_hz / SPEED_OF_LIGHT_M_S
        detuning = 2 * np.pi * (frequencies_hz - self.layout.carrier_hz)[:, None]

        outgoing = _ratio(kind.main_db) ** 0.5 * self._wave(position_m, wavenumbers)
        for level_db, point in zip(kind.paths_db, self._scatterers_m, strict=True):
            last_leg = np.exp(-1j * wavenumbers[:, None] * np.linalg.norm(point - position_m))
            outgoing += from_db(level_db / 2) * last_leg * self._wave(point, wavenumbers)
        delays_s = np.linalg.norm(position_m) / SPEED_OF_LIGHT_M_S + self._diffuse_delays_s
        phases = self._wavenumber * self._diffuse_directions @ position_m + detuning * delays_s
        outgoing += _ratio(kind.diffuse_db) ** 0.5 * (np.exp(-1j * phases) @ self._diffuse)
        outgoing *= self._scale[receiver] * self._element_gain

        incident = np.stack([self._wave(point, wavenumbers) for point in self._antennas_m], axis=2)
        lengths_m = np.linalg.norm(self._antennas_m - position_m, axis=1)
        phases = wavenumbers[:, None] * lengths_m - detuning * self._direct_leads_s[receiver]
        direct = self._direct_gain[receiver] * np.exp(-1j * phases)
        return direct * self._antenna_gain, outgoing[:, :, None] * incident * self._antenna_gain

    def _wave(self, point_m: Floats, wavenumbers: Floats) -> Complexes:
        """(frequencies, places): a spherical wave from a point, of unit mean power."""
        distances = np.linalg.norm(self._places_m - point_m, axis=1)
        wave: Complexes = np.exp(-1j * wavenumbers[:, None] * distances) / distances
        wave /= np.sqrt(np.mean(distances**-2.0))
        return wave


def _random_board(
    layout: Layout, kind: Conditions, rng: np.random.Generator, extras: np.random.Generator
) -> TrueBoard:
    board = TrueBoard.as_declared(layout)
    if kind.states_apart_deg is not None:
        apart = complex(np.exp(1j * np.deg2rad(kind.states_apart_deg)))
        tables = (
            (t[0], abs(t[1] / t[0]) * t[0] * apart) if len(t) == 2 else t for t in board.tables
        )
        board = replace(board, tables=tuple(tables))
    board = board.with_state_error(rng.uniform(-kind.state_error_deg, kind.state_error_deg))
    return replace(
        board,
        coupling=complex(COUPLING.real, rng.choice([-1, 1]) * COUPLING.imag) * kind.coupled,
        alive=board.alive & (rng.random(len(board.wiring)) >= kind.dead_share),
        column_coupling=tuple(kind.column_coupling * phasors(extras, len(kind.column_coupling))),
        dispersive=kind.dispersive,
    )


def _ratio(level_db: float | None) -> float:
    return 0.0 if level_db is None else from_db(level_db)
