"""Against a plain REP socket, written as a lab would write it."""

import json
import threading
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import zmq

from irsctl.errors import DeviceError, InputError
from wire_kit import driver, opened

BOARD = {"rows": 1, "columns": 2, "pitch_m": [0.02, 0.01], "states": [[1, 0], [0, 1], [-1, 0]]}


@contextmanager
def peer(**replies):
    """A reply is a dict to send with the request's id, or bytes to send as they are."""
    context, heard = zmq.Context(), []
    server = context.socket(zmq.REP)
    port = server.bind_to_random_port("tcp://127.0.0.1")

    def serve():
        with server, suppress(zmq.ContextTerminated):
            while True:
                heard.append(request := server.recv_json())
                reply = replies.get(request["op"], {"error": "unknown op"})
                if isinstance(reply, dict):
                    reply = json.dumps({"id": request["id"], "extra": 1} | reply).encode()
                server.send(reply)

    threading.Thread(target=serve, daemon=True).start()
    try:
        yield {"driver": "zmq", "endpoint": f"tcp://127.0.0.1:{port}"}, heard
    finally:
        context.term()


def test_a_surfaces_transcript():
    replies = {"describe": BOARD, "apply": {}, "read": {"states": [2, 0]}}
    with peer(**replies) as (table, heard), opened("surface", table) as board:
        assert board.describe().states == (1, 1j, -1)
        board.apply(np.array([2, 0], np.uint8))
        assert board.read().tolist() == [2, 0]
    assert heard == [
        {"op": "describe", "id": 1},
        {"op": "apply", "id": 2, "states": [2, 0]},
        {"op": "read", "id": 3},
    ]


def test_a_transmitters_transcript():
    with (
        peer(describe={"antennas": 2}, apply={}) as (table, heard),
        opened("transmitter", table) as tx,
    ):
        tx.apply(np.array([0.6, 0.8j]))
    assert heard[1] == {"op": "apply", "id": 2, "beam": [[0.6, 0], [0, 0.8]]}


@pytest.mark.parametrize("read", [{"error": "unknown op"}, {"states": None}])
def test_a_surface_need_not_read_back(read):
    with peer(describe=BOARD, read=read) as (table, _), opened("surface", table) as board:
        assert board.read() is None


@pytest.mark.parametrize("states", [[0], [0, 3], [0, -1], [0, 0.5], [0, 10**30], "01", []])
def test_a_pattern_that_does_not_fit_is_refused(states):
    with (
        peer(describe=BOARD, read={"states": states}) as (table, _),
        opened("surface", table) as board,
        pytest.raises(DeviceError, match="'read'"),
    ):
        board.read()


@pytest.mark.parametrize(
    "flaw",
    [{"rows": 0}, {"states": [[1, 0]]}, {"pitch_m": [0, 1]}, {"rows": 60000, "columns": 60000}],
)
def test_an_impossible_board_is_refused(flaw):
    with peer(describe=BOARD | flaw) as (table, _), pytest.raises(DeviceError):
        driver("surface", table).open()


@pytest.mark.parametrize(
    ("observation", "reply"),
    [
        *(("power", {"power_dbm": v}) for v in (float("nan"), -float("inf"), 9.91e37, None, True)),
        ("power", {"power_dbm": -50, "id": 77}),
        ("power", {"power_dbm": -50, "error": "no \x1b[31msignal"}),
        ("power", {}),
        *(("power", raw) for raw in (b"", b"[1]", b"\xff", b"[" * 10**5)),
        ("coherent", {"channel": [[1, 0]]}),
        ("coherent", {"channel": [[1, 0], [float("nan"), 0]]}),
        ("phase_free", {"power_dbm": -50}),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_reading_is_an_error_and_is_asked_for_once(observation, reply):
    replies = {"describe": {"observation": observation, "antennas": 2}, "measure": reply}
    with peer(**replies) as (table, heard), opened("receiver", table) as receiver:
        with pytest.raises(DeviceError, match=r"'measure'|antennas") as error:
            receiver.measure()
        assert str(error.value).isprintable() and len(heard) == 2


@pytest.mark.parametrize(
    "keys",
    [
        {"endpoint": "localhost:5555"},
        {"endpoint": "tcp://*:5555"},
        {"endpoint": "tcp://127.0.0.1:5555", "server_key": "a.key"},
    ],
)
def test_mistakes_in_the_table(keys):
    with pytest.raises(InputError, match=r"endpoint|secret_key"):
        driver("surface", {"driver": "zmq"}, **keys)
