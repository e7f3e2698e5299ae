import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commands import ROOT
from irsctl.errors import DeviceError
from irsctl_drivers.framed import codec
from irsctl_drivers.framed.codec import Board, Frame, Kind
from irsctl_sim.emulators import framed
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.worlds.kinds import random_bench
from scripted_devices import built, on_pty

SMALL = Board(2, 3, 2, (0.027, 0.027))


@pytest.fixture(autouse=True)
def sequence_from_one(monkeypatch):
    monkeypatch.setattr("irsctl_drivers.framed.secrets.randbelow", lambda _: 0)


def step(sequence, kind, request=b"", reply=b""):
    answer = Frame(sequence, kind | codec.REPLY, reply)
    return codec.encode(Frame(sequence, kind, request)), codec.encode(answer)


def opening(board=SMALL):
    return [step(sequence, Kind.DESCRIBE, reply=codec.pack_board(board)) for sequence in (1, 2)]


def test_the_transcript_in_the_docs(tmp_path):
    page = (ROOT / "docs" / "serial-protocol.md").read_text()
    wire = [bytes.fromhex(line) for line in re.findall(r"^[<>] (C0 [0-9A-F ]+ C0)", page, re.M)]
    assert len(wire) == 8
    steps = zip(wire[::2], wire[1::2], strict=True)
    with on_pty(tmp_path, "framed", *steps) as table, built("surface", table) as surface:
        surface.open()
        info = surface.describe()
        assert (info.rows, info.columns, info.pitch_m) == (2, 3, (0.027, 0.027))
        assert info.states == pytest.approx([1, 1j, -1, -1j])
        surface.apply(np.array([3, 0, 0, 0, 1, 2], np.uint8))
        assert surface.read().tolist() == [3, 0, 0, 0, 1, 2]


@given(st.lists(st.sampled_from([0xC0, 0xDB, 0xDC, 0xDD, 0, 7])), st.integers(0, 0xFFFF))
def test_any_payload_survives_the_framing(payload, sequence):
    frame = Frame(sequence, Kind.APPLY, bytes(payload))
    before, wire, after = codec.encode(frame).split(codec.END)
    assert (before, codec.decode(wire), after) == (b"", frame, b"")


def test_every_flipped_bit_and_every_cut_is_caught():
    wire = codec.encode(Frame(5, Kind.APPLY, bytes(range(180, 230))))[1:-1]
    for at in range(len(wire)):
        assert codec.decode(wire[:at]) is None
        for bit in range(8):
            assert codec.decode(wire[:at] + bytes([wire[at] ^ 1 << bit]) + wire[at + 1 :]) is None


def test_a_late_reply_and_debugging_text_are_passed_over(tmp_path):
    request, reply = step(3, Kind.READ, reply=b"\x1b\x00")
    old = codec.encode(Frame(2, Kind.READ | codec.REPLY, b"\xff\xf0"))
    steps = [*opening(), (request, old + b"hello\r\n" + reply)]
    with on_pty(tmp_path, "framed", *steps) as table, built("surface", table) as surface:
        surface.open()
        assert surface.read().tolist() == [0, 1, 2, 3, 0, 0]


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (Frame(3, Kind.REFUSED, b"\x02", version=2), "speaks version 2"),
        (Frame(3, Kind.REFUSED, b"\x03"), "does not have that command"),
        (Frame(0, Kind.STARTED), "restarted and lost its pattern"),
        (Frame(3, Kind.READ | codec.REPLY, b"\x00"), "1 bytes, not 2"),
    ],
)
def test_a_reply_that_is_no_pattern_is_explained(tmp_path, reply, message):
    steps = [*opening(), (codec.encode(Frame(3, Kind.READ)), codec.encode(reply))]
    with on_pty(tmp_path, "framed", *steps) as table, built("surface", table) as surface:
        surface.open()
        with pytest.raises(DeviceError, match=message):
            surface.read()


@pytest.mark.parametrize(
    ("board", "keys", "message"),
    [(Board(2, 3, 9, (0.01, 0.01)), {}, "of 9 bits"), (SMALL, {"bits": 3}, "2 bits, not 3")],
)
def test_a_wrong_description_is_refused(tmp_path, board, keys, message):
    with (
        on_pty(tmp_path, "framed", *opening(board)) as table,
        built("surface", table, **keys) as surface,
        pytest.raises(DeviceError, match=message),
    ):
        surface.open()


def test_the_config_can_describe_a_board_that_is_not_there():
    table = {"driver": "framed", "port": "absent", "rows": 4, "columns": 8, "pitch_m": [0.1, 0.2]}
    with built("surface", table, bits=3) as surface:
        assert len(surface.describe().states) == 8
    with built("surface", table) as surface, pytest.raises(DeviceError, match="once it is open"):
        surface.describe()


@pytest.mark.parametrize("bits", range(1, 9))
def test_every_depth_reaches_the_board(bits):
    world = random_bench("chamber", 0, framed.layout(bits, rows=1, columns=5))
    pattern = np.random.default_rng(bits).integers(2**bits, size=5, dtype=np.uint8)
    with (
        EmulatedBench(surface="framed", world=world) as sim,
        built("surface", sim.emulators["surface 1"].table) as surface,
    ):
        surface.open()
        surface.apply(pattern)
        assert sim.rig.tile(0).tolist() == surface.read().tolist() == pattern.tolist()


def test_a_healthy_board_keeps_its_pattern_for_the_next_command_and_a_silent_one_is_reset():
    pattern = np.full(256, 2, np.uint8)
    with (
        EmulatedBench(surface="framed") as sim,
        built("surface", sim.emulators["surface 1"].table, timeout_s=0.2) as surface,
    ):
        sim.rig.set_tile(0, pattern)
        surface.open()
        assert not surface.read().any(), "the first open resets it"
        surface.apply(pattern)
        surface.close()
        surface.open()
        assert np.array_equal(surface.read(), pattern)

        sim.fault("damaged", count=0)
        with pytest.raises(DeviceError, match="reply to READ is damaged"):
            surface.read()
        sim.fault("clear")
        surface.close()
        surface.open()
        assert not surface.read().any()
