"""More emulators for `--surface` and `--receiver` to name."""

from irsctl_sim.emulators.base import Emulation

SURFACES: dict[str, Emulation] = {}
RECEIVERS: dict[str, Emulation] = {}
