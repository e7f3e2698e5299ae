"""Too much of anything is refused at once, in little memory, and what is refused never runs."""

import json
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from commands import wait_for
from daemons import (
    LEFT_HALF,
    SteppedClock,
    board,
    event_kinds,
    fetch,
    running,
    serving,
    write_bench,
)
from irsctl.client import Client, DaemonError
from irsctl.config.bench import load_bench
from irsctl.daemon.requests import REQUESTS, parse_object, parse_request
from irsctl.errors import InputError
from irsctl.frame_limit import MOST_FRAMES, FrameLimit
from irsctl.security import Listener, create_keys, secure_client

# A ZMTP 3.0 greeting without security, and the READY of a DEALER.
HELLO = b"\xff" + bytes(8) + b"\x7f\x03\x00NULL" + bytes(48)
READY = b"\x04\x1c\x05READY\x0bSocket-Type\x00\x00\x00\x06DEALER"

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)
GOOD = {"owner": "ada", "force": True, "duration_s": 2.5, "states": [0, 1], "beam": [[1.0, 0.0]]}


@st.composite
def nearly_good_requests(draw):
    op = draw(st.sampled_from(list(REQUESTS)))
    plain = {key: GOOD.get(key, op) for key in REQUESTS[op].model_fields}
    keys = st.sampled_from([*GOOD, "op", "id", "version"])
    frame = bytearray(json.dumps(plain | draw(st.dictionaries(keys, JSON, max_size=2))).encode())
    for at, byte in draw(st.lists(st.tuples(st.integers(0, 999), st.integers(0, 255)), max_size=1)):
        frame[at % len(frame)] = byte
    return bytes(frame)


@given(nearly_good_requests() | st.binary(max_size=20))
def test_a_request_is_read_as_it_was_sent_or_refused_with_a_reason(frame):
    try:
        request = parse_request(parse_object(frame))
    except InputError as refusal:
        assert str(refusal).isprintable() and len(str(refusal)) < 300
        return
    sent = {k: v for k, v in json.loads(frame).items() if k not in ("id", "version")}
    if "owner" in sent:
        sent["owner"] = sent["owner"].strip()
    assert request.model_dump(exclude_unset=True) == sent


def test_a_key_that_is_given_twice_is_refused():
    with pytest.raises(InputError, match="'duration_s' twice"):
        parse_object(b'{"duration_s": 5, "duration_s": null}')


def wire(frames):
    return b"".join(
        bytes([2 * (len(frame) > 255) + (number < len(frames))])
        + len(frame).to_bytes(8 if len(frame) > 255 else 1)
        + frame
        for number, frame in enumerate(frames, start=1)
    )


FRAMES = st.lists(st.sampled_from([b"", b"\x01", b"\x00\x02", b"\x03" * 300]), min_size=1)


@given(st.lists(st.tuples(FRAMES, st.integers(1, 9)), max_size=4), st.integers(1, 70))
def test_only_a_message_past_the_limit_is_cut_however_the_bytes_arrive(messages, chunk):
    sent = wanted = HELLO + READY
    for frames, repeats in messages:
        frames, kept = frames * repeats, []
        for frame in frames:
            if len(kept) == MOST_FRAMES or len(b"".join(kept) + frame) > 1000:
                kept.append(b"")
                break
            kept.append(frame)
        sent, wanted = sent + wire(frames), wanted + wire(kept)
    limit = FrameLimit(1000, encrypted=False)
    assert b"".join(limit.admit(sent[n : n + chunk]) for n in range(0, len(sent), chunk)) == wanted


