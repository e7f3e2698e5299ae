"""The calls into `tlkcore`. This may run in another Python, so it needs nothing else."""

from __future__ import annotations

import atexit
from typing import Any

_service: Any
_serial: str


def connect(host: str, serial: str, device_type: int) -> Any:
    """What the controller says of each module, by its number."""
    global _service, _serial
    try:
        import tlkcore
    except ImportError as error:
        raise RuntimeError(f"this needs irsctl[xrifle]: {error}") from None
    _service, _serial = tlkcore.TLKCoreService(), serial
    _call("initDev", host, device_type)
    atexit.register(_service.DeInitDev, serial)
    return _call("getRISModuleInfo")


def write(module: int, rows: list[list[int]]) -> None:
    _call("setRISPattern", {module: rows})


def _call(name: str, *arguments: Any) -> Any:
    """`tlkcore` returns its failures, and raises none."""
    result = getattr(_service, name)(_serial, *arguments)
    if result.RetCode.name != "OK":
        raise RuntimeError(f"{name} gave {result.RetCode.name}: {result.RetMsg}")
    return result.RetData
