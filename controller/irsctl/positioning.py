"""Turntables and other positioners: what a driver offers, and the limits that guard every move."""

import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from itertools import product
from typing import Annotated, Protocol, Self

from pydantic import AfterValidator, Field

from irsctl.config.reading import Section, suggestion
from irsctl.devices import Device
from irsctl.errors import DeviceError, InputError

Position = Mapping[str, float]
"""A value for one or more axes. An axis that is left out stays where it is."""

MOST_POSITIONS = 1_000_000
"""At a second a move this is over a week, so a larger grid is a mistyped step."""

_AXIS = re.compile(r"[a-z][a-z0-9_]{0,39}")


def _is_an_axis(name: str) -> str:
    if not _AXIS.fullmatch(name):
        raise ValueError("name an axis in lower case, with its unit last, such as azimuth_deg")
    return name


def _is_ascending(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] > span[1]:
        raise ValueError("write the lower limit first")
    return span


Axis = Annotated[str, AfterValidator(_is_an_axis)]
Limits = dict[Axis, Annotated[tuple[float, float], AfterValidator(_is_ascending)]]


@dataclass(frozen=True)
class PositionerInfo:
    axes: tuple[str, ...]
    """Each name ends in its unit: `azimuth_deg`, `height_m`."""
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The lowest and highest value of those axes whose travel the device knows."""


class Positioner(Device, Protocol):
    """`open()` and `close()` never move it."""

    def describe(self) -> PositionerInfo: ...

    def move(self, position: Position) -> None:
        """Go to an absolute position, and return once it stands still there."""


class PositionerConfig(Section):
    """The keys that every `[positioner]` takes."""

    limits: Limits = Field(default_factory=dict)
    settle_s: Annotated[float, Field(ge=0, le=3600)] = 0.0


class LimitedPositioner:
    """Any driver, held within the config's limits and its own. Every move goes through here."""

    def __init__(
        self, device: Positioner, config: PositionerConfig, label: str = "positioner"
    ) -> None:
        self._device, self._config, self.label = device, config, label
        self.axes: tuple[str, ...] = ()
        self.limits: dict[str, tuple[float, float]] = {}
        """Both are set by `open()`."""

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def open(self) -> None:
        try:
            with self._labelled():
                self._device.open()
                info = self._device.describe()
            self.limits = self._narrowest_limits(info)
            self.axes = tuple(info.axes)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._device.close()

    def check(self, position: Position) -> None:
        """Refuse what `move` would refuse, without moving."""
        if not self.axes:
            raise DeviceError(f"{self.label}: it is not open.")
        for axis, value in position.items():
            if axis not in self.axes:
                raise InputError(
                    f"{self.label} has no axis {axis!r}. {suggestion(axis, self.axes)}"
                )
            if not math.isfinite(value):
                raise InputError(f"{self.label}: {axis} = {value} is not a position.")
            low, high = self.limits.get(axis, (-math.inf, math.inf))
            if not low <= value <= high:
                raise InputError(
                    f"{self.label}: {axis} = {value:.12g} is outside its limits, "
                    f"{low:.12g} to {high:.12g}."
                )

    def move(self, position: Position) -> None:
        self.check(position)
        with self._labelled():
            self._device.move({axis: float(value) for axis, value in position.items()})
        time.sleep(self._config.settle_s)

    def _narrowest_limits(self, info: PositionerInfo) -> dict[str, tuple[float, float]]:
        limits = dict(info.limits)
        for axis, (low, high) in self._config.limits.items():
            # A misspelt axis would leave the real one unguarded.
            if axis not in info.axes:
                raise InputError(
                    f"{self.label}: 'limits' names {axis!r}, which is not one of its axes. "
                    f"{suggestion(axis, info.axes)}"
                )
            own_low, own_high = limits.get(axis, (low, high))
            if low > own_high or high < own_low:
                raise InputError(
                    f"{self.label}: the 'limits' of {axis} lie outside its travel, "
                    f"{own_low:g} to {own_high:g}."
                )
            limits[axis] = (max(low, own_low), min(high, own_high))
        return limits

    @contextmanager
    def _labelled(self) -> Iterator[None]:
        try:
            yield
        except DeviceError as error:
            labelled = DeviceError(f"{self.label}: {error}")
            labelled.device = "positioner"
            raise labelled from error


def parse_positions(options: Sequence[str]) -> list[dict[str, float]]:
    """The grid that `--position` options span. The last axis changes fastest.

    Each is `AXIS=START:STOP:STEP`, `AXIS=VALUE` or `AXIS=VALUE,VALUE,...`.
    """
    grid: dict[str, list[float]] = {}
    for option in options:
        name, _, text = option.partition("=")
        axis = name.strip().lower()
        try:
            if not _AXIS.fullmatch(axis) or not text.strip():
                raise ValueError("write AXIS=START:STOP:STEP, such as azimuth_deg=-60:60:5")
            if axis in grid:
                raise ValueError(f"{axis} is given twice")
            values = _steps(text) if ":" in text else [_number(part) for part in text.split(",")]
            grid[axis] = [float(value) + 0.0 for value in values]  # the sum turns -0 into 0
            if math.prod(map(len, grid.values())) > MOST_POSITIONS:
                raise ValueError(f"that makes over {MOST_POSITIONS:,} positions")
        except ValueError as error:
            raise InputError(f"--position {option:.80}: {error}.") from None
    return [dict(zip(grid, point, strict=True)) for point in product(*grid.values()) if point]


def _steps(text: str) -> list[Decimal]:
    """In decimal, so that 0:0.3:0.1 ends on 0.3 and not a rounding error past a limit."""
    if text.count(":") != 2:
        raise ValueError("a range is START:STOP:STEP")
    start, stop, step = map(_number, text.split(":"))
    if float(step) == 0:
        raise ValueError("the step cannot be 0")
    if step < 0 < stop - start:
        raise ValueError("a negative step never reaches that stop")
    steps = abs((stop - start) / step)
    if steps >= MOST_POSITIONS:
        raise ValueError(f"that makes over {MOST_POSITIONS:,} positions")
    return [start + index * step.copy_sign(stop - start) for index in range(int(steps) + 1)]


def _number(text: str) -> Decimal:
    try:
        number = Decimal(text.replace("−", "-"))
        if math.isfinite(number):
            return number
    except (InvalidOperation, ValueError):
        pass
    raise ValueError(f"{text.strip()!r:.40} is not a number")
