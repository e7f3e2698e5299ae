"""The serial ports of this computer, and what their USB ids say is behind them."""

import os
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

from serial.tools.list_ports_common import ListPortInfo

try:
    from serial.tools import list_ports as list_ports
except AttributeError:  # Wine lacks a call that it needs. Ports can still be named in a config.
    list_ports = SimpleNamespace(comports=list)  # type: ignore[assignment]

STABLE_NAMES = Path("/dev/serial/by-id")

_FTDI_FT_X = (0x0403, 0x6015)
_STM32 = (0x0483, 0x5740)
_ARDUINO_VENDORS = (0x2341, 0x2A03)
_CH340 = (0x1A86, 0x7523)  # on most copies of Arduino boards


@dataclass(frozen=True)
class Port:
    port: str
    stable_port: str | None
    """A name that stays the same when the device is plugged in again."""
    usb_id: str | None
    usb_serial: str | None
    product: str | None
    driver: str | None
    """A guess: other products use the same USB chips."""
    accessible: bool


def is_firmware_version(usb_serial: str) -> bool:
    """A tinySA or a NanoVNA gives the three digits of its kernel's version for a serial number."""
    return len(usb_serial) == 3 and usb_serial.isdigit()


def _shares_its_serial(info: ListPortInfo) -> bool:
    """Whether other units have the same USB serial number, which is then no identity."""
    return (info.vid, info.pid) == _STM32 and is_firmware_version(info.serial_number or "")


def attached_ports() -> list[Port]:
    """No port is opened, since that resets some boards and may disturb a running daemon."""
    ports = (
        Port(
            port=info.device,
            stable_port=_stable_name(info),
            usb_id=None if info.vid is None else f"{info.vid:04x}:{info.pid:04x}",
            usb_serial=None if _shares_its_serial(info) else info.serial_number,
            product=info.product or (None if info.description == "n/a" else info.description),
            driver=_likely_driver(info),
            accessible=os.name == "nt" or os.access(info.device, os.R_OK | os.W_OK),
        )
        for info in sorted(list_ports.comports())
    )
    return sorted(ports, key=lambda port: port.usb_id is None)


def _stable_name(info: ListPortInfo) -> str | None:
    """By the serial number, or where units share that, by the USB socket."""
    folder = STABLE_NAMES.with_name("by-path") if _shares_its_serial(info) else STABLE_NAMES
    device = os.path.realpath(info.device)
    return next((str(n) for n in sorted(folder.glob("*")) if os.path.realpath(n) == device), None)


def _likely_driver(info: ListPortInfo) -> str | None:
    usb_id, product = (info.vid, info.pid), (info.product or "").lower()
    if usb_id == _FTDI_FT_X:
        return "opensourceris"
    if usb_id == _STM32 and "tinysa" in product:
        return "tinysa"
    # The original NanoVNA goes by the name of its operating system.
    if usb_id == _STM32 and ("nanovna" in product or "chibios" in product):
        return "nanovna"
    return "framed" if info.vid in _ARDUINO_VENDORS or usb_id == _CH340 else None
