"""The Arduino sketch, compiled for an Uno and run under simavr against the real driver."""

import re
import shutil
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest
import serial

from irsctl.devices import DriverContext
from irsctl_drivers.framed import SKETCH, FramedSurface, codec
from irsctl_drivers.framed.codec import Frame, Kind, Refusal

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE = ARDUINO / "cores" / "arduino"
SIMAVR = Path("/usr/include/simavr")
CORE_FILES = ["main.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp", "abi.cpp"]
CORE_FILES += ["wiring.c", "wiring_digital.c", "hooks.c"]
UNO = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os", "-ffunction-sections", "-fdata-sections"]
UNO += ["-I", CORE, "-I", ARDUINO / "variants" / "standard"]

pytestmark = pytest.mark.skipif(
    not (shutil.which("avr-gcc") and shutil.which("cc") and CORE.is_dir() and SIMAVR.is_dir()),
    reason="needs gcc-avr, avr-libc, arduino-core-avr, libsimavr-dev and libelf-dev",
)


def build(folder, *command):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.fixture(scope="module")
def workshop(tmp_path_factory):
    """A folder with the Arduino core's objects, and the simulated board."""
    folder = tmp_path_factory.mktemp("firmware")
    board = Path(__file__).with_name("simavr_board.c")
    for command in (
        ["avr-gcc", *UNO, "-std=gnu++11", "-c", *(CORE / name for name in CORE_FILES)],
        ["cc", "-O2", f"-I{SIMAVR}", board, "-o", "board", "-lsimavr", "-lelf"],
    ):
        done = build(folder, *command)
        assert done.returncode == 0, done.stderr
    return folder


def compile_sketch(workshop, **constants):
    """Edits the constants at the top, as a user would."""
    source = SKETCH.read_text()
    for name, value in constants.items():
        source, count = re.subn(rf"(const \w+ {name} = )\d+", rf"\g<1>{value}", source)
        assert count == 1
    (workshop / "sketch.cpp").write_text(source)
    strict = ["-std=gnu++11", "-Wall", "-Wextra", "-Werror", "-Wl,--gc-sections"]
    objects = sorted(workshop.glob("*.o"))
    return build(workshop, "avr-gcc", *UNO, *strict, "sketch.cpp", *objects, "-o", "sketch.elf")


@contextmanager
def uno(workshop, **constants):
    """Yields the port, and a function that gives the next line of the board's report."""
    done = compile_sketch(workshop, **constants)
    assert done.returncode == 0, done.stderr
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([workshop / "board", workshop / "sketch.elf"], **pipes) as process:
        yield process.stdout.readline().strip(), lambda: process.stdout.readline().strip()


def driver(port):
    settings = FramedSurface.Settings(port=port, timeout_s=20, start_s=20)
    return closing(FramedSurface(settings, DriverContext(5.53e9)))


@pytest.mark.parametrize(
    ("rows", "columns", "bits"), [(16, 16, 2), (16, 16, 1), (3, 5, 3), (1, 1, 1), (24, 32, 8)]
)
def test_patterns_reach_the_shift_registers(workshop, rows, columns, bits):
    rng, elements = np.random.default_rng(0), rows * columns
    patterns = [rng.integers(2**bits, size=elements, dtype=np.uint8) for _ in range(3)]
    if bits == 8:
        patterns.append(np.resize(np.array([0xC0, 0xDB, 0xDC, 0xDB, 0xDD], np.uint8), elements))
    with uno(workshop, ROWS=rows, COLUMNS=columns, BITS=bits) as (port, latched), driver(port) as d:
        d.open()
        info = d.describe()
        assert (info.rows, info.columns, len(info.states)) == (rows, columns, 2**bits)
        assert info.pitch_m == (0.027, 0.027)
        assert latched() == "0" * elements * bits
        for pattern in patterns:
            d.apply(pattern)
            assert latched() == "".join(f"{state:0{bits}b}" for state in pattern)
            assert np.array_equal(d.read(), pattern)


def test_the_driver_waits_out_the_reset_of_each_open(workshop):
    with uno(workshop) as (port, report), driver(port) as surface:
        for _ in range(2):
            surface.open()
            assert not surface.read().any()
            surface.apply(np.full(256, 3, np.uint8))
            surface.close()
            assert [report(), report(), report()] == ["0" * 512, "1" * 512, "closed"]


def test_bad_requests_are_refused_and_leave_the_pattern(workshop):
    good = codec.encode(Frame(7, Kind.APPLY, b"\x55" * 64))
    refusals = [
        (good[:20] + b"\x54" + good[21:], 0, Refusal.DAMAGED),
        (good[:30] + codec.END, 0, Refusal.DAMAGED),
        (b"x" * 3000 + codec.END, 0, Refusal.DAMAGED),
        (codec.encode(Frame(8, Kind.APPLY, b"\x55" * 64, version=2)), 8, Refusal.OTHER_VERSION),
        (codec.encode(Frame(0xC0DB, 0x09)), 0xC0DB, Refusal.UNKNOWN_COMMAND),
        (codec.encode(Frame(9, Kind.APPLY, b"\x55" * 63)), 9, Refusal.WRONG_LENGTH),
        (codec.encode(Frame(10, Kind.APPLY, b"\x55" * 500)), 10, Refusal.WRONG_LENGTH),
    ]
    with uno(workshop) as (port, _), serial.Serial(port, timeout=30) as line:

        def expect(frame):
            wire = codec.encode(frame)
            assert line.read(len(wire)) == wire

        expect(Frame(0, Kind.STARTED))
        for request, sequence, reason in refusals:
            line.write(request)
            expect(Frame(sequence, Kind.REFUSED, bytes([reason])))
        line.write(codec.encode(Frame(11, Kind.READ)))
        expect(Frame(11, Kind.READ | codec.REPLY, bytes(64)))


@pytest.mark.parametrize(
    ("constants", "message"),
    [({"BITS": 9}, "BITS must be"), ({"ROWS": 64, "COLUMNS": 64}, "too little RAM")],
)
def test_a_board_that_cannot_work_does_not_compile(workshop, constants, message):
    assert message in compile_sketch(workshop, **constants).stderr
