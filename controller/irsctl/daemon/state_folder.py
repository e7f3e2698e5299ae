"""The state folder: one daemon at a time, and a note of where that daemon listens."""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from irsctl.errors import InputError, IrsctlError
from irsctl.files.atomic import write_atomically

_ADDRESSES = "daemon.json"


def read_addresses(folder: Path) -> dict[str, Any]:
    """What the folder's daemon wrote when it started. Empty if there is none."""
    try:
        addresses = json.loads((folder / _ADDRESSES).read_bytes())
    except (OSError, ValueError):
        return {}
    return addresses if isinstance(addresses, dict) else {}


class StateFolder:
    """The lock is the system's, so it ends with the process however that ends."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"{folder} cannot be the state_dir: {error.strerror}.") from None
        try:
            _lock(self._lock)
        except OSError:
            os.close(self._lock)
            other = read_addresses(folder)
            who = f" (pid {other.get('pid')}, at {other.get('endpoint')})" if other else ""
            raise IrsctlError(
                f"another daemon{who} is already running on the state in {folder}. "
                "Stop it, or give this one its own state_dir."
            ) from None

    def announce(self, addresses: dict[str, Any]) -> None:
        # A full disk costs only this convenience; the addresses are in the log as well.
        with suppress(IrsctlError, OSError):
            write_atomically(self._folder / _ADDRESSES, json.dumps(addresses), overwrite=True)

    def close(self) -> None:
        with suppress(OSError):
            (self._folder / _ADDRESSES).unlink()
        os.close(self._lock)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
