"""Runs `irsctl serve` or `irsctl-sim bench` as a child that never outlives its parent."""

import json
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import IO, Any

from irsctl.errors import InputError, IrsctlError

_START_S = 60.0
"""Imports alone take many seconds on a small or busy computer."""
_STOP_S = 15.0
"""Longer than a daemon takes to finish its reading and put its pattern back."""


@contextmanager
def running(program: str, *arguments: object) -> Iterator[dict[str, Any]]:
    """Yields the line of JSON that the command prints once it is ready."""
    words = [program, *map(str, arguments), "--json"]
    with (
        tempfile.TemporaryFile("w+", errors="replace") as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            # Ctrl-C then reaches only the parent, which stops its children in order.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        ) as child,
    ):
        assert child.stdout is not None
        try:
            if not (line := _first_line(child.stdout)):
                _stop(child)
                log.seek(0)
                reason = log.read().strip().removeprefix(f"{program}: ")
                if child.returncode == InputError.exit_status:
                    raise InputError(reason)
                raise IrsctlError(f"`{program} {words[1]}` did not start. {reason}")
            yield json.loads(line)
        finally:
            _stop(child)


def _first_line(pipe: IO[bytes]) -> bytes:
    """Empty if none comes in time. A thread waits, since Windows cannot `select` on a pipe."""
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=lambda: lines.put(pipe.readline()), daemon=True).start()
    try:
        return lines.get(timeout=_START_S)
    except queue.Empty:
        return b""


def _stop(child: "subprocess.Popen[bytes]") -> None:
    """By closing its stdin: on Windows, `terminate` would give it no time to clean up."""
    assert child.stdin is not None
    child.stdin.close()
    try:
        child.wait(_STOP_S)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


def _stop_with_parent(lifeline: int) -> None:
    """The parent holds the other end of the pipe, which closes however the parent ends."""
    os.read(lifeline, 1)
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGTERM)  # os.kill would end the process on the spot
    else:
        os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    # On Windows, a read that waits on stdin itself blocks the loading of libraries.
    _lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_stop_with_parent, args=[_lifeline], daemon=True).start()
    del sys.argv[0]
    import_module(f"{sys.argv[0].replace('-', '_')}.cli").main()
