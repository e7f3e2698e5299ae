"""What the two flowgraphs share: their options, and answering irsctl's ZMQ messages."""

from __future__ import annotations

import argparse
import json
import math
import signal
import sys
from collections.abc import Callable, Mapping
from typing import Any

import pilots
import zmq

Message = dict[str, Any]
_LARGEST_REQUEST = 1 << 16
_LOOPBACK = ("tcp://127.0.0.1:", "tcp://[::1]:", "ipc://")


class Refusal(Exception):
    """Its text is the reply's `error`."""


def number(low: float, high: float, kind: type = float) -> Callable[[str], Any]:
    """An option's type."""

    def convert(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not low <= value <= high:
            raise argparse.ArgumentTypeError(f"{text!r} is not a number from {low:g} to {high:g}")
        return value

    return convert


def parser(description: str | None, port: int, stream_help: str) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    radio = options.add_mutually_exclusive_group(required=True)
    radio.add_argument("--usrp", metavar="ARGS", help="UHD's device arguments, such as type=b200")
    radio.add_argument("--stream", metavar="ENDPOINT", help=stream_help)
    add = options.add_argument
    add("--antennas", type=number(1, pilots.MOST_ANTENNAS, int), required=True, help="that send")
    add("--rate-hz", type=number(1e4, 1e8), default=1e6, help="the same at both ends (1e6)")
    add("--carrier-hz", type=number(1e6, 1e12), help="with --usrp")
    add("--gain-db", type=number(-100, 100), default=0.0, help="with --usrp (0)")
    add("--port-name", help="with --usrp: the connector, such as TX/RX or RX2")
    add("--clock", default="internal", help="with --usrp: internal, external or gpsdo")
    add("--endpoint", default=f"tcp://127.0.0.1:{port}", help="for irsctl (%(default)s)")
    add("--insecure", action="store_true", help="allow an endpoint that other computers can reach")
    add("--json", action="store_true", help="once ready, print the endpoints as one JSON object")
    return options


def parse(options: argparse.ArgumentParser) -> argparse.Namespace:
    given = options.parse_args()
    if given.usrp is not None and given.carrier_hz is None:
        options.error("--usrp needs --carrier-hz")
    if not (given.endpoint.startswith(_LOOPBACK) or given.insecure):
        options.error(f"--endpoint {given.endpoint} is not on 127.0.0.1. Add --insecure if meant.")
    return given


def require_rate(actual_hz: float, given: argparse.Namespace) -> None:
    """UHD only warns when it takes the nearest value that it has."""
    if not math.isclose(actual_hz, given.rate_hz, rel_tol=1e-6):
        raise ValueError(f"the radio cannot run at --rate-hz. Its nearest is {actual_hz:.10g}.")


def require_carrier(actual_hz: float, given: argparse.Namespace) -> None:
    if abs(actual_hz - given.carrier_hz) > 1e3:
        raise ValueError(f"the radio cannot tune to --carrier-hz. Its nearest is {actual_hz:.10g}.")


def serve(role: str, build: Callable[[argparse.Namespace], Any], given: argparse.Namespace) -> None:
    """Run a flowgraph, and answer with its `ops`, until Ctrl-C or SIGTERM."""
    with zmq.Context() as context, context.socket(zmq.REP) as server:
        server.linger, server.maxmsgsize = 0, _LARGEST_REQUEST
        server.ipv6 = "://[" in given.endpoint
        server.zap_domain = b"irsctl"  # turns away peers without ZMQ's greeting, such as web pages
        try:
            server.bind(given.endpoint)
            graph = build(given)
        except (zmq.ZMQError, RuntimeError, LookupError, ValueError) as error:
            sys.exit(f"the {role} cannot start: {error}")
        stopped: list[int] = []
        for ending in (signal.SIGINT, signal.SIGTERM):
            signal.signal(ending, lambda caught, _: stopped.append(caught))
        graph.start()
        try:
            endpoint = server.getsockopt_string(zmq.LAST_ENDPOINT)
            table = f'[{role}]\ndriver = "zmq"\nendpoint = "{endpoint}"'
            ready = {"endpoint": endpoint, "stream": graph.stream_endpoint}
            print(json.dumps(ready) if given.json else table, flush=True)
            while not stopped:
                if server.poll(100):
                    server.send_json(_answer(server.recv_multipart()[0], graph.ops))
        finally:
            graph.stop()
            graph.wait()


def _answer(frame: bytes, ops: Mapping[str, Callable[[Message], Message]]) -> Message:
    try:
        request = json.loads(frame)
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        return {"id": None, "error": "a request is one JSON object."}
    try:
        if str(request.get("op")) not in ops:
            raise Refusal(f"this device takes {' and '.join(ops)}.")
        reply = ops[request["op"]](request)
    except Refusal as error:
        reply = {"error": str(error)}
    return {"id": request.get("id"), **reply}
