"""More emulators for `--surface` and `--receiver` to name."""

from functools import partial

from irsctl_sim.emulators import contris, framed, gnuradio, handhelds, openris
from irsctl_sim.emulators.base import Emulation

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
}
