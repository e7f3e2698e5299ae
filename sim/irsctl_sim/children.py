"""Runs `irsctl serve` or `irsctl-sim bench` as a child that never outlives its parent."""

import json
import os
import select
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from irsctl.errors import InputError, IrsctlError

_START_S = 60.0
_STOP_S = 15.0


@contextmanager
def running(program: str, *arguments: object) -> Iterator[dict[str, Any]]:
    """Yields the line of JSON that the command prints once it is ready."""
    words = [program, *map(str, arguments), "--json"]
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *words],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            # Ctrl-C then reaches only the parent, which stops its children in order.
            start_new_session=True,
        ) as child,
    ):
        assert child.stdout is not None
        try:
            ready = select.select([child.stdout], [], [], _START_S)[0]
            if not (line := ready and child.stdout.readline()):
                _stop(child)
                log.seek(0)
                reason = log.read().strip().removeprefix(f"{program}: ")
                if child.returncode == InputError.exit_status:
                    raise InputError(reason)
                raise IrsctlError(f"`{program} {words[1]}` did not start. {reason}")
            yield json.loads(line)
        finally:
            _stop(child)


def _stop(child: "subprocess.Popen[bytes]") -> None:
    child.terminate()
    try:
        child.wait(_STOP_S)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


def _stop_with_parent() -> None:
    """The parent holds the other end of stdin, which closes however the parent ends."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    del sys.argv[0]
    import_module(f"{sys.argv[0].replace('-', '_')}.cli").main()
