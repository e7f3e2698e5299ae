"""The shortest loops that make the same exchanges as irsctl: no checks, no retries, no parsing.

A probe writes the pattern, takes a reading, and reads the pattern back. Over serial, where a
damaged digit would go unnoticed, it also reads back before the reading. Requests are encoded
before the clock starts.
"""

import json
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import serial
import zmq

from irsctl.config.bench import BenchConfig
from irsctl.core.arrays import States
from irsctl_drivers.opensourceris import encode_pattern

Take = Callable[[int], object]
"""Takes the probe with this index."""
LINKS = {"serial": [], "zmq": ["--surface", "zmq", "--receiver", "zmq"]}
"""The options of `irsctl-sim bench` for each."""


def bare_loop(
    link: str, config: BenchConfig, patterns: Sequence[States]
) -> AbstractContextManager[Take]:
    loop = bare_serial if link == "serial" else bare_zmq
    return loop(config.surfaces[0].settings, config.receivers[0].settings, patterns)


@contextmanager
def bare_serial(surface: Any, receiver: Any, patterns: Sequence[States]) -> Iterator[Take]:
    commands = [b"!0x" + encode_pattern(pattern) + b"\n" for pattern in patterns]
    _, host, port, _ = receiver.resource.split("::")
    query = receiver.query.encode() + b"\n"
    with (
        serial.Serial(surface.port, 115_200, timeout=10) as board,
        socket.create_connection((host, int(port)), timeout=10) as analyser,
    ):

        def take(index: int) -> None:
            board.write(commands[index])
            board.read(4)
            board.write(b"?Pattern\n")
            board.read(68)
            analyser.sendall(query)
            analyser.recv(4096)
            board.write(b"?Pattern\n")
            board.read(68)

        yield take


@contextmanager
def bare_zmq(surface: Any, receiver: Any, patterns: Sequence[States]) -> Iterator[Take]:
    requests = [
        json.dumps({"op": "apply", "id": 1, "states": p.tolist()}).encode() for p in patterns
    ]
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
    with context.socket(zmq.REQ) as board, context.socket(zmq.REQ) as meter:
        for link, settings in ((board, surface), (meter, receiver)):
            link.linger, link.rcvtimeo = 0, 10_000
            link.connect(settings.endpoint)

        def take(index: int) -> None:
            board.send(requests[index])
            board.recv()
            meter.send(b'{"op": "measure", "id": 2}')
            meter.recv()
            board.send(b'{"op": "read", "id": 3}')
            board.recv()

        yield take
