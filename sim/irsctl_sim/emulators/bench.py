"""A whole bench of emulated devices, running on threads of this process."""

import tempfile
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from irsctl.config.reading import suggestion, validate
from irsctl.config.writing import toml_table
from irsctl.errors import InputError
from irsctl_sim.emulators.base import Emulation, Emulator, Site
from irsctl_sim.emulators.catalog import RECEIVERS, SURFACES, TRANSMITTER
from irsctl_sim.emulators.faults import Fault, Saboteur
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.scenarios import find_scenario
from irsctl_sim.worlds.base import World


class EmulatedBench:
    """Use as a context manager. `path` is then a BENCH.toml that points at the devices."""

    path: Path

    def __init__(
        self,
        scenario: str = "office",
        *,
        seed: int = 0,
        surface: str | None = None,
        receiver: str | None = None,
        paced: bool = False,
        world: World | None = None,
    ) -> None:
        """`surface`, `receiver` and `world` replace the scenario's own."""
        chosen = find_scenario(scenario)
        surface = surface or chosen.surface
        self._surface = _find("surface", surface, SURFACES)
        self._receiver = _find("receiver", receiver or chosen.receiver, RECEIVERS)
        if chosen.surface == "zmq" != surface:
            raise InputError(f"the scenario {scenario!r} has a surface of its own: use zmq.")
        world = world or chosen.world(seed, self._surface.layout and self._surface.layout())
        self.rig = Rig(world, self._receiver.observation or chosen.observation, paced=paced)
        self.emulators: dict[str, Emulator] = {}
        """By the names that irsctl gives them: `surface 1`, `receiver`, `transmitter`."""
        self._saboteur = Saboteur(self.rig, self.emulators, seed)
        self._one_fault = threading.Lock()
        self._running = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="irsctl-sim-")))
            site = Site(self.rig, 0, folder)
            parts = [
                (f"surface {tile + 1}", self._surface, replace(site, tile=tile))
                for tile in range(len(self.rig.layout.tiles))
            ]
            parts.append(("receiver", self._receiver, site))
            if self.rig.world.antennas > 1:
                parts.append(("transmitter", TRANSMITTER, site))
            for name, emulation, place in parts:
                self.emulators[name] = emulation.start(place)
                stack.callback(self.emulators[name].stop)
            self.path = folder / "bench.toml"
            self.path.write_text(self.config_text(), encoding="utf-8")
            self._running = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._one_fault:
            self._running.close()

    def config_text(self, **extra: Mapping[str, Any]) -> str:
        """The BENCH.toml. `extra` adds keys by table: `receiver={"timeout_s": 0.2}`."""
        layout = self.rig.layout
        tables = [f"carrier_hz = {layout.carrier_hz / 1e9!r}e9\n"]
        for index, (name, emulator) in enumerate(self.emulators.items()):
            role, table = name.split()[0], dict(emulator.table)
            if role == "surface" and len(layout.tiles) > 1:
                tile = layout.tiles[index]
                table["origin_m"] = [round(part, 9) for part in tile.origin_m]
                table["rotation_deg"] = tile.rotation_deg
            tables.append(toml_table(role, table | dict(extra.get(role, {}))))
        others = extra.keys() - {"surface", "receiver", "transmitter"}
        return "\n".join([*tables, *(toml_table(name, extra[name]) for name in sorted(others))])

    def write_config(self, path: Path, **extra: Mapping[str, Any]) -> Path:
        path.write_text(self.config_text(**extra), encoding="utf-8")
        return path

    def fault(self, kind: str, device: str | None = None, **options: Any) -> dict[str, Any]:
        """As `irsctl-sim fault`. It has taken effect when this returns."""
        given = {"kind": kind, **options} | ({} if device is None else {"device": device})
        with self._one_fault:
            return self._saboteur.inject(validate(Fault, given, "fault"))

    def truth(self) -> dict[str, Any]:
        return self.rig.truth()


def _find(role: str, name: str, table: Mapping[str, Emulation]) -> Emulation:
    if name not in table:
        raise InputError(f"there is no emulated {role} {name!r}. {suggestion(name, table)}")
    return table[name]
