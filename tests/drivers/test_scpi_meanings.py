"""A reading is what the instrument meant, or a message shows the bytes and names the key."""

import os
import termios
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from commands import run, run_json, wait_for
from irsctl.errors import DeviceError, InputError
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.emulators.streams import PtyEmulator
from wire_kit import Scripted, block, driver, opened, running, scpi_socket

S21 = np.array([0.0031 - 0.0042j, 0.0029 - 0.0044j, 0.0027 - 0.0046j])
PAIRS = S21.view(float)
WITH_A_LINE_END = np.frombuffer(b"\n\r\x20\xc2\x00\x00\x20\xc2", "<f4")


@pytest.fixture(params=["socket", "serial"])
def meter(request, tmp_path):
    """Makes an instrument from a function that answers its bytes, and yields it with its table."""

    @contextmanager
    def start(answer):
        with (scpi_socket if request.param == "socket" else serial(tmp_path))(answer) as peer:
            yield peer

    return start


def serial(folder):
    @contextmanager
    def start(answer):
        with running(PtyEmulator(Scripted(answer), folder, {})) as peer:
            peer.table = {"driver": "scpi", "resource": f"ASRL{peer.port}::INSTR"}
            yield peer

    return start


def always(reply):
    return lambda data: reply if b"?" in data else b""


def read(reply, start=scpi_socket, /, **keys):
    """Twice, so that what the first reply leaves behind would show."""
    with (
        start(always(reply)) as peer,
        opened("receiver", peer.table | {"query": "READ?"}, **keys) as it,
    ):
        it.measure()
        return it.measure()


@pytest.mark.parametrize(
    ("reply", "keys"),
    [
        (b"1.905461E-09\n", {"unit": "w"}),
        (b"1.905461E-06\n", {"unit": "mW"}),
        (b"49.7897\n", {"unit": "dbuv"}),
        (b"1.905461E-09 W\n", {}),
        (b"1.905461nW\n", {"unit": "dbm"}),
        (b"49.7897 dB\xb5V\n", {}),
        (b"49.7897 dB\xc2\xb5V\n", {}),
        (b"308.66 uV\n", {}),
        (b"-87.2 dBW\n", {}),
        (b"-57.2 dBm\n", {"unit": "w"}),
        (b"1;-57.2\n", {"query": "*OPC?;FETC?"}),
        (b"+1\n-57.2\n", {"query": "INIT;*opc?;:FETC?"}),
        (b"-57.2;1\n", {"query": "FETC?;*OPC?"}),
        (b"#9000000014 -5.720000e+01\n", {}),
        (b"#9000000029 -5.720000e+01, -5.720000e+01\n", {"reply": "trace"}),
        (b"#0-57.2\n", {}),
        (b"0,-57.2\n", {"field": 2}),
        (b"5.53E9,-57.2 dBm\n", {"field": 2}),
        (block([0, -57.2]), {"field": 2}),
        (b"-57,2\n", {"decimal": "comma"}),
        (b"-5,72E+01;-5,72E+01\n", {"decimal": "comma", "reply": "trace"}),
        (b"-57.2 dBm, -57.2 dBm\n", {"reply": "trace"}),
        (b"READ?\r\n-57.2\r\n", {}),
        (block([-57.2]), {}),
        (block([-57.2] * 3, ">f8"), {"reply": "trace", "float_bits": 64, "byte_order": "big"}),
        (block([1.905461e-9] * 3), {"reply": "trace", "unit": "w"}),
        (b"1;" + block([-57.2] * 3), {"reply": "trace", "query": "*OPC?;TRAC?"}),
    ],
)
def test_ways_to_say_one_power(reply, keys):
    assert read(reply, **keys).power_dbm == pytest.approx(-57.2, abs=1e-3)


