"""A positioner's own commands, as the config spells them. No I/O."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from irsctl.config.reading import Positive, Section, Timeout
from irsctl.errors import DeviceError
from irsctl.positioning import Axis, Limits, PositionerConfig

_PLACEHOLDER = re.compile(r"\{position(?::(\+?(?:0\d{1,2})?(?:\.\df|d)))?\}")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_ROUNDING = 1e-9
"""Scaling a value to the device's unit and back may move it by this much."""


def _compiles(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"it is not a regular expression ({error})") from None
    return pattern


Command = Annotated[str, Field(min_length=1)]
Expression = Annotated[str, Field(min_length=1), AfterValidator(_compiles)]


class AxisCommands(Section):
    move: Command
    scale: float = 1.0
    """The device's units for one of the axis's, such as motor steps a degree."""
    position_query: Command | None = None
    position_reply: Expression | None = None
    """Its first group is the number. Without it, the reply must hold exactly one."""
    tolerance: Positive = 0.1

    @field_validator("move")
    @classmethod
    def _has_a_placeholder(cls, move: str) -> str:
        if len(_PLACEHOLDER.findall(move)) != 1:
            raise ValueError("it needs {position}, {position:.1f} or {position:d}, once")
        return move

    @field_validator("scale")
    @classmethod
    def _is_not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("it cannot be 0")
        return scale

    def move_command(self, value: float, limits: tuple[float, float]) -> tuple[str, float]:
        """The command, and the position that it names once its number is rounded."""
        placeholder = _PLACEHOLDER.search(self.move)
        assert placeholder is not None
        form, units = placeholder[1], value * self.scale + 0.0
        if form is None:
            number = f"{units:.6f}".rstrip("0").rstrip(".")
        else:
            number = format(round(units) if form.endswith("d") else units, form)
        target = float(number) / self.scale
        if not limits[0] - _ROUNDING <= target <= limits[1] + _ROUNDING:
            raise DeviceError(f"{value:g} would be sent as {number}, which is past a limit.")
        return self.move.replace(placeholder[0], number), target

    def position_in(self, reply: str) -> float:
        if self.position_reply is None:
            numbers = _NUMBER.findall(reply)
        else:
            match = re.search(self.position_reply, reply)
            numbers = _NUMBER.findall(match[min(match.re.groups, 1)] or "") if match else []
        if len(numbers) != 1:
            raise DeviceError(
                f"the reply to {self.position_query} was {reply!r:.60}, which is not one number. "
                "'position_reply' can pick one out."
            )
        return float(numbers[0]) / self.scale


class CommandSettings(PositionerConfig):
    axes: Annotated[dict[Axis, AxisCommands], Field(min_length=1)]
    limits: Limits
    setup: tuple[Command, ...] = ()
    stop: Command | None = None
    done_query: Command | None = None
    done_reply: Expression = r"\+?1"
    move_s: Timeout = 120.0

    @property
    def announces_arrival(self) -> bool:
        return False

    @model_validator(mode="after")
    def _guards_every_axis(self) -> Self:
        for name, axis in self.axes.items():
            if name not in self.limits:
                raise ValueError(f"'limits' has nothing for {name}.")
            if not (
                axis.position_query or self.done_query or self.announces_arrival or self.settle_s
            ):
                raise ValueError(
                    f"nothing tells when {name} has arrived. "
                    "Give 'position_query', 'done_query' or 'settle_s'."
                )
        return self
