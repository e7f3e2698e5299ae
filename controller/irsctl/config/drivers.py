"""Finds a device table's driver by entry point, and checks the table against its settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, Literal, cast

from pydantic import BaseModel

from irsctl.config.reading import Model, suggestion, validate
from irsctl.devices import DriverContext
from irsctl.errors import InputError, IrsctlError

Role = Literal["surface", "receiver", "transmitter", "positioner"]
_ADDRESS_KEYS = ("port", "resource", "endpoint", "host", "usb_serial")


@dataclass(frozen=True)
class DeviceConfig:
    name: str
    """Its role, and what tells it from others: `surface 1`, `receiver`, `receiver desk`."""
    driver: str
    factory: Any
    settings: BaseModel

    @property
    def role(self) -> Role:
        return cast(Role, self.name.split()[0])

    @property
    def address(self) -> str | None:
        addresses = (getattr(self.settings, key, None) for key in _ADDRESS_KEYS)
        return next((a for a in addresses if a and isinstance(a, str)), None)

    @property
    def label(self) -> str:
        """The name and the address, as messages have them: `surface 1 (/dev/ttyUSB0)`."""
        return f"{self.name} ({self.address or self.driver})"

    def is_same_device(self, other: "DeviceConfig") -> bool:
        return self.address is not None and self.settings == other.settings

    def require_address(self, path: Path) -> None:
        """A serial device may be described without its port, until it has to be opened."""
        if getattr(self.settings, "port", None) == "" and self.address is None:
            raise InputError(f"{path}: {self.name}: 'port' is missing. `irsctl ports` lists them.")

    def build(self, context: DriverContext) -> Any:
        try:
            return self.factory(self.settings, context)
        except IrsctlError:
            raise
        except Exception as error:  # anyone's driver
            raise InputError(
                f"{self.label}: the driver cannot be built: {type(error).__name__}: {error}"
            ) from error


def device_config(
    role: Role, name: str, table: Mapping[str, Any], where: str, shared_keys: frozenset[str]
) -> DeviceConfig:
    """`shared_keys` belong to the controller; a driver sees those that its settings declare."""
    known = {point.name: point for point in entry_points(group=f"irsctl.{role}s")}
    driver = table.get("driver")
    if driver is None:
        for key in get_close_matches("driver", table, n=1):
            raise InputError(f"{where}: unknown key {key!r}. Did you mean 'driver'?")
        raise InputError(f"{where}: 'driver' is missing. {suggestion('', known)}")
    if isinstance(driver, str) and driver not in known:
        driver = driver.strip().lower()
    if not isinstance(driver, str) or driver not in known:
        raise InputError(f"{where}: unknown 'driver' {driver!r}. {suggestion(str(driver), known)}")
    try:
        factory = known[driver].load()
    except Exception as error:  # anyone's driver
        raise InputError(f"{where}: driver {driver!r} cannot be loaded: {error}") from None
    withheld = (shared_keys | {"driver"}) - factory.Settings.model_fields.keys()
    own = {key: value for key, value in table.items() if key not in withheld}
    return DeviceConfig(name, driver, factory, validate(factory.Settings, own, where, withheld))


def split_table(
    role: Role, name: str, table: Mapping[str, Any], where: str, shared: type[Model]
) -> tuple[DeviceConfig, Model]:
    """A device's table holds its driver's keys, and the keys that its role has with any driver."""
    keys = frozenset(shared.model_fields)
    device = device_config(role, name, table, where, keys)
    return device, validate(shared, {key: table[key] for key in table.keys() & keys}, where)
