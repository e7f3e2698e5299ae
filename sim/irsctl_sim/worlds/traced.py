"""Ray-traced rooms from a file, behind an OpenSourceRIS board.

The file is a NumPy archive of `frequency_hz` (frequencies,), `cascade` (rooms, receivers,
frequencies, 256), `direct` (rooms, receivers, frequencies) and `kind` (rooms,).
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from irsctl.core.arrays import Complexes, Floats
from irsctl.core.units import from_db
from irsctl.errors import InputError
from irsctl_sim.worlds.board import TrueBoard
from irsctl_sim.worlds.kinds import BANDWIDTH_HZ, CARRIER_HZ, opensourceris_wall
from irsctl_sim.worlds.meter import Meter
from irsctl_sim.worlds.room import Band, Room
from irsctl_sim.worlds.scoring import Scoring

ROOMS = Path("traced/rooms.npz")
"""Within a folder of data."""

# As fitted to chamber measurements of the board.
_COUPLING = 0.14 - 0.58j
# Each receiver is scaled so that the surface's reach, Σ|cascade|·|state 1 − state 0|/π, is this.
_REACH_DBM = -45.0
# Against the reach. A stronger direct path is cut, since it would leave the surface little to gain.
_MOST_DIRECT_DB, _FLOOR_DB = -6.0, -35.0
_JITTER_DB = 0.2
# Frequencies closer than this are the same one.
_SAME_HZ = 1e3


@dataclass(frozen=True, eq=False)
class TracedRooms:
    frequency_hz: Floats
    cascade: Complexes
    direct: Complexes
    kinds: list[str]

    def indices(self, frequencies_hz: Floats) -> np.ndarray:
        apart = abs(frequencies_hz[:, None] - self.frequency_hz)
        if (missing := frequencies_hz[apart.min(axis=1) > _SAME_HZ]).size:
            raise InputError(f"the rooms were not traced at {missing[0] / 1e9:g} GHz.")
        return np.asarray(apart.argmin(axis=1))

    def band(self, summed: bool = False) -> Band:
        """The traced frequencies within 100 MHz around the carrier."""
        inside = abs(self.frequency_hz - CARRIER_HZ) < BANDWIDTH_HZ / 2 + _SAME_HZ
        return Band(tuple(self.frequency_hz[inside].tolist()), summed)


@lru_cache(maxsize=1)
def read_rooms(path: Path) -> TracedRooms:
    try:
        with np.load(path) as file:
            arrays = file["frequency_hz"], file["cascade"], file["direct"]
            rooms = TracedRooms(*arrays, file["kind"].tolist())
    except (OSError, KeyError, ValueError, TypeError, EOFError, BadZipFile) as error:
        raise InputError(f"{path} does not hold ray-traced rooms: {error}") from None
    shape = (*rooms.direct.shape, opensourceris_wall().elements)
    if rooms.cascade.shape != shape or shape[::2] != (len(rooms.kinds), len(rooms.frequency_hz)):
        raise InputError(f"{path}: `cascade` must have shape (rooms, receivers, frequencies, 256).")
    return rooms


class TracedWorld(Room):
    """One room. Its receivers are the file's, counted on from `first_receiver`."""

    def __init__(
        self,
        rooms: TracedRooms,
        room: int,
        seed: int = 0,
        *,
        first_receiver: int = 0,
        scoring: Scoring | None = None,
        band: Band | None = None,
        dispersive: bool = False,
    ) -> None:
        scoring, available = scoring or Scoring(), rooms.direct.shape[1]
        if len(scoring.roles) > available:
            raise InputError(f"the rooms were traced for {available} receivers only.")
        if room not in range(len(rooms.kinds)):
            raise InputError(f"there is no room {room}: they run from 0 to {len(rooms.kinds) - 1}.")
        self._rooms, self._room = rooms, room
        self._spots = [(first_receiver + n) % available for n in range(len(scoring.roles))]
        board = TrueBoard.as_declared(opensourceris_wall())
        streams = np.random.default_rng([seed, 1, room, first_receiver]).spawn(len(self._spots))
        meters = [Meter(stream, _REACH_DBM + _FLOOR_DB, _JITTER_DB) for stream in streams]
        board = replace(board, coupling=_COUPLING, dispersive=dispersive)
        super().__init__(board, meters, scoring, band)

    def _trace(self, receiver: int, frequencies_hz: Floats) -> tuple[Complexes, Complexes]:
        rooms, spot = self._rooms, (self._room, self._spots[receiver])
        direct, cascade = rooms.direct[spot].astype(complex), rooms.cascade[spot].astype(complex)
        band, wanted = rooms.indices(self._band_hz), rooms.indices(frequencies_hz)
        off, on = self.board.tables[0]
        reach = abs(cascade[band]).sum(axis=1).mean() * abs(on - off) / np.pi
        excess = np.sqrt(np.mean(abs(direct[band]) ** 2)) / reach / from_db(_MOST_DIRECT_DB / 2)
        scale = from_db(_REACH_DBM / 2) / reach
        return scale * direct[wanted, None] / max(excess, 1.0), scale * cascade[wanted, :, None]
