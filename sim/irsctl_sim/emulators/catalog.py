"""The emulators that `--surface` and `--receiver` name."""

from functools import partial

from irsctl_sim.emulators import boards, opensourceris
from irsctl_sim.emulators.base import Emulation
from irsctl_sim.emulators.scpi import analyser
from irsctl_sim.emulators.zmq_devices import zmq_device

_FAMILIES = {
    "rs-channel-power": "rs",
    "rs-marker": "rs",
    "rs-zero-span": "rs",
    "keysight-channel-power": "keysight",
    "rigol-channel-power": "rigol",
    "rs-znb": "znb",
    "keysight-pna": "pna",
}

SURFACES = {
    "opensourceris": Emulation(opensourceris.on_usb),
    "opensourceris-1.0": Emulation(partial(opensourceris.on_usb, firmware="1.0")),
    "opensourceris-tcp": Emulation(opensourceris.on_tcp),
    "zmq": Emulation(partial(zmq_device, role="surface")),
    **boards.SURFACES,
}
RECEIVERS = {
    "scpi": Emulation(partial(analyser, query=":READ:CHP?")),
    **{
        preset: Emulation(
            partial(analyser, family=family, preset=preset),
            observation="coherent" if family in ("znb", "pna") else "power",
        )
        for preset, family in _FAMILIES.items()
    },
    "zmq": Emulation(partial(zmq_device, role="receiver"), observation=None),
    **boards.RECEIVERS,
}
TRANSMITTER = Emulation(partial(zmq_device, role="transmitter"))
