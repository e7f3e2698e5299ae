"""The emulators that `--surface`, `--receiver` and `--transmitter` name."""

from functools import partial

from irsctl_sim.emulators import boards, librevna, opensourceris, python_files
from irsctl_sim.emulators.base import Emulation
from irsctl_sim.emulators.scpi import NETWORK_ANALYSERS, analyser
from irsctl_sim.emulators.zmq_devices import zmq_device

_FAMILIES = {
    "rs-channel-power": "rs",
    "rs-marker": "rs",
    "rs-zero-span": "rs",
    "rs-trace": "rs",
    "keysight-channel-power": "keysight",
    "keysight-trace": "keysight",
    "rigol-channel-power": "rigol",
    "rigol-adjacent-channel": "rsa5000",
    "rs-znb": "znb",
    "keysight-pna": "pna",
    "copper-mountain": "copper-mountain",
}

SURFACES = {
    "opensourceris": Emulation(opensourceris.on_usb),
    "opensourceris-1.0": Emulation(partial(opensourceris.on_usb, firmware="1.0")),
    "opensourceris-tcp": Emulation(opensourceris.on_tcp),
    "zmq": Emulation(partial(zmq_device, role="surface")),
    "python": Emulation(partial(python_files.device, role="surface")),
    **boards.SURFACES,
}
RECEIVERS = {
    "scpi": Emulation(partial(analyser, query=":READ:CHP?")),
    **{
        preset: Emulation(
            partial(analyser, family=family, preset=preset),
            observation="coherent" if family in NETWORK_ANALYSERS else "power",
        )
        for preset, family in _FAMILIES.items()
    },
    "librevna": Emulation(librevna.gui, observation="coherent"),
    "zmq": Emulation(partial(zmq_device, role="receiver"), observation=None),
    "python": Emulation(partial(python_files.device, role="receiver"), observation=None),
    **boards.RECEIVERS,
}
TRANSMITTERS = {
    "zmq": Emulation(partial(zmq_device, role="transmitter")),
    "python": Emulation(partial(python_files.device, role="transmitter")),
}
