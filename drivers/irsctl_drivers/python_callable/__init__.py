"""A receiver that is the user's own Python function.

The function runs in a child process: one that hangs can then be ended, and a crash in a vendor's
library does not take the daemon with it.
"""

import json
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, Annotated, Any

import numpy as np
from pydantic import Field, JsonValue, field_validator

from irsctl.config.reading import Section, Timeout
from irsctl.devices import DriverContext, Observation, Reading, ReceiverInfo
from irsctl.errors import DeviceError
from irsctl_drivers.checks import channel_reading, power_reading

_HERE = Path(__file__).parent
_EXIT_S = 2.0


class CallableReceiver:
    class Settings(Section):
        function: str
        arguments: dict[str, JsonValue] = Field(default_factory=dict)
        observation: Observation = "power"
        antennas: Annotated[int, Field(ge=1, le=4096)] = 1
        timeout_s: Timeout = 10.0
        start_s: Timeout = 30.0

        @field_validator("function")
        @classmethod
        def _names_a_function(cls, value: str) -> str:
            source, _, name = value.rpartition(":")
            if not source or not name.isidentifier():
                raise ValueError("write it as 'meter.py:read_power' or 'package.module:name'")
            return value

    starter_files = (("meter.py", _HERE / "meter.py"),)

    def __init__(self, settings: Settings, context: DriverContext) -> None:
        self._settings, self._base_dir = settings, context.base_dir
        self._worker: _Worker | None = None

    def open(self) -> None:
        self.close()
        settings, base_dir = self._settings, self._base_dir.resolve()
        source, _, name = settings.function.rpartition(":")
        try:
            if source.endswith(".py"):
                source = str(base_dir / Path(source).expanduser())
            self._worker = _Worker(base_dir)
        except (OSError, RuntimeError) as error:
            raise DeviceError(f"cannot start a process for {settings.function}: {error}") from None
        path = [str(base_dir), *(str(Path(folder).resolve()) for folder in sys.path)]
        request = {"source": source, "name": name, "path": path, "arguments": settings.arguments}
        try:
            self._ask(request, "start_s")
        except DeviceError:
            self.close()
            raise

    def close(self) -> None:
        if self._worker is not None:
            self._worker.end()
            self._worker = None

    def describe(self) -> ReceiverInfo:
        return ReceiverInfo(self._settings.observation, self._settings.antennas)

    def measure(self) -> Reading:
        reply, settings = self._ask({}, "timeout_s"), self._settings
        if settings.observation == "power":
            if "real" not in reply:
                raise DeviceError(
                    f"{settings.function} must return one real number, in dBm. For complex "
                    "gains, set 'observation' to 'coherent' or 'phase_free'."
                )
            return power_reading(reply["real"])
        gains = np.array([complex(*pair) for pair in reply.get("complex", ())], np.complex128)
        if len(gains) != settings.antennas:
            raise DeviceError(
                f"{settings.function} returned {len(gains)} complex gains, and 'antennas' is "
                f"{settings.antennas}."
            )
        return channel_reading(gains)

    def _ask(self, request: dict[str, Any], limit: str) -> dict[str, Any]:
        if self._worker is None:
            raise DeviceError("the receiver is not open.")
        function, limit_s = self._settings.function, getattr(self._settings, limit)
        try:
            reply: dict[str, Any] = json.loads(self._worker.exchange(json.dumps(request), limit_s))
        except queue.Empty:
            self.close()
            raise DeviceError(f"{function} took over {limit_s:g} s, the {limit!r} limit.") from None
        except (OSError, ValueError):
            process = self._worker.process
            self.close()
            raise DeviceError(f"{function} ended with status {process.returncode}.") from None
        except BaseException:
            # The answer to an interrupted call would be taken for the next one's.
            self.close()
            raise
        if "error" in reply:
            raise DeviceError(f"{function}: {reply['error']}")
        return reply


class _Worker:
    def __init__(self, folder: Path) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-u", str(_HERE / "worker.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=folder,
            # Ctrl-C is for the controller, which may want one more reading before it stops.
            start_new_session=True,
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
