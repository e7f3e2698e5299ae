"""The `[receiver]` table, or several `[[receiver]]` tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from irsctl.config.drivers import DeviceConfig, split_table
from irsctl.config.reading import Section
from irsctl.errors import InputError

MOST_RECEIVERS = 64
"""Each has a thread and a model of its own."""


class ReceiverKeys(Section):
    """The keys that every receiver takes, whatever its driver."""

    name: Annotated[str, Field(max_length=40, coerce_numbers_to_str=True)] | None = None
    role: Literal["serve", "avoid"] = "serve"
    weight: Annotated[float, Field(ge=1e-6, le=1e6, strict=True)] = 1.0
    noise_dbm: Annotated[float, Field(ge=-250, le=100, strict=True)] | None = None
    settle_s: Annotated[float, Field(ge=0, le=60)] = 0.0
    discard: Annotated[int, Field(ge=0, le=100)] = 0

    @field_validator("name")
    @classmethod
    def _is_plain(cls, name: str) -> str:
        if not name.isprintable() or not name.strip():
            raise ValueError("a name is some text on one line.")
        return name.strip()


@dataclass(frozen=True)
class ReceiverConfig(DeviceConfig):
    keys: ReceiverKeys

    @property
    def short_name(self) -> str:
        """As results show it: `desk` for the device `receiver desk`, else the device's name."""
        return self.keys.name or self.name


def receiver_configs(tables: Sequence[Mapping[str, Any]], path: Path) -> list[ReceiverConfig]:
    if len(tables) > MOST_RECEIVERS:
        raise InputError(
            f"{path}: there are {len(tables)} receivers; the limit is {MOST_RECEIVERS}."
        )
    receivers: list[ReceiverConfig] = []
    for number, table in enumerate(tables, start=1):
        where = f"{path}: [[receiver]] {number}" if len(tables) > 1 else f"{path}: [receiver]"
        device, keys = split_table("receiver", "receiver", table, where, ReceiverKeys)
        unnamed = f"receiver {number}" if len(tables) > 1 else "receiver"
        name = f"receiver {keys.name}" if keys.name else unnamed
        receiver = ReceiverConfig(name, device.driver, device.factory, device.settings, keys)
        for other in receivers:
            if _spellings(receiver) & _spellings(other):
                raise InputError(
                    f"{where}: two receivers have the name {receiver.short_name!r}. "
                    "Give each its own."
                )
            if receiver.is_same_device(other):
                raise InputError(f"{where}: this is the same instrument as {other.label}.")
        receivers.append(receiver)
    return receivers


def check_roles(receivers: Sequence[ReceiverConfig], goal: str, path: Path) -> None:
    """The goal "minimize" avoids every receiver; under "maximize" somebody must be served."""
    if goal == "minimize":
        for receiver in receivers:
            if receiver.keys.role == "serve" and "role" in receiver.keys.model_fields_set:
                raise InputError(
                    f'{path}: {receiver.name} has role = "serve", but goal = "minimize" makes a '
                    'null at every receiver. Drop the goal, and give the others role = "avoid".'
                )
        if len({receiver.keys.role for receiver in receivers}) > 1:
            raise InputError(
                f'{path}: goal = "minimize" makes a null at every receiver. To serve some and '
                'avoid those with role = "avoid", drop the goal.'
            )
    elif receivers and all(receiver.keys.role == "avoid" for receiver in receivers):
        raise InputError(
            f'{path}: nobody is served: every receiver has role = "avoid". Give one role = '
            '"serve", or for a null at all of them set goal = "minimize" in [control].'
        )


def _spellings(receiver: ReceiverConfig) -> set[str]:
    """Letter case is no difference: columns of a table are matched without it."""
    return {receiver.name.casefold(), receiver.short_name.casefold()}