@pytest.mark.parametrize(
    ("reply", "keys", "key"),
    [
        (b"1.905461E-09\n", {}, "`unit`"),
        (b"-2.1E-12\n", {}, "`unit`"),
        (b"49.7897\n", {}, "`unit`"),
        (b"-57.2\n", {"unit": "w"}, "`unit`"),
        (b"1.9E-09,1.8E-09\n", {"reply": "trace"}, "`unit`"),
        (b"1;-57.2\n", {}, "*OPC?"),
        (b"1\n", {}, "*OPC?"),
        (b"1\n", {"unit": "w"}, "*OPC?"),
        (b"1\n", {"unit": "dbm", "query": "READ?;*OPC?"}, "*OPC?"),
        (b"0,-57.2\n", {}, "`field`"),
        (b"ERROR: -113\n", {}, "not a power"),
        (b"-113, Undefined header\n", {}, "not a power"),
        (b"-57,2\n", {}, "`decimal`"),
        (b"-5,72E+01\n", {}, "`decimal`"),
        (b"-57.2", {"timeout_s": 0.2}, "reply_end"),
        (b"-47.1,0,-47.3,0\n", {"reply": "complex"}, "SDAT"),
        (block(PAIRS, "<f8"), {"reply": "complex"}, "float_bits = 64"),
        (block(PAIRS.astype("f4"), "<f8"), {"reply": "complex"}, "float_bits = 64"),
        (block([0.5, 0.25], "<f8"), {"reply": "complex"}, "float_bits = 64"),
        (block(PAIRS, ">f4"), {"reply": "complex"}, 'byte_order = "big"'),
        (block(PAIRS, ">f8"), {"reply": "complex", "float_bits": 64}, 'byte_order = "big"'),
        (block([-57.25, -57.5], "<f8"), {"reply": "trace"}, "float_bits = 64"),
        (block([-57200, -57300], "<i4"), {"reply": "trace"}, "FORMat"),
    ],
)
def test_a_doubtful_reply_is_shown_with_the_key_to_set(reply, keys, key):
    with pytest.raises(DeviceError) as error:
        read(reply, **keys)
    assert key in str(error.value) and repr(reply[:5])[2:-1] in str(error.value)


@pytest.mark.parametrize(
    ("reply", "keys", "power_dbm"),
    [
        (b"-121.4\n", {}, -121.4),
        (b"3.5\n", {}, 3.5),
        (b"#0-50\n", {}, -50),
        (b"#14 -50\n", {}, -50),
        (b"-57,0\n", {}, -57),
        (b"-57,-120\n", {}, -57),
        (b"41.5\n", {"unit": "dbm"}, 41.5),
        (b"1.0E-3\n", {"unit": "w"}, 0),
        (b"0.002 dBm\n", {}, 0.002),
    ],
)
def test_an_unusual_level_is_still_a_level(reply, keys, power_dbm):
    assert read(reply, **keys).power_dbm == pytest.approx(power_dbm)


@pytest.mark.parametrize(
    ("reply", "keys"),
    [
        (b"-40.005\r", {}),
        (b"-40.005\n\0", {}),
        (b"-40.005", {"reply_end": "silence"}),
        (b"#0" + WITH_A_LINE_END.tobytes() + b"\n", {"reply": "trace"}),
        (block(WITH_A_LINE_END)[:-1], {"reply": "trace"}),
    ],
)
def test_line_ends_on_either_wire(meter, reply, keys):
    assert read(reply, meter, **keys).power_dbm == pytest.approx(-40.005, abs=0.01)


def test_a_wide_block_is_read_once_its_keys_are_set():
    keys = {"reply": "complex", "float_bits": 64, "byte_order": "big"}
    assert read(block(PAIRS, ">f8"), **keys).channel == pytest.approx(S21[1:2])


def test_a_query_in_the_setup_is_awaited(meter):
    def answer(data):
        return b"".join(b"1\n" if b"*OPC?" in line else b"-57.2\n" for line in data.splitlines())

    with (
        meter(answer) as peer,
        opened("receiver", peer.table, query="READ?", setup=["*OPC?"]) as it,
    ):
        assert it.measure().power_dbm == -57.2


def test_the_settings_of_a_serial_line_reach_the_port(tmp_path):
    keys = {"query": "P?", "baud": 115_200, "stop_bits": 2, "line_end": "\r"}
    with serial(tmp_path)(always(b"-57.2\r")) as peer, opened("receiver", peer.table, **keys) as it:
        assert it.measure().power_dbm == -57.2 and peer.model.heard == b"P?\r"
        port = os.open(peer.port, os.O_RDONLY | os.O_NOCTTY)
        _, _, control, _, _, speed, _ = termios.tcgetattr(port)
        os.close(port)
    assert speed == termios.B115200 and control & termios.CSTOPB


