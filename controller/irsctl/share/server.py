"""Serves each of a bench's devices on a ZMQ socket of its own."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

import zmq

from irsctl.config.drivers import DeviceConfig
from irsctl.control.bench import blaming
from irsctl.devices import DriverContext
from irsctl.security import Listener, Socket, tcp_address
from irsctl.share.messages import LARGEST_REQUEST, DeviceService


@contextmanager
def sharing(
    devices: Sequence[DeviceConfig], context: DriverContext, listener: Listener, first: str
) -> Iterator[list[str]]:
    """Yields the devices' endpoints, which count up from `first`."""
    # Sockets come before devices, so that a refused address leaves the hardware untouched.
    bound = [
        listener.bind(zmq.REP, _nth(first, number), 2 * LARGEST_REQUEST)
        for number in range(len(devices))
    ]
    done = threading.Event()
    with ExitStack() as stack:
        for device, (socket, _) in zip(devices, bound, strict=True):
            service = DeviceService(device.role, device.build(context))
            stack.callback(service.close)
            with blaming(device):
                service.open()
            # A thread each, so that tiles are written concurrently and one cannot stall the rest.
            thread = threading.Thread(target=_serve, args=(socket, service, done), name=device.name)
            thread.start()
            stack.callback(thread.join)
            stack.callback(done.set)
        yield [endpoint for _, endpoint in bound]


def _nth(first: str, number: int) -> str:
    address = tcp_address(first)
    if address is None:
        return f"{first}-{number + 1}" if number else first
    host, port = address
    return first if port in ("0", "*") else f"tcp://{host}:{int(port) + number}"


def _serve(socket: Socket, service: DeviceService, done: threading.Event) -> None:
    socket.rcvtimeo = 100
    while not done.is_set():
        try:
            request = socket.recv_multipart()
        except zmq.Again:
            continue
        socket.send(service.answer(request))
