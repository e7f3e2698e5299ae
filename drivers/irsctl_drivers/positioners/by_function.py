"""A positioner that is the user's own Python function."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from irsctl.config.reading import Timeout
from irsctl.devices import DriverContext
from irsctl.positioning import Limits, Position, PositionerInfo
from irsctl_drivers.python_callable.process import FunctionProcess, FunctionSettings


class CallablePositioner:
    class Settings(FunctionSettings):
        limits: Annotated[Limits, Field(min_length=1)]
        """Its keys name the axes."""
        timeout_s: Timeout = 120.0

        @model_validator(mode="after")
        def _names_differ(self) -> Self:
            for name in sorted(self.arguments.keys() & self.limits.keys()):
                raise ValueError(f"{name} is an axis, so it cannot be one of the 'arguments'.")
            return self

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._process = FunctionProcess(settings, context.base_dir)
        self._info = PositionerInfo(tuple(settings.limits), settings.limits)

    def open(self) -> None:
        self._process.open()

    def close(self) -> None:
        self._process.close()

    def describe(self) -> PositionerInfo:
        return self._info

    def move(self, position: Position) -> None:
        self._process.call(**position)
