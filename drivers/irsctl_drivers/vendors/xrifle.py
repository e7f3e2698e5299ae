"""TMYTEK's XRifle Dynamic RIS, through `tlkcore`."""

import threading
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from irsctl.config.bench import Side
from irsctl.config.reading import Positive
from irsctl.core.arrays import States
from irsctl.devices import DriverContext, SurfaceInfo
from irsctl.errors import DeviceError
from irsctl_drivers.checks import require_pattern
from irsctl_drivers.pool import Pool
from irsctl_drivers.vendors.process import VendorProcess, VendorSettings

_STATES = (1 + 0j, -1 + 0j)
"""TMYTEK gives no table, so the two states are taken for ideal."""


class _Band(BaseModel):
    min: Positive
    max: Positive


class _Module(BaseModel):
    antenna_size: tuple[Side, Side]
    element_spacing: tuple[Positive, Positive]
    """In micrometres: 5400 at 28 GHz."""
    freq_mhz: _Band | None = None


class _Controller:
    """One controller drives up to four modules, and `tlkcore` wants one service for it."""

    def __init__(self, _: object) -> None:
        self.lock = threading.Lock()
        self.process: VendorProcess | None = None
        self.modules: dict[str, Any] = {}

    def close(self) -> None:
        if self.process is not None:
            self.process.close()
        self.process = None


_CONTROLLERS = Pool(_Controller)


class XRifle:
    class Settings(VendorSettings):
        host: Annotated[str, Field(min_length=1)]
        serial: Annotated[str, Field(min_length=1)]
        device_type: Annotated[int, Field(ge=0)]
        module: Annotated[int, Field(ge=1, le=4)] = 1

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._settings, self._context = settings, context
        self._controller: _Controller | None = None
        self._module: _Module | None = None

    def open(self) -> None:
        self.close()
        settings = self._settings
        controller = _CONTROLLERS.join(settings.serial, f"module {settings.module}", self)
        try:
            with controller.lock:
                self._connected(controller)
            self._module = _described(controller.modules, settings.module)
        except BaseException:
            self.close()
            raise
        self._controller = controller

    def close(self) -> None:
        self._controller = None
        _CONTROLLERS.leave(self)

    def describe(self) -> SurfaceInfo:
        if self._module is None:
            raise DeviceError("the module is not open.")
        across, down = self._module.element_spacing
        return SurfaceInfo(*self._module.antenna_size, (across / 1e6, down / 1e6), _STATES)

    def advice(self) -> list[str]:
        band = self._module and self._module.freq_mhz
        if band and not band.min <= self._context.carrier_hz / 1e6 <= band.max:
            return [f"carrier_hz is outside the module's band, {band.min:g} to {band.max:g} MHz."]
        return []

    def apply(self, states: States) -> None:
        if (controller := self._controller) is None:
            raise DeviceError("the module is not open.")
        board = self.describe()
        require_pattern(states, board)
        rows = np.reshape(states, (board.rows, board.columns)).astype(int).tolist()
        with controller.lock:
            try:
                self._connected(controller).call("write", module=self._settings.module, rows=rows)
            except BaseException:
                controller.close()
                raise

    def read(self) -> None:
        """`getRISPattern` is reported to answer from a cache, which would prove nothing."""
        return None

    def _connected(self, controller: _Controller) -> VendorProcess:
        if controller.process is None:
            process = VendorProcess("xrifle_calls.py", self._settings, self._context.base_dir)
            keys = self._settings.model_dump(include={"host", "serial", "device_type"})
            controller.modules, controller.process = process.open(**keys), process
        return controller.process


def _described(modules: Any, number: int) -> _Module:
    if not isinstance(modules, dict) or str(number) not in modules:
        found = ", ".join(modules) if isinstance(modules, dict) else ""
        raise DeviceError(f"it has no module {number}. Plugged in: {found or 'none'}.")
    try:
        module = _Module.model_validate(modules[str(number)])
    except ValidationError as failure:
        key = failure.errors()[0]["loc"][0]
        raise DeviceError(f"module {number} reports no usable {key!r}.") from None
    if len(set(module.antenna_size)) > 1:
        # TMYTEK's reference has the size as [rows, columns] in one place, and reversed in another.
        raise DeviceError(f"module {number} is not square, and this driver knows only square ones.")
    return module
