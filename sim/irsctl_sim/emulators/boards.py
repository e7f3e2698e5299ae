"""More emulators for `--surface` and `--receiver` to name."""

from functools import partial

from irsctl_sim.emulators import contris, framed, gnuradio, handhelds, openris
from irsctl_sim.emulators.base import Emulation, Emulator, Site
from irsctl_sim.emulators.scpi import analyser
from irsctl_sim.emulators.streams import LOOPBACK

_USERS_FILE = """\
import socket


def read_power():
    with socket.create_connection(({host!r}, {port})) as analyser:
        analyser.sendall(b":READ:CHP?\\n")
        return float(analyser.makefile().readline().split(",")[0])
"""


def _python_meter(site: Site) -> Emulator:
    """A user's own few lines, in front of an emulated analyser."""
    emulator = analyser(site, query=":READ:CHP?")
    port = emulator.table["resource"].split("::")[2]
    file = site.folder / "meter.py"
    file.write_text(_USERS_FILE.format(host=LOOPBACK, port=port), encoding="utf-8")
    emulator.table = {"driver": "python", "function": f"{file}:read_power"}
    return emulator


SURFACES = {
    "openris": Emulation(openris.tile, openris.layout),
    "contris": Emulation(contris.surface_node),
    "framed": Emulation(framed.arduino, framed.layout),
}
RECEIVERS = {
    "tinysa": Emulation(handhelds.tinysa),
    "nanovna": Emulation(handhelds.nanovna, observation="coherent"),
    "gnuradio": Emulation(gnuradio.flowgraph),
    "gnuradio-push-tags": Emulation(partial(gnuradio.flowgraph, sink="push", tags=True)),
    "contris": Emulation(contris.receiver_node),
    "python": Emulation(_python_meter),
}
