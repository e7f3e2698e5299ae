"""A positioner that carries the simulated receiver on a sphere about the surface's centre.

Azimuth 0 is straight ahead of the surface, and grows to the right as seen from the front.
"""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from irsctl.errors import DeviceError, InputError
from irsctl.positioning import Position, PositionerInfo
from irsctl_sim.emulators.base import DeviceModel, Emulation, Emulator, Site
from irsctl_sim.emulators.rep import RepEmulator
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.rig_devices import RigDevice
from irsctl_sim.emulators.streams import LOOPBACK, TcpEmulator, serial_emulator
from irsctl_sim.worlds.geometric import GeometricWorld

TRAVEL = {"azimuth_deg": (-90.0, 90.0), "elevation_deg": (-45.0, 45.0)}
_SPEED_DEG_S = 30.0
"""On a paced rig. Lab turntables do 3 to 30."""
_POLLS_A_MOVE = 2
"""A text controller arrives after this many questions, which shows up a driver that hurries."""
_WORDS = {"AZ": "azimuth_deg", "EL": "elevation_deg"}


class RigPositioner(RigDevice):
    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        if not isinstance(rig.world, GeometricWorld):
            raise InputError("this scenario has no room for a positioner to move in. Try chamber.")
        self._world = rig.world

    @property
    def position(self) -> dict[str, float]:
        right, up, front = self._world.receiver_m
        return {
            "azimuth_deg": math.degrees(math.atan2(right, front)),
            "elevation_deg": math.degrees(math.atan2(up, math.hypot(right, front))),
        }

    def describe(self) -> PositionerInfo:
        return PositionerInfo(tuple(TRAVEL), TRAVEL)

    def move(self, position: Position) -> None:
        self._need_open()
        for axis, value in position.items():
            if axis not in TRAVEL or not TRAVEL[axis][0] <= value <= TRAVEL[axis][1]:
                raise DeviceError(f"it cannot reach {axis} = {value:g}.")
        start = self.position
        end = start | dict(position)
        self.rig.pause(max(abs(end[axis] - start[axis]) for axis in TRAVEL) / _SPEED_DEG_S)
        azimuth, elevation = np.deg2rad([end["azimuth_deg"], end["elevation_deg"]])
        level = np.cos(elevation)
        direction = np.array([level * np.sin(azimuth), np.sin(elevation), level * np.cos(azimuth)])
        with self.rig.lock:
            self._world.place_receiver(np.linalg.norm(self._world.receiver_m) * direction)


class _PositionerModel(DeviceModel):
    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.positioner = RigPositioner(rig)
        self.positioner.open()


class ZmqPositionerModel(_PositionerModel):
    def receive(self, data: bytes) -> Iterator[bytes]:
        reply: dict[str, Any] = {}
        try:
            request = json.loads(data)
            reply["id"] = request.get("id")
            if request["op"] == "describe":
                reply |= {"axes": [*TRAVEL], "limits": TRAVEL}
            elif request["op"] == "move":
                self.positioner.move(request["position"])
            else:
                reply["error"] = "a positioner takes describe and move."
        except (DeviceError, ValueError, LookupError, TypeError, AttributeError) as error:
            reply["error"] = str(error)
        yield json.dumps(reply).encode()


class TextPositionerModel(_PositionerModel):
    """`AZ 10` and `EL 5` start a move. `AZ?`, `EL?`, `DONE?` and `STOP` do as they say."""

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._line = b""
        self._target: dict[str, float] = {}
        self._polls_left = 0

    def receive(self, data: bytes) -> Iterator[bytes]:
        *lines, self._line = (self._line[-4096:] + data).split(b"\n")
        for line in lines:
            word, _, argument = line.decode("latin-1").strip().upper().partition(" ")
            if word == "STOP":
                self._target = {}
            elif word in _WORDS:
                self._start(_WORDS[word], argument)
            elif word == "DONE?":
                self._advance()
                yield b"0\r\n" if self._target else b"1\r\n"
            elif word.endswith("?") and word[:-1] in _WORDS:
                self._advance()
                yield f"{self.positioner.position[_WORDS[word[:-1]]]:.2f}\r\n".encode()

    def _start(self, axis: str, argument: str) -> None:
        try:
            value = float(argument)
        except ValueError:
            return
        if TRAVEL[axis][0] <= value <= TRAVEL[axis][1]:
            self._target[axis], self._polls_left = value, _POLLS_A_MOVE

    def _advance(self) -> None:
        self._polls_left -= 1
        if self._target and self._polls_left <= 0:
            self.positioner.move(self._target)
            self._target = {}


_COMMANDS = {
    "limits": TRAVEL,
    "stop": "STOP",
    "timeout_s": 10,  # a paced move holds up the reply
    "axes": {
        axis: {"move": f"{word} {{position:.2f}}", "position_query": f"{word}?"}
        for word, axis in _WORDS.items()
    },
}


def _on_zmq(site: Site) -> Emulator:
    return RepEmulator(ZmqPositionerModel(site.rig), {"driver": "zmq"})


def _on_serial(site: Site) -> Emulator:
    table = {"driver": "serial"} | _COMMANDS
    return serial_emulator(TextPositionerModel(site.rig), site.folder, table)


def _on_scpi(site: Site) -> Emulator:
    def table(port: int) -> dict[str, Any]:
        return {"driver": "scpi", "resource": f"TCPIP::{LOOPBACK}::{port}::SOCKET"} | _COMMANDS

    return TcpEmulator(TextPositionerModel(site.rig), table)


POSITIONERS = {
    "zmq": Emulation(_on_zmq),
    "serial": Emulation(_on_serial),
    "scpi": Emulation(_on_scpi),
}