def peak_mb(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1000


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_message_of_very_many_frames_is_refused_before_it_ends(sim, tmp_path):
    with serving(write_bench(sim, tmp_path)) as (process, client):
        client.wait_for("tracking")
        before_mb = peak_mb(process)
        with socket.create_connection(("127.0.0.1", urlsplit(client.endpoint).port), 30) as peer:
            received = bytearray()

            def read_until(text):
                while text not in received:
                    received.extend(chunk := peer.recv(4096))
                    assert chunk

            peer.sendall(HELLO)
            read_until(b"NULL")
            peer.sendall(READY)
            read_until(b"ROUTER")
            peer.sendall(b"\x01\x00" * 500_000)  # 32 MB, as libzmq would keep them
            read_until(b"a request is one frame")
            for _ in range(64):
                peer.sendall(b"\x03" + (1 << 20).to_bytes(8) + bytes(1 << 20))
            peer.sendall(wire([b'{"op": "hold", "owner": "x"}']) + wire([b'{"op": "status"}']))
            read_until(b'"state": "tracking"')
        assert peak_mb(process) - before_mb < 10 and client.status().hold is None


def test_under_curve_such_a_message_ends_the_connection_and_many_requests_do_not(tmp_path):
    server_key, server_secret = create_keys(tmp_path / "server")
    allowed, secret = create_keys(tmp_path / "ada")
    with Listener(server_secret, [allowed]) as listener:
        server, endpoint = listener.bind(zmq.ROUTER, "tcp://127.0.0.1:0")
        with zmq.Context.instance().socket(zmq.DEALER) as peer:
            peer.linger, peer.sndhwm, peer.rcvhwm, server.rcvtimeo = 0, 0, 0, 30_000
            secure_client(peer, server_key, secret)
            peer.connect(endpoint)
            for _ in range(3000):
                peer.send(b"{}")
            for _ in range(3000):
                server.send_multipart(server.recv_multipart())
            with peer.get_monitor_socket(zmq.EVENT_DISCONNECTED) as hang_ups:
                peer.send_multipart([b""] * 10_000)
                assert hang_ups.poll(30_000) and not server.poll(0)
                peer.disable_monitor()


def test_with_no_thread_to_be_had_each_set_is_either_done_or_refused(sim, tmp_path, monkeypatch):
    with running(write_bench(sim, tmp_path)) as (daemon, client):
        client.wait_for("tracking")

        def no_thread(_):
            raise RuntimeError("can't start new thread")

        with monkeypatch.context() as patch, zmq.Context.instance().socket(zmq.DEALER) as peer:
            patch.setattr(threading.Thread, "start", no_thread)
            peer.linger, peer.rcvtimeo = 0, 60_000
            peer.connect(client.endpoint)
            for n in range(45):
                order = {"op": "set", "owner": f"o{n}", "states": LEFT_HALF, "force": True}
                peer.send_json(order | {"id": f"o{n}"})
            replies = [peer.recv_json() for _ in range(45)]
        client.stop(force=True)
    done = [e.message.split()[0] for _, e in daemon.loop.feed.recent()[1] if e.kind == "set"]
    assert done == [reply["id"] for reply in replies if "error" not in reply]
    assert len(done) >= 32


def test_a_set_that_was_refused_while_the_board_hung_does_not_take_effect_later(sim, tmp_path):
    clock, config = SteppedClock(), load_bench(write_bench(sim, tmp_path))
    hanging, freed = threading.Event(), threading.Event()
    apply = config.surfaces[0].factory.apply

    def slow_apply(surface, states):
        if states.tolist() == LEFT_HALF:
            hanging.set()
            freed.wait(60)
        apply(surface, states)

    with pytest.MonkeyPatch.context() as patch, running(config, clock) as (daemon, client):
        patch.setattr(config.surfaces[0].factory, "apply", slow_apply)
        answer = client.wait_for("tracking").states
        with ThreadPoolExecutor(1) as pool, Client(client.endpoint, timeout_s=30) as other:
            setting = pool.submit(other.set, LEFT_HALF)
            assert hanging.wait(60)
            clock.skipped_s = 60
            with pytest.raises(DaemonError, match="dropped"):
                setting.result()
        freed.set()
        assert client.measure().states == answer == board(sim)
        assert client.status().hold is None and "set" not in event_kinds(daemon)


def test_idle_http_connections_keep_nobody_out_and_time_out(sim, tmp_path, monkeypatch):
    bench = write_bench(sim, tmp_path, {"http": "127.0.0.1:0"})
    with running(bench) as (daemon, client), ExitStack() as stack:
        client.wait_for("tracking")
        url = daemon.addresses["http"]

        def connect(words=b""):
            peer = socket.create_connection(("127.0.0.1", urlsplit(url).port), 30)
            peer.sendall(words)
            return stack.enter_context(peer)

        for _ in range(260):
            connect()
        assert fetch(url + "healthz")[0] == 200

        monkeypatch.setattr("irsctl.daemon.web.connections.IDLE_S", 0.3)
        post = b"POST /api/measure HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n"
        post += b"Content-Type: application/json\r\n\r\n"
        measure, freed = sim.rig.measure, threading.Event()
        sim.rig.measure = lambda *arguments: freed.wait(60) and measure(*arguments)
        patient = connect(post + b"{}")
        for peer in [connect(), connect(b"GET /heal"), connect(post + b"{")]:
            with suppress(ConnectionResetError):
                assert peer.recv(4096) == b""
        freed.set()
        assert patient.recv(4096).startswith(b"HTTP/1.1 200")
        wait_for(lambda: fetch(url + "healthz")[0] == 200)
