"""What can be done to a running bench from the side."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field

from irsctl.config.reading import Section, suggestion
from irsctl.errors import InputError
from irsctl_sim.emulators.base import Emulator, WireFault
from irsctl_sim.emulators.rig import Rig, Staleness
from irsctl_sim.worlds.geometric import GeometricWorld

_WIRE_OPTIONS = {"device", "count"}
_OPTIONS = {
    "unplug": {"device"},
    "replug": {"device", "rename"},
    "power-cycle": {"device"},
    "restart": {"device"},
    **dict.fromkeys(get_args(WireFault), _WIRE_OPTIONS),
    "late": _WIRE_OPTIONS | {"seconds"},
    "stale": {"count", "seconds"},
    "max-hold": set(),
    "move": {"device", "degrees"},
    "block": {"device", "path", "db"},
    "clear": set(),
    "truth": set(),
}


class Fault(Section):
    kind: str
    device: str | None = None
    count: Annotated[int, Field(ge=0, le=1_000_000)] = 1
    """How many exchanges to spoil; 0 is all of them until `clear`."""
    seconds: Annotated[float, Field(gt=0, le=3600)] | None = None
    rename: bool = False
    degrees: Annotated[float, Field(ge=-180, le=180)] | None = None
    path: Literal["direct", "surface"] = "surface"
    db: Annotated[float, Field(ge=-100, le=100)] = 20.0


class BenchFaults:
    """Carries out faults on one bench. It has one caller at a time."""

    def __init__(self, rig: Rig, emulators: Mapping[str, Emulator], seed: int) -> None:
        self._rig, self._emulators = rig, emulators
        self._rng = np.random.default_rng([seed, 2])
        self._blocked_db: dict[tuple[str, int], float] = {}
        """By path and receiver."""

    def inject(self, fault: Fault) -> dict[str, Any]:
        """Returns the rig's truth for `truth`, and nothing for the others."""
        kind = fault.kind
        if kind not in _OPTIONS:
            raise InputError(f"unknown fault {kind!r}. {suggestion(kind, _OPTIONS)}")
        if unused := fault.model_fields_set - _OPTIONS[kind] - {"kind"}:
            raise InputError(f"the fault {kind!r} takes no {min(unused)!r}.")
        if kind == "truth":
            return self._rig.truth()
        if kind == "move":
            self._move(self._receivers(fault.device)[0], fault.degrees)
        elif kind == "block":
            for receiver in self._receivers(fault.device):
                self._block(fault.path, receiver, fault.db)
        elif "device" in _OPTIONS[kind]:
            default = "receiver" if kind in ("timeout", "invalid") else "surface"
            self._on_device(self._emulators[self._name(fault.device or default)], fault)
        elif kind == "stale":
            lag = Staleness(seconds=fault.seconds) if fault.seconds else Staleness(fault.count)
            self._rig.make_stale(lag)
        elif kind == "max-hold":
            self._rig.make_stale(Staleness(max_hold=True))
        else:
            self._clear()
        return {}

    def _name(self, given: str) -> str:
        """A role alone is its first device. A receiver also goes by its number or its own name."""
        names, receivers = self._emulators, self._receiver_names()
        spellings = {
            **{name.split()[0]: name for name in reversed([*names])},
            **{f"receiver {number}": name for number, name in enumerate(receivers, start=1)},
            **{name.removeprefix("receiver "): name for name in receivers},
            **{name: name for name in names},
        }
        if given not in spellings:
            raise InputError(f"this bench has no {given!r}. {suggestion(given, names)}")
        return spellings[given]

    def _receiver_names(self) -> list[str]:
        return [name for name in self._emulators if name.startswith("receiver")]

    def _receivers(self, given: str | None) -> range | list[int]:
        """The world's numbers for one receiver, or for all of them."""
        if given is None:
            return range(self._rig.world.receivers)
        if (name := self._name(given)) not in self._receiver_names():
            raise InputError(f"only a receiver can be moved or blocked, and not {name}.")
        return [self._receiver_names().index(name)]

    def _on_device(self, emulator: Emulator, fault: Fault) -> None:
        if fault.kind in ("unplug", "restart"):
            emulator.unplug()
        if fault.kind in ("power-cycle", "restart"):
            emulator.power_cycle()
        if fault.kind in ("replug", "restart"):
            if fault.rename:
                emulator.unplug()
            emulator.replug(rename=fault.rename)
        for wire_fault in get_args(WireFault):
            if fault.kind == wire_fault:
                emulator.arm(wire_fault, fault.count or None, fault.seconds or 5.0)

    def _move(self, receiver: int, degrees: float | None) -> None:
        world = self._room()
        with self._rig.lock:
            if degrees is None:
                position = world.random_spot(self._rng)
            else:
                right, up, ahead = world.receivers_m[receiver]
                turned = complex(ahead, right) * np.exp(1j * np.deg2rad(degrees))
                position = np.array([turned.imag, up, turned.real])
            world.place_receiver(position, receiver)

    def _block(self, path: str, receiver: int, decibels: float) -> None:
        more_db = decibels - self._blocked_db.get((path, receiver), 0.0)
        with self._rig.lock:
            self._room().attenuate(receiver, **{f"{path}_db": more_db})
        self._blocked_db[path, receiver] = decibels

    def _clear(self) -> None:
        for emulator in self._emulators.values():
            emulator.disarm()
            emulator.replug()
        self._rig.make_stale(Staleness())
        for (path, receiver), decibels in self._blocked_db.items():
            if decibels:
                self._block(path, receiver, 0.0)

    def _room(self) -> GeometricWorld:
        if not isinstance(self._rig.world, GeometricWorld):
            raise InputError("this scenario has no room in which to move or block anything.")
        return self._rig.world
