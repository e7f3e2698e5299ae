"""A user's Python function, or a vendor's library, in a child process.

One that hangs can then be ended, and one that crashes does not take the daemon with it.
"""

import json
import os
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Annotated, Any

from pydantic import Field, JsonValue, field_validator

from irsctl.config.reading import Section, Timeout
from irsctl.errors import DeviceError
from irsctl_drivers.python_callable import worker

_EXIT_S = 2.0
"""For the user's own clean-up, before the process is killed."""


class FunctionSettings(Section):
    function: str
    arguments: dict[str, JsonValue] = Field(default_factory=dict)
    timeout_s: Timeout = 10.0
    start_s: Timeout = 30.0
    python: Annotated[str, Field(min_length=1)] | None = None
    """Another Python to run the function in, such as the system's, with that one's packages."""

    @field_validator("function")
    @classmethod
    def _names_a_function(cls, value: str) -> str:
        source, _, name = value.rpartition(":")
        if not source or not name.isidentifier():
            raise ValueError("write it as 'meter.py:read_power' or 'package.module:name'")
        return value


@dataclass(frozen=True, repr=False)
class Opaque:
    """Stands for a result that is neither numbers nor text, nor lists or dicts of them."""

    text: str

    def __repr__(self) -> str:
        return self.text


class FunctionProcess:
    """Arguments and results are JSON's types and complex numbers. Arrays arrive as lists."""

    def __init__(self, settings: FunctionSettings, base_dir: Path) -> None:
        self._settings, self._base_dir = settings, base_dir
        self._source, _, self._name = settings.function.rpartition(":")
        self._child: _Child | None = None

    def open(self, *others: str) -> None:
        """Loads the file, which must hold the function and any `others` that will be called."""
        self.close()
        function, source, base_dir = self._settings.function, self._source, self._base_dir.resolve()
        try:
            if source.endswith(".py"):
                source = str(base_dir / Path(source).expanduser())
            self._child = _Child(base_dir, self._settings.python)
        except (OSError, RuntimeError) as error:
            raise DeviceError(f"cannot start a process for {function}: {error}") from None
        ours = [] if self._settings.python else [str(Path(f).resolve()) for f in sys.path]
        request = {"source": source, "names": [self._name, *others], "path": [str(base_dir), *ours]}
        try:
            self._ask(function, request, "start_s")
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        if self._child is not None:
            self._child.end()
            self._child = None

    def call(self, /, *values: Any, **keywords: Any) -> Any:
        """The function's result. It is given the config's `arguments` too."""
        return self.call_other(self._name, *values, **keywords)

    def call_other(self, name: str, /, *values: Any, **keywords: Any) -> Any:
        """As `call`, for another function of the same file."""
        request = {"name": name, "values": values, "keywords": self._settings.arguments | keywords}
        return self._ask(f"{self._source}:{name}", request, "timeout_s")

    def _ask(self, function: str, request: dict[str, Any], limit: str) -> Any:
        if self._child is None:
            raise DeviceError("the device is not open.")
        limit_s, line = getattr(self._settings, limit), worker.encode(request)
        try:
            reply = json.loads(self._child.exchange(line, limit_s), object_hook=_revived)
        except queue.Empty:
            self.close()
            raise DeviceError(f"{function} took over {limit_s:g} s, the {limit!r} limit.") from None
        except (OSError, ValueError):
            process = self._child.process
            self.close()
            raise DeviceError(f"{function} ended with status {process.returncode}.") from None
        except BaseException:
            # The answer to an interrupted call would be taken for the next one's.
            self.close()
            raise
        if "error" in reply:
            raise DeviceError(f"{function}: {reply['error']}")
        return reply["result"]


def _revived(table: dict[str, Any]) -> Any:
    return Opaque(str(table[worker.OPAQUE])) if worker.OPAQUE in table else worker.revived(table)


class _Child:
    def __init__(self, folder: Path, python: str | None) -> None:
        # Ctrl-C is for the controller, which may want one more reading before it stops.
        own_group = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        self.process = subprocess.Popen(
            [os.path.expanduser(python or sys.executable), "-u", worker.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=folder,
            start_new_session=True,
            creationflags=own_group,
        )
        assert self.process.stdin is not None
        self._requests = self.process.stdin
        self._replies: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=[self.process.stdout], daemon=True).start()

    def exchange(self, request: str, timeout_s: float) -> bytes:
        """The reply, which is empty if the process has ended."""
        self._requests.write(request.encode() + b"\n")
        self._requests.flush()
        return self._replies.get(timeout=timeout_s)

    def end(self) -> None:
        """Lets the user's own clean-up run, unless that hangs too."""
        with suppress(OSError):
            self._requests.close()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_EXIT_S)
        self.process.kill()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_EXIT_S)

    def _listen(self, replies: IO[bytes]) -> None:
        with replies:
            for line in replies:
                self._replies.put(line)
        self._replies.put(b"")
