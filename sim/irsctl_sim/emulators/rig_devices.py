"""A rig's parts as a surface, a receiver and a transmitter, with no wire between."""

from irsctl.core.arrays import Complexes, States
from irsctl.devices import Reading, ReceiverInfo, SurfaceInfo, TransmitterInfo
from irsctl.errors import DeviceError
from irsctl_drivers.checks import require_beam, require_pattern
from irsctl_sim.emulators.rig import Rig

_UPDATE_S = 0.0225
"""As one lab measured for an OpenSourceRIS."""


class RigDevice:
    def __init__(self, rig: Rig, tile: int = 0) -> None:
        self.rig, self._tile = rig, tile
        self._is_open = False

    def open(self) -> None:
        self._is_open = True

    def close(self) -> None:
        self._is_open = False

    def power_cycle(self) -> None:
        """Forget what a power cut loses."""

    def _need_open(self) -> None:
        if not self._is_open:
            raise DeviceError("the device is not open.")


class RigSurface(RigDevice):
    def describe(self) -> SurfaceInfo:
        tile = self.rig.layout.tiles[self._tile]
        return SurfaceInfo(tile.rows, tile.columns, tile.pitch_m, tile.states)

    def apply(self, states: States) -> None:
        self._need_open()
        require_pattern(states, self.describe())
        self.rig.pause(_UPDATE_S)
        self.rig.set_tile(self._tile, states)

    def read(self) -> States:
        self._need_open()
        return self.rig.tile(self._tile)

    def power_cycle(self) -> None:
        self.rig.set_tile(self._tile, None)


class RigReceiver(RigDevice):
    def __init__(self, rig: Rig, receiver: int = 0) -> None:
        super().__init__(rig)
        self._receiver = receiver

    def describe(self) -> ReceiverInfo:
        world = self.rig.world
        return ReceiverInfo(self.rig.observation, world.antennas, world.frequencies_hz)

    def measure(self) -> Reading:
        self._need_open()
        self.rig.pause(self.rig.reading_s)
        return self.rig.measure(None, self._receiver)


class RigTransmitter(RigDevice):
    def describe(self) -> TransmitterInfo:
        return TransmitterInfo(self.rig.world.antennas)

    def apply(self, beam: Complexes) -> None:
        self._need_open()
        require_beam(beam, self.rig.world.antennas)
        self.rig.set_beam(beam)

    def power_cycle(self) -> None:
        self.rig.set_beam(None)
