"""Readiness, the watchdog and logs, as systemd wants them. Harmless without it."""

import logging
import os
import socket
import sys
from contextlib import suppress

_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4}


def notify(*assignments: str) -> None:
    """sd_notify(3)."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        address = "\0" + address[1:] if address.startswith("@") else address
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.setblocking(False)
            manager.sendto("\n".join(assignments).encode(errors="replace"), address)


def set_up_logging(verbose: bool) -> None:
    handler = logging.StreamHandler()
    plain = logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.setFormatter(_JournalFormatter() if _stderr_is_the_journal() else plain)
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("irsctl").setLevel(logging.DEBUG if verbose else logging.INFO)
    logging.getLogger("irsctl_drivers").setLevel(logging.DEBUG if verbose else logging.WARNING)
    # The log may be on the disk that is full.
    logging.raiseExceptions = False


class _JournalFormatter(logging.Formatter):
    """The journal adds the time itself, and takes each line's priority from its prefix."""

    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_PRIORITIES.get(record.levelno, 3)}>"
        return "\n".join(prefix + line for line in super().format(record).splitlines())


def _stderr_is_the_journal() -> bool:
    stream = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
