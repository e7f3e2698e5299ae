"""Finds a device table's driver by entry point, and checks the table against its settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any, Literal

from pydantic import BaseModel

from irsctl.config.reading import suggestion, validate
from irsctl.devices import DriverContext
from irsctl.errors import InputError

Role = Literal["surface", "receiver", "transmitter"]
_ADDRESS_KEYS = ("port", "resource", "endpoint", "host")


@dataclass(frozen=True)
class DeviceConfig:
    name: str
    """`surface 1`, `receiver` or `transmitter`."""
    driver: str
    factory: Any
    settings: BaseModel

    @property
    def address(self) -> str | None:
        addresses = (getattr(self.settings, key, None) for key in _ADDRESS_KEYS)
        return next((address for address in addresses if isinstance(address, str)), None)

    @property
    def label(self) -> str:
        """The name and the address, as messages have them: `surface 1 (/dev/ttyUSB0)`."""
        return f"{self.name} ({self.address or self.driver})"

    def build(self, context: DriverContext) -> Any:
        return self.factory(self.settings, context)


def device_config(
    role: Role, name: str, table: Mapping[str, Any], where: str, shared_keys: frozenset[str]
) -> DeviceConfig:
    """`shared_keys` belong to the controller; a driver sees those that its settings declare."""
    known = {point.name: point for point in entry_points(group=f"irsctl.{role}s")}
    driver = table.get("driver")
    if driver is None:
        raise InputError(f"{where}: 'driver' is missing. {suggestion('', known)}")
    if isinstance(driver, str) and driver not in known:
        driver = driver.strip().lower()
    if not isinstance(driver, str) or driver not in known:
        raise InputError(f"{where}: unknown 'driver' {driver!r}. {suggestion(str(driver), known)}")
    try:
        factory = known[driver].load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"{where}: driver {driver!r} cannot be loaded: {error}") from None
    withheld = (shared_keys | {"driver"}) - factory.Settings.model_fields.keys()
    own = {key: value for key, value in table.items() if key not in withheld}
    return DeviceConfig(name, driver, factory, validate(factory.Settings, own, where, withheld))
