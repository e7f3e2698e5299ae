"""A user's own Python functions, in front of a device that answers a line of JSON with another."""

from collections.abc import Iterator
from typing import Any

from irsctl.config.drivers import Role
from irsctl_sim.emulators.base import Emulator, Site
from irsctl_sim.emulators.streams import LOOPBACK, TcpEmulator
from irsctl_sim.emulators.zmq_devices import ZmqModel

_USERS_FILE = """\
import json
import socket


def ask(**request):
    with socket.create_connection(({host!r}, {port})) as device:
        device.sendall(json.dumps(request).encode() + b"\\n")
        reply = json.loads(device.makefile("rb").readline())
    if "error" in reply:
        raise OSError(reply["error"])
    return reply


def write_pattern(states):
    ask(op="apply", states=states)


def read_pattern():
    return ask(op="read")["states"]


def set_beam(beam):
    ask(op="apply", beam=[[weight.real, weight.imag] for weight in beam])


def measure():
    reply = ask(op="measure")
    if "channel" in reply:
        return [complex(*pair) for pair in reply["channel"]]
    if "channels" in reply:
        return [[complex(*pair) for pair in channel] for channel in reply["channels"]]
    return reply.get("spectrum_dbm") or reply["power_dbm"]
"""
_FUNCTIONS = {"surface": "write_pattern", "receiver": "measure", "transmitter": "set_beam"}


class _JsonLines(ZmqModel):
    _line = b""

    def connected(self) -> bytes:
        self._line = b""
        return b""

    def receive(self, data: bytes) -> Iterator[bytes]:
        *lines, self._line = (self._line + data).split(b"\n")
        for line in lines:
            yield b"".join(super().receive(line)) + b"\n"

    def invalid(self, reply: bytes) -> bytes | None:
        return (spoilt := super().invalid(reply)) and spoilt + b"\n"


def device(site: Site, role: Role) -> Emulator:
    def table(port: int) -> dict[str, Any]:
        file = site.folder / f"{role}_{port}.py"
        file.write_text(_USERS_FILE.format(host=LOOPBACK, port=port), encoding="utf-8")
        return {"driver": "python", "function": f"{file}:{_FUNCTIONS[role]}"} | _keys(site, role)

    return TcpEmulator(_JsonLines(site, role), table)


def _keys(site: Site, role: Role) -> dict[str, Any]:
    rig = site.rig
    if role == "transmitter":
        return {"antennas": rig.world.antennas}
    if role == "receiver":
        return {"observation": rig.observation, "antennas": rig.world.antennas} | rig.band_keys
    tile = rig.layout.tiles[site.tile]
    return {
        "read": "read_pattern",
        "rows": tile.rows,
        "columns": tile.columns,
        "pitch_m": tile.pitch_m,
        "states": [(state.real, state.imag) for state in tile.states],
    }
