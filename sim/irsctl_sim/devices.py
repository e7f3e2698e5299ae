"""The `sim` drivers: a simulated bench inside the controller's own process."""

import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import Field, field_validator

from irsctl.config.reading import Section, suggestion
from irsctl.devices import DriverContext
from irsctl.errors import InputError
from irsctl_sim.emulators.positioners import RigPositioner
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.rig_devices import RigReceiver, RigSurface, RigTransmitter
from irsctl_sim.scenarios import SCENARIOS


class SimSettings(Section):
    """The first `sim` table of a bench chooses the world. Later ones need no keys."""

    scenario: str = "office"
    seed: Annotated[int, Field(ge=0)] = 0
    paced: bool = False
    data: Path | None = None
    """A folder with ray-traced rooms. The seed is then the room's number."""

    @field_validator("scenario")
    @classmethod
    def _is_known(cls, name: str) -> str:
        if name not in SCENARIOS:
            raise ValueError(f"no such scenario. {suggestion(name, SCENARIOS)}")
        return name


@dataclass
class _Room:
    settings: SimSettings
    rig: Rig
    tiles_taken: int = 0
    receivers_taken: int = 0


# The devices of one bench are built from one context object, and that is how they meet.
_rooms: dict[int, _Room] = {}


def _room(settings: SimSettings, context: DriverContext) -> _Room:
    if id(context) not in _rooms:
        scenario = SCENARIOS[settings.scenario]
        if settings.data is None:
            world = scenario.world(settings.seed, None)
        else:
            folder = context.base_dir / settings.data.expanduser()
            world = scenario.traced_world(folder, settings.seed)
        rig = Rig(world, scenario.observation, paced=settings.paced)
        if abs(rig.layout.carrier_hz / context.carrier_hz - 1) > 1e-6:
            carrier = f"{rig.layout.carrier_hz / 1e9:g}e9"
            raise InputError(f"the scenario {settings.scenario!r} needs carrier_hz = {carrier}.")
        _rooms[id(context)] = _Room(settings, rig)
        weakref.finalize(context, _rooms.pop, id(context))
    room = _rooms[id(context)]
    for key in settings.model_fields_set:
        if getattr(settings, key) != getattr(room.settings, key):
            raise InputError(f"the sim devices share one world: give {key!r} in the first table.")
    return room


class SimSurface(RigSurface):
    """Each `[[surface]]` is the scenario's next tile."""

    Settings: ClassVar = SimSettings

    def __init__(self, settings: SimSettings, context: DriverContext) -> None:
        room = _room(settings, context)
        if room.tiles_taken == len(room.rig.layout.tiles):
            raise InputError(
                f"there are more [[surface]] tables than the {room.tiles_taken} "
                f"that the scenario {room.settings.scenario!r} has."
            )
        super().__init__(room.rig, room.tiles_taken)
        room.tiles_taken += 1


class SimReceiver(RigReceiver):
    """Each `[[receiver]]` is the scenario's next one, at another place in the room."""

    Settings: ClassVar = SimSettings

    def __init__(self, settings: SimSettings, context: DriverContext) -> None:
        room = _room(settings, context)
        if room.receivers_taken == room.rig.world.receivers:
            raise InputError(
                f"there are more [[receiver]] tables than the {room.receivers_taken} that the "
                f"scenario {room.settings.scenario!r} has. Try 'two-users' or 'three-users'."
            )
        super().__init__(room.rig, room.receivers_taken)
        room.receivers_taken += 1


class SimTransmitter(RigTransmitter):
    Settings: ClassVar = SimSettings

    def __init__(self, settings: SimSettings, context: DriverContext) -> None:
        super().__init__(_room(settings, context).rig)


class SimPositioner(RigPositioner):
    Settings: ClassVar = SimSettings

    def __init__(self, settings: SimSettings, context: DriverContext) -> None:
        super().__init__(_room(settings, context).rig)
