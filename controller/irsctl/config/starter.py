"""The text of a first BENCH.toml."""

import json
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from irsctl.config.bench import TileConfig
from irsctl.config.drivers import Role, device_config
from irsctl.errors import InputError

_OPENRIS_CARRIER_HZ = 3.5e9
_OPENSOURCERIS_CARRIER_HZ = 5.53e9

# Stand-ins for what only the user knows. `{n}` counts the tables of a role from 0.
_STAND_INS: dict[str, dict[str, str]] = {
    "opensourceris": {"port": "/dev/ttyUSB{n}"},
    "framed": {"port": "/dev/ttyACM{n}"},
    "tinysa": {"port": "/dev/ttyACM0"},
    "nanovna": {"port": "/dev/ttyACM0"},
    "openris": {"host": "192.168.4.1"},
    "contris": {"node": "{n}"},
    "scpi": {"resource": "TCPIP::192.0.2.7::5025::SOCKET", "query": ":READ:CHP?"},
    "gnuradio": {"endpoint": "tcp://127.0.0.1:5555"},
    "python": {"function": "meter.py:read_power"},
    "pluto": {"uri": "ip:192.168.2.1"},
    "usrp": {"args": "type=b200"},
    "zmq": {"endpoint": "tcp://127.0.0.1:{port}"},
}
_ROLES_OWN_STAND_INS: dict[tuple[str, str], dict[str, Any]] = {
    ("surface", "python"): {
        "function": "board.py:write_pattern",
        "rows": 16,
        "columns": 16,
        "pitch_m": [0.027, 0.027],
    },
    ("surface", "xrifle"): {
        "host": "192.168.100.111",
        "serial": "RIS-0000000-0000",
        "device_type": 0,
    },
}
_FIRST_COM_PORT = 3
"""Windows keeps COM1 and COM2 for ports on the main board."""
_CONTROL = """\
[control]
goal = "maximize"  # or "minimize", for a null
"""


@dataclass(frozen=True)
class Choice:
    role: Role
    driver: str
    address: str | None = None
    """The value of the driver's first key: its port, host, resource or endpoint."""


@dataclass(frozen=True)
class Starter:
    text: str
    to_edit: list[str]
    """The keys that hold stand-ins."""
    files: dict[str, Path]
    """What the drivers offer to start from, by the name that it gets beside the config."""


def starter(choices: Sequence[Choice], carrier_hz: float | None) -> Starter:
    """A config that loads, with each driver's other keys as comments."""
    if carrier_hz is not None and not 1e6 <= carrier_hz <= 1e14:
        raise InputError(f"--carrier-hz is {carrier_hz:g}. Give it in hertz, such as 5.53e9.")
    to_edit = [] if carrier_hz else ["carrier_hz"]
    if carrier_hz is None:
        is_openris = choices[0].driver == "openris"
        carrier_hz = _OPENRIS_CARRIER_HZ if is_openris else _OPENSOURCERIS_CARRIER_HZ
    note = "  # EDIT: your transmitter's frequency" if to_edit else ""
    parts = [
        "# A bench for irsctl. `irsctl check` on this file says what is wrong with it.\n",
        f"carrier_hz = {carrier_hz / 1e9:.12g}e9{note}\n",
    ]
    files: dict[str, Path] = {}
    for index, choice in enumerate(choices):
        keys, unsure = _keys(choice, choices[:index])
        table = {"driver": choice.driver} | keys
        device = device_config(choice.role, choice.role, table, f"--{choice.role}", frozenset())
        lines = ["[[surface]]" if choice.role == "surface" else f"[{choice.role}]"]
        lines.append(f"driver = {_toml(choice.driver)}")
        lines += [f"{k} = {_toml(v)}" + "  # EDIT" * (k in unsure) for k, v in keys.items()]
        lines += [
            f"# {key} = {_toml(field.default)}"
            for key, field in device.factory.Settings.model_fields.items()
            if key not in keys
            and key not in TileConfig.model_fields
            and isinstance(field.default, str | int | float)
        ]
        if "unit" in device.factory.Settings.model_fields:
            lines.append('# If its numbers are not dBm, set unit to "w", "mw" or "dbuv".')
        if choice.role == "surface":
            lines.append("# origin_m = [0.0, 0.0]  # the centre, right and up; else side by side")
            lines.append("# rotation_deg = 180  # for a tile that is mounted upside down")
        parts.append("\n".join(lines) + "\n")
        to_edit += [f"{key} ({choice.driver})" for key in unsure]
        files.update(getattr(device.factory, "starter_files", ()))
    return Starter("\n".join([*parts, _CONTROL]), list(dict.fromkeys(to_edit)), files)


def _keys(choice: Choice, earlier: Sequence[Choice]) -> tuple[dict[str, Any], list[str]]:
    """A table's keys, and those among them that are stand-ins."""
    n = sum((other.role, other.driver) == (choice.role, choice.driver) for other in earlier)
    stand_ins = _STAND_INS.get(choice.driver, {})
    keys: dict[str, Any] = {
        key: value.format(n=n, port=5600 + len(earlier)) for key, value in stand_ins.items()
    }
    keys = dict(_ROLES_OWN_STAND_INS.get((choice.role, choice.driver), keys))
    if "port" in keys and sys.platform == "win32":
        keys["port"] = f"COM{_FIRST_COM_PORT + len(earlier)}"
    unsure = list(keys)
    if choice.address is not None:
        first = next(iter(keys or _fields(choice)), "address")
        keys[first] = choice.address
        unsure = [key for key in unsure if key != first]
    if choice.driver == "openris":
        keys["tile"] = 1 + earlier.count(choice)
        keys["cell_order"] = "example"
    if choice.driver == "xrifle":
        keys["module"] = 1 + earlier.count(choice)
    return keys, unsure


def _fields(choice: Choice) -> list[str]:
    """The keys of another package's driver; none if there is no such driver."""
    for point in entry_points(group=f"irsctl.{choice.role}s", name=choice.driver):
        with suppress(ImportError, AttributeError):
            return list(point.load().Settings.model_fields)
    return []


def _toml(value: object) -> str:
    """JSON's strings, numbers and truth values are TOML's too."""
    return json.dumps(value, ensure_ascii=False)
