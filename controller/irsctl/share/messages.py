"""The device's side of the ZMQ messages: a request's bytes in, the reply's bytes out."""

import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from irsctl.config.drivers import Role
from irsctl.devices import Receiver, Surface, Transmitter
from irsctl.errors import IrsctlError
from irsctl.jsonable import jsonable
from irsctl.plausibility import ReadingCheck, reading_keys

LARGEST_REQUEST = 8 << 20
"""In bytes. A pattern of a million 8-bit elements fits."""

Message = dict[str, Any]
_log = logging.getLogger(__name__)


class BadRequest(Exception):
    """The request is at fault, and the device was not touched."""


class DeviceService:
    """Answers for one device. It opens the device when asked, and again after a failure."""

    def __init__(self, role: Role, device: Any) -> None:
        self._role, self._device = role, device
        self._is_open = False

    def open(self) -> None:
        if not self._is_open:
            self._device.open()
            self._is_open = True

    def close(self) -> None:
        self._is_open = False
        self._device.close()

    def answer(self, frames: Sequence[bytes]) -> bytes:
        """Never raises: a failure is a reply with `error`."""
        request: Message = {}
        try:
            request = _parsed(frames)
            reply = self._run(request)
        except BadRequest as error:
            reply = {"error": str(error)}
        except Exception as error:  # a third party's driver must not take the server down
            expected = isinstance(error, IrsctlError)
            _log.warning("%s: %s", self._role, error, exc_info=not expected)
            self.close()
            reply = {"error": str(error) if expected else repr(error)}
        return json.dumps(jsonable({"id": request.get("id"), **reply})).encode()

    def _run(self, request: Message) -> Message:
        ops, op = _OPS[self._role], request.get("op")
        if not isinstance(op, str) or op not in ops:
            raise BadRequest(f"unknown op {op!r:.40}. A {self._role} takes {', '.join(ops)}.")
        self.open()
        return ops[op](self._device, request)


def _parsed(frames: Sequence[bytes]) -> Message:
    if len(frames) != 1 or len(frames[0]) > LARGEST_REQUEST:
        raise BadRequest(f"a request is one frame of at most {LARGEST_REQUEST >> 20} MiB.")
    try:
        request = json.loads(frames[0])
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        raise BadRequest("a request is one JSON object.")
    if not isinstance(request.get("id"), str | int | float | None):
        raise BadRequest("'id' must be a number or a string.")
    return request


def _describe(device: Transmitter, _: Message) -> Message:
    return asdict(device.describe())


def _describe_surface(surface: Surface, _: Message) -> Message:
    info = surface.describe()
    return asdict(info) | {"states": [complex(state) for state in info.states]}


def _describe_receiver(receiver: Receiver, _: Message) -> Message:
    return {key: value for key, value in asdict(receiver.describe()).items() if value != ()}


def _apply_pattern(surface: Surface, request: Message) -> Message:
    info, states = surface.describe(), request.get("states")
    elements, levels = info.rows * info.columns, len(info.states)
    fits = isinstance(states, list) and len(states) == elements
    if not (fits and all(type(s) is int and 0 <= s < levels for s in request["states"])):
        raise BadRequest(f"'states' must be {elements} whole numbers from 0 to {levels - 1}.")
    surface.apply(np.array(states, dtype=np.uint8))
    return {}


def _read(surface: Surface, _: Message) -> Message:
    return {"states": surface.read()}


def _measure(receiver: Receiver, _: Message) -> Message:
    reading, info = receiver.measure(), receiver.describe()
    # The controller at the other end remembers the scale, so only each reading's form is at issue.
    ReadingCheck(unit_known=True)(reading, info)
    power_key, gain_key = reading_keys(info)
    if (gains := getattr(reading, gain_key)) is None:
        return {power_key: getattr(reading, power_key)}
    return {gain_key: np.asarray(gains, np.complex128)}


def _apply_beam(transmitter: Transmitter, request: Message) -> Message:
    antennas, pairs = transmitter.describe().antennas, request.get("beam")
    fits = isinstance(pairs, list) and len(pairs) == antennas
    if not (fits and all(map(_is_weight, request["beam"]))):
        raise BadRequest(f"'beam' must be {antennas} pairs [re, im], of unit norm.")
    beam = np.array([complex(*pair) for pair in request["beam"]])
    if abs((norm := np.linalg.norm(beam)) - 1) > 1e-3:
        raise BadRequest(f"'beam' must have unit norm, not {norm:.4g}.")
    transmitter.apply(beam)
    return {}


def _tune(device: Any, request: Message) -> Message:
    hertz = request.get("frequency_hz")
    if type(hertz) not in (int, float) or not 1e4 <= request["frequency_hz"] <= 1e14:
        raise BadRequest("'frequency_hz' must be a number of hertz, such as 5.53e9.")
    if not hasattr(device, "tune"):
        raise BadRequest("this device cannot change its frequency.")
    device.tune(float(request["frequency_hz"]))
    return {}


def _is_weight(pair: Any) -> bool:
    is_pair = isinstance(pair, list) and len(pair) == 2
    return is_pair and all(type(part) in (int, float) and abs(part) < 2 for part in pair)


_OPS: dict[Role, dict[str, Callable[[Any, Message], Message]]] = {
    "surface": {"describe": _describe_surface, "apply": _apply_pattern, "read": _read},
    "receiver": {"describe": _describe_receiver, "measure": _measure, "tune": _tune},
    "transmitter": {"describe": _describe, "apply": _apply_beam, "tune": _tune},
}
