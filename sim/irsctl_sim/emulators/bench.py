"""A whole bench of emulated devices, running on threads of this process."""

import tempfile
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, get_args

from irsctl.config.control import ControlConfig
from irsctl.config.drivers import Role
from irsctl.config.reading import suggestion, validate
from irsctl.config.writing import toml_table
from irsctl.errors import InputError
from irsctl_sim.emulators.base import Emulation, Emulator, Site
from irsctl_sim.emulators.catalog import RECEIVERS, SURFACES, TRANSMITTERS
from irsctl_sim.emulators.faults import BenchFaults, Fault
from irsctl_sim.emulators.positioners import POSITIONERS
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
        transmitter: str = "zmq",
        positioner: str | None = None,
        data: Path | None = None,
    ) -> None:
        """`surface`, `receiver` and `world` replace the scenario's own.

        `receiver` is one name for all the world's receivers, or a name each with commas between.
        With `data`, a folder of ray-traced rooms, the seed is the room's number.
        """
        chosen = find_scenario(scenario)
        surface = surface or chosen.surface
        self._surface = _find("surface", surface, SURFACES)
        names = (receiver or chosen.receiver).split(",")
        receivers = [_find("receiver", name.strip(), RECEIVERS) for name in names]
        self._transmitter = _find("transmitter", transmitter, TRANSMITTERS)
        self._positioner = _find("positioner", positioner, POSITIONERS) if positioner else None
        if chosen.surface == "zmq" != surface:
            raise InputError(f"the scenario {scenario!r} has a surface of its own: use zmq.")
        board = self._surface.layout() if self._surface.layout else None
        if data is not None and board is not None:
            raise InputError(f"the rooms were traced for an OpenSourceRIS, not for {surface!r}.")
        if world is None:
            world = chosen.world(seed, board) if data is None else chosen.traced_world(data, seed)
        if len(receivers) not in (1, world.receivers):
            raise InputError(
                f"{len(receivers)} receivers were named, and the scenario has {world.receivers}."
            )
        self._receivers = receivers * (world.receivers // len(receivers))
        observation = receivers[0].observation if len(receivers) == 1 else None
        self.rig = Rig(world, observation or chosen.observation, paced=paced)
        self.emulators: dict[str, Emulator] = {}
        """By the names that irsctl gives them: `surface 1`, `receiver`, `receiver user-2`, ..."""
        self._faults = BenchFaults(self.rig, self.emulators, seed)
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
            for number, keys in enumerate(self._receiver_keys()):
                name = f"receiver {keys.get('name', '')}".strip()
                parts.append((name, self._receivers[number], replace(site, receiver=number)))
            if self.rig.world.antennas > 1:
                parts.append(("transmitter", self._transmitter, site))
            if self._positioner is not None:
                parts.append(("positioner", self._positioner, site))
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
        layout, receiver_keys = self.rig.layout, iter(self._receiver_keys())
        tables = [f"carrier_hz = {layout.carrier_hz / 1e9!r}e9\n"]
        for index, (name, emulator) in enumerate(self.emulators.items()):
            role, table = name.split()[0], dict(emulator.table)
            if role == "surface" and len(layout.tiles) > 1:
                tile = layout.tiles[index]
                table["origin_m"] = [round(part, 9) for part in tile.origin_m]
                table["rotation_deg"] = tile.rotation_deg
            if role == "receiver":
                table = next(receiver_keys) | table
            heading = "[receiver]" if name.startswith("receiver ") else role
            tables.append(toml_table(heading, table | dict(extra.get(role, {}))))
        others = {name: keys for name, keys in extra.items() if name not in get_args(Role)}
        if control := self._control_keys() | dict(extra.get("control", {})):
            others["control"] = control
        return "\n".join([*tables, *(toml_table(name, others[name]) for name in sorted(others))])

    def write_config(self, path: Path, **extra: Mapping[str, Any]) -> Path:
        path.write_text(self.config_text(**extra), encoding="utf-8")
        return path

    def fault(self, kind: str, device: str | None = None, **options: Any) -> dict[str, Any]:
        """As `irsctl-sim fault`. It has taken effect when this returns."""
        given = {"kind": kind, **options} | ({} if device is None else {"device": device})
        with self._one_fault:
            return self._faults.inject(validate(Fault, given, "fault"))

    def truth(self) -> dict[str, Any]:
        return self.rig.truth()

    def _receiver_keys(self) -> list[dict[str, Any]]:
        """For each receiver, the keys that are the controller's and not its driver's."""
        world = self.rig.world
        scoring = world.scoring
        noise = {"noise_dbm": world.noise_dbm} if scoring.across_band == "capacity" else {}
        if world.receivers == 1:
            return [noise]
        return [
            {"name": name, **({"role": role} if role == "avoid" else {}), **noise}
            for name, role in zip(scoring.names, scoring.roles, strict=True)
        ]

    def _control_keys(self) -> dict[str, Any]:
        """Those that make the controller's score the world's, where they are not the default."""
        scoring = self.rig.world.scoring
        keys = {
            "goal": "maximize" if "serve" in scoring.roles else "minimize",
            "across_receivers": scoring.across_receivers,
            "across_band": scoring.across_band,
        }
        return {k: v for k, v in keys.items() if v != ControlConfig.model_fields[k].default}


def _find(role: str, name: str, table: Mapping[str, Emulation]) -> Emulation:
    if name not in table:
        raise InputError(f"there is no emulated {role} {name!r}. {suggestion(name, table)}")
    return table[name]
