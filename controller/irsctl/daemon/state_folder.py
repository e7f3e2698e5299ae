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
_LOCK = "lock"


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
        self._addresses: dict[str, Any] = {}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = self._take_lock()
        except BlockingIOError:
            other = read_addresses(folder)
            who = f" (pid {other.get('pid')}, at {other.get('endpoint')})" if other else ""
            raise IrsctlError(
                f"another daemon{who} is already running on the state in {folder}. "
                "Stop it, or give this one its own state_dir."
            ) from None
        except OSError as error:
            raise InputError(f"{folder} cannot be the state_dir: {error.strerror}.") from None

    def announce(self, addresses: dict[str, Any]) -> None:
        self._addresses = addresses
        # A full disk costs only this convenience; the addresses are in the log as well.
        with suppress(IrsctlError, OSError):
            write_atomically(self._folder / _ADDRESSES, json.dumps(addresses), overwrite=True)

    def reclaim(self) -> None:
        """A folder that was deleted and made again needs a new lock. Raises OSError without one."""
        if not self._is_ours():
            old, self._lock = self._lock, self._take_lock()
            os.close(old)
            self.announce(self._addresses)

    def close(self) -> None:
        with suppress(OSError):
            if self._is_ours():
                (self._folder / _ADDRESSES).unlink()
        os.close(self._lock)

    def _is_ours(self) -> bool:
        path = self._folder / _LOCK
        return path.exists() and os.path.samestat(path.stat(), os.fstat(self._lock))

    def _take_lock(self) -> int:
        descriptor = os.open(self._folder / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except OSError:
            os.close(descriptor)
            raise BlockingIOError("another daemon has taken its folder") from None
        return descriptor


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