@pytest.mark.parametrize("late_s", [0.45, 0.75, None])
@pytest.mark.parametrize("reopen", [False, True])
def test_a_late_reply_on_a_serial_line_is_never_the_next_reading(tmp_path, late_s, reopen):
    """The reply comes while the link waits for it, or after its next query, or never."""
    level = {"dbm": -50}

    def answer(data):
        reply = b"%d\n" % level["dbm"]
        time.sleep(0.01)  # a sweep, so that two replies never come as one
        return reply

    with (
        serial(tmp_path)(answer) as peer,
        opened("receiver", peer.table, query="READ?", timeout_s=0.3) as it,
    ):
        it.measure()
        peer.arm("late", seconds=late_s) if late_s else peer.arm("timeout")
        with pytest.raises(DeviceError, match="no reply"):
            it.measure()
        if reopen:
            it.close()
            it.open()
        for level["dbm"] in (-60, -61, -62):
            assert wait_for(lambda: power_or_none(it)) == level["dbm"]


def power_or_none(meter):
    """The short timeouts can also trip on a busy machine."""
    with suppress(DeviceError):
        return meter.measure().power_dbm


def test_a_reply_that_an_earlier_process_was_owed_is_not_a_reading(tmp_path):
    replies = iter([b"-11\n-50\n", b"-50\n", b"-60\n"])
    with (
        serial(tmp_path)(lambda data: next(replies)) as peer,
        opened("receiver", peer.table, query="READ?", timeout_s=0.3) as it,
    ):
        assert [it.measure().power_dbm for _ in range(2)] == [-50, -60]


def test_check_fails_on_watts_until_the_unit_is_given(tmp_path):
    def watts(data):
        return b"%.6E\n" % 10 ** (sim.rig.power_dbm() / 10 - 3)

    with EmulatedBench("chamber") as sim, scpi_socket(watts) as peer:
        done = run("check", sim.write_config(tmp_path / "b.toml", receiver=peer.table), status=1)
        assert "`unit`" in done.stdout + done.stderr
        path = sim.write_config(tmp_path / "b.toml", receiver=peer.table | {"unit": "w"})
        power_dbm = run_json("optimize", path, "--probes", 24)["power_dbm"]
        assert power_dbm == pytest.approx(sim.truth()["power_dbm"], abs=1)


def test_an_rsa5000_is_pointed_to_its_own_preset():
    with EmulatedBench(receiver="rigol-adjacent-channel") as sim:
        keys = {"preset": "rigol-channel-power", "timeout_s": 0.2}
        with (
            opened("receiver", sim.emulators["receiver"].table, **keys) as it,
            pytest.raises(DeviceError, match="rigol-adjacent-channel"),
        ):
            it.measure()


def test_settings_are_put_back_after_a_timeout_too():
    with EmulatedBench(receiver="rs-zero-span") as sim:
        emulator = sim.emulators["receiver"]
        with opened("receiver", emulator.table, timeout_s=0.5) as it:
            sim.fault("timeout")
            with pytest.raises(DeviceError, match="no reply"):
                it.measure()
            assert emulator.model.format == "REAL,32"
        wait_for(lambda: emulator.model.format == "ASC,0" and emulator.model.continuous)


def test_an_instrument_that_tells_no_setting_gets_the_usual_ones_back():
    with scpi_socket(lambda data: block([-57.2]) * data.count(b"TRACE1")) as peer:
        with opened("receiver", peer.table, preset="rs-zero-span", timeout_s=0.2) as it:
            assert it.measure().power_dbm == pytest.approx(-57.2)
        wait_for(lambda: peer.model.heard.endswith(b"FORM ASC\nINIT:CONT ON\n"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"baud": 115_200}, "'baud' is for a serial resource"),
        ({"band": True}, "'band' needs a trace"),
        ({"unit": "watt"}, "'unit' cannot be 'watt'"),
        ({"unit": "w", "reply": "complex"}, "'unit' is for powers"),
        ({"start_hz": 1e9, "stop_hz": 2e9}, "band = true"),
    ],
)
def test_keys_that_would_be_ignored_are_mistakes(keys, message):
    with pytest.raises(InputError, match=message):
        driver("receiver", {"driver": "scpi", "resource": "GPIB::1", "query": "READ?"}, **keys)
