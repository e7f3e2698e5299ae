"""Finds a USB serial adapter again after it was replugged and given another name."""

import os
from pathlib import Path

from irsctl.config.attached import is_firmware_version, list_ports
from irsctl.errors import DeviceError


class PortFinder:
    """Knows an adapter by the configured serial number, or by the one it had when first opened.

    Once it does, the configured name is no longer trusted: it may now be the next tile's.
    """

    def __init__(self, port: str, usb_serial: str | None, base_dir: Path) -> None:
        is_path = "://" not in port and "/" in port
        self._port = str(base_dir / os.path.expanduser(port)) if is_path else port
        self._usb_serial = usb_serial
        self._alias: Path | None = None
        self._seen = "://" in port

    def locate(self) -> str:
        if self._usb_serial is not None:
            return self._by_serial_number()
        if self._alias is None:
            return self._port
        if not self._alias.exists():
            raise DeviceError(f"the adapter {self._alias.name} is unplugged.")
        return str(self._alias)

    def remember(self, name: str) -> None:
        """Note who answers to `name`, which has just been opened."""
        if self._seen or self._usb_serial is not None:
            return
        self._seen = True
        listed = [port for port in list_ports.comports() if _same(port.device, name)]
        if listed:
            number = listed[0].serial_number
            self._usb_serial = number if number and not is_firmware_version(number) else None
            return
        # Where sysfs does not show the port, udev's links still carry the serial number.
        aliases = (Path(name).parent / "serial" / "by-id").glob("*")
        self._alias = next((alias for alias in aliases if _same(str(alias), name)), None)

    def _by_serial_number(self) -> str:
        names = [p.device for p in list_ports.comports() if p.serial_number == self._usb_serial]
        if any(_same(name, self._port) for name in names):
            return self._port
        if not names:
            raise DeviceError(
                f"no adapter with the USB serial number {self._usb_serial} is plugged in. "
                "`irsctl ports` lists those that are."
            )
        if len(names) > 1:
            raise DeviceError(
                f"{' and '.join(sorted(names))} share the USB serial number {self._usb_serial}. "
                "Set `port` to a name under /dev/serial/by-path."
            )
        return names[0]


def _same(one: str, other: str) -> bool:
    return os.path.realpath(one) == os.path.realpath(other)
