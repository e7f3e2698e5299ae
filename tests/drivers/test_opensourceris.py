import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import serial

from commands import wait_for
from irsctl.core.layout import Layout, Tile
from irsctl.errors import DeviceError
from irsctl_drivers.opensourceris import decode_pattern, encode_pattern
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.emulators.streams import PtyEmulator
from irsctl_sim.worlds.kinds import random_bench
from wire_kit import Scripted, driver, opened, random_pattern, running

BLANK = b"#0X" + b"0" * 64 + b"\n"
BANNER = (
    b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.:  12\n"
    b"Row count: 16\nColumn count: 16\n\n#READY!\n"
)
TABLE = {"driver": "opensourceris"}


@contextmanager
def board_saying(folder, *replies):
    script = iter(replies)
    model = Scripted(lambda data: next(script, b""))
    with running(PtyEmulator(model, folder, TABLE)) as emulator:
        yield emulator.table | {"timeout_s": 5}, model


def test_the_published_patterns():
    grid = np.zeros((16, 16), np.uint8)
    first, left, upper = grid.copy(), grid.copy(), grid.copy()
    first[0, 0] = left[:, :8] = upper[:8] = 1
    examples = ((first, b"8" + b"0" * 63), (left, b"FF00" * 16), (upper, b"F" * 32 + b"0" * 32))
    for pattern, digits in examples:
        assert encode_pattern(pattern.ravel()) == digits
        np.testing.assert_array_equal(decode_pattern(digits, 256), pattern.ravel())


def test_transcript(tmp_path):
    digits = b"FF00" * 16
    replies = (BLANK, b"#OK\n", b"#0X" + digits + b"\n")
    with board_saying(tmp_path, *replies) as (table, model), opened("surface", table) as board:
        board.apply(decode_pattern(digits, 256))
    assert model.heard == b"\r?Pattern\n!0x" + digits + b"\n?Pattern\n"


def test_a_banner_in_place_of_a_reply_means_writing_again(tmp_path):
    full = b"#0X" + b"F" * 64 + b"\n"
    replies = (BLANK, b"#OK\n", BANNER, b"#OK\n", full)
    with board_saying(tmp_path, *replies) as (table, model), opened("surface", table) as board:
        board.apply(np.ones(256, np.uint8))
    assert model.heard.count(b"!0x") == 2


@pytest.mark.parametrize(
    ("reply", "advice"),
    [(b"ch> hello\n", "Is this an OpenSourceRIS"), (b"#0X" + b"0" * 32 + b"\n", "128 elements")],
)
def test_another_device_is_refused_at_open(tmp_path, reply, advice):
    with (
        board_saying(tmp_path, *[reply] * 9) as (table, _),
        pytest.raises(DeviceError, match=advice),
    ):
        driver("surface", table).open()


def test_damaged_digits_are_mended_either_way():
    with EmulatedBench() as sim, opened("surface", sim.emulators["surface 1"].table) as board:
        sim.fault("garbled")
        board.apply(random_pattern(1))
        np.testing.assert_array_equal(sim.rig.tile(0), random_pattern(1))
        sim.fault("damaged")
        np.testing.assert_array_equal(board.read(), random_pattern(1))


def test_without_read_back_a_damaged_digit_stands():
    with EmulatedBench() as sim:
        with opened("surface", sim.emulators["surface 1"].table, read_back=False) as board:
            sim.fault("garbled")
            board.apply(random_pattern(1))
            assert board.read() is None
        assert (sim.rig.tile(0) != random_pattern(1)).any()


def test_half_a_line_left_by_another_program_does_no_harm():
    with EmulatedBench() as sim:
        table = sim.emulators["surface 1"].table
        with serial.Serial(table["port"]) as port:
            port.write(b"!0x12")
        with opened("surface", table) as board:
            assert not board.read().any()


def test_a_relative_of_another_size():
    layout = Layout((Tile(5, 6, (0.02, 0.013), (1, -1)),), 5.53e9)
    with EmulatedBench(world=random_bench("office", 0, layout)) as sim:
        with opened("surface", sim.emulators["surface 1"].table) as board:
            board.apply(random_pattern(1, 30))
            np.testing.assert_array_equal(board.read(), random_pattern(1, 30))
        np.testing.assert_array_equal(sim.rig.tile(0), random_pattern(1, 30))


@pytest.mark.parametrize("surface", ["opensourceris", "opensourceris-1.0"])
def test_the_emulator_has_the_boards_quirks(surface):
    with (
        EmulatedBench(surface=surface) as sim,
        serial.Serial(sim.emulators["surface 1"].table["port"], timeout=30) as port,
    ):
        full = b"f" * 64
        port.write(b"!0x" + full + b"\r\n!0x12\nnonsense ?pATTERN\n")
        assert port.readline() == BLANK
        port.write(b"!0X" + full + b"\n")
        assert port.readline() == b"#OK\n"
        if surface == "opensourceris":
            port.write(b"?SerialNo\n")
            assert port.readline() == b"#SerNo:  12\n"
            port.write(b"!Reset\n")
            assert port.read(len(BANNER)) == BANNER
            assert not sim.rig.tile(0).any()
        else:
            port.write(b"?SerialNo\n!Reset\n?Vext\n")
            assert port.readline() == b"#09.14 V\n"
            assert sim.rig.tile(0).all()


def test_another_program_that_reads_the_port_is_named_as_a_cause():
    with EmulatedBench() as sim:
        emulator = sim.emulators["surface 1"]
        monitor = os.open(emulator.port, os.O_RDONLY | os.O_NOCTTY | os.O_NONBLOCK)
        done = threading.Event()

        def read_along():
            while not done.is_set():
                with suppress(BlockingIOError):
                    os.read(monitor, 4096)

        def complaint():
            """Each reply goes to whichever reader is quicker, so the driver may be lucky."""
            try:
                with opened("surface", emulator.table, timeout_s=0.05) as board:
                    board.read()
            except DeviceError as error:
                return str(error)

        with ThreadPoolExecutor(1) as rival:
            rival.submit(read_along)
            try:
                assert "another program" in wait_for(complaint)
            finally:
                done.set()
        os.close(monitor)
