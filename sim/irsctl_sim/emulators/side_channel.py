"""Carries faults to a bench in another process. Its BENCH.toml names the socket in a comment."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from irsctl.errors import DeviceError, InputError
from irsctl.jsonable import jsonable
from irsctl_drivers.zmq_link import Refused, ZmqLink, ZmqSettings
from irsctl_sim.emulators.base import DeviceModel

if TYPE_CHECKING:
    from irsctl_sim.emulators.bench import EmulatedBench

_MARK = "# Written by `irsctl-sim bench`, which takes faults at "
_MARKED = re.compile(re.escape(_MARK) + r"(tcp://127\.0\.0\.1:\d+)")


class FaultServer(DeviceModel):
    """The bench's end."""

    def __init__(self, bench: "EmulatedBench") -> None:
        super().__init__(bench.rig)
        self._bench = bench

    def receive(self, data: bytes) -> Iterator[bytes]:
        number = None
        try:
            request = json.loads(data)
            number = request.pop("id", None)
            reply = self._bench.fault(request.pop("op"), **request)
        except InputError as error:
            reply = {"error": str(error)}
        except Exception as error:  # the bench outlives any request
            reply = {"error": f"the request failed: {error!r:.200}"}
        yield json.dumps({"id": number, **jsonable(reply)}).encode()


def header(endpoint: str) -> str:
    return f"{_MARK}{endpoint}\n"


def endpoint_in(path: Path) -> str | None:
    """None for a file that `irsctl-sim bench` did not write."""
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            found = _MARKED.search(file.read(1 << 16))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    return found and found[1]


def send_fault(
    bench: str | Path, kind: str, device: str | None = None, **options: Any
) -> dict[str, Any]:
    """As `EmulatedBench.fault`, for the bench whose BENCH.toml this is."""
    endpoint = endpoint_in(Path(bench))
    if endpoint is None:
        raise InputError(f"{bench} was not written by `irsctl-sim bench`.")
    link = ZmqLink(ZmqSettings(endpoint=endpoint, timeout_s=5), Path())
    link.open()
    try:
        # Not `request`: a fault that is sent again would happen twice.
        reply = link.exchange(kind, {**options, "device": device})
    except Refused as error:
        raise InputError(error.reason) from None
    except DeviceError:
        raise DeviceError(
            f"{bench}: its `irsctl-sim bench` does not answer. Is it running?"
        ) from None
    finally:
        link.close()
    del reply["id"]
    return reply
