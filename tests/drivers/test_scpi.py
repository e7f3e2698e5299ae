import struct
import time
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from commands import wait_for
from irsctl.errors import DeviceError, InputError
from irsctl_drivers import scpi_replies
from irsctl_drivers.scpi_presets import PRESETS
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.emulators.catalog import RECEIVERS
from irsctl_sim.emulators.streams import PtyEmulator
from wire_kit import Scripted, block, driver, opened, running, scpi_socket


def instrument(reply):
    """It gives `reply` to every query."""
    return scpi_socket(lambda data: reply * data.count(b"?"))


@pytest.mark.parametrize(
    "reply",
    [
        b"-4.52E+01\n",
        b"-45.2,-108.2\r\n",
        b" -45.20 dBm\n",
        b"-45.2dBm, -108.2dBm/Hz\n",
        b"-45.2;1\n",
        b"-45.2 -108.2\n",
        b":CHP:POW -45.2\n",
        b'"-45.2"\n',
    ],
)
def test_the_first_number(reply):
    assert scpi_replies.first_power_dbm(reply) == -45.2


@pytest.mark.parametrize(
    "reply",
    [
        *(b"9.91E37", b"+9.91000000E+37,-60", b"9.9E37", b"-9.9E37", b"-999", b"-9.99E+02,-999"),
        *(b"", b"nan", b"-inf", b"1e999", b"-4\xb5.2", b"-4X.2", b"X45.2", b"-4.52E", b"-45.2.1"),
        *(b'-113,"Undefined header"', b"5.53E9", b"-45 dBm/Hz"),
    ],
)
def test_what_is_no_reading(reply):
    with pytest.raises(DeviceError):
        scpi_replies.first_power_dbm(reply + b"\n")


@given(st.binary(max_size=40) | st.from_regex(rb"#[0-3][0-9]{0,3}.{0,9}", fullmatch=True))
def test_any_bytes_are_numbers_or_a_device_error(reply):
    scpi_replies.is_whole(reply)
    with suppress(DeviceError):
        assert np.isfinite(scpi_replies.first_power_dbm(reply))
    with suppress(DeviceError):
        assert np.isfinite(scpi_replies.checked(scpi_replies.numbers(reply, "big"))).all()


def test_a_plain_query_is_all_that_is_sent():
    with instrument(b"-45.2,-108\n") as peer:
        with opened("receiver", peer.table, query=":READ:CHP?") as meter:
            assert meter.measure().power_dbm == -45.2
        assert peer.model.heard == b":READ:CHP?\n"


def test_a_trace_is_triggered_and_averaged_as_linear_power():
    with_line_ends = struct.unpack("<f", b"\n\n\x20\xc2")[0]
    with instrument(block([with_line_ends, -100.0])) as peer:
        with opened("receiver", peer.table, preset="rs-zero-span") as meter:
            assert meter.measure().power_dbm == pytest.approx(with_line_ends - 3.0103, abs=1e-3)
        wait_for(lambda: peer.model.heard.endswith(b"ON\n"))
        assert peer.model.heard == (
            b"FORM?\nINIT:CONT?\nINIT:CONT OFF\nINIT;*WAI\nFORM REAL,32;:TRAC:DATA? TRACE1\n"
            b"FORM ASC\nINIT:CONT ON\n"
        )


@pytest.mark.parametrize("reply", [b"1,0,0,2,5,4\n", block([1, 0, 0, 2, 5, 4], ">f4")])
@pytest.mark.parametrize(("points", "gain"), [("centre", 2j), ("mean", 2 + 2j)])
def test_a_network_analysers_points(reply, points, gain):
    keys = {"preset": "keysight-pna", "points": points, "source_dbm": -20}
    with instrument(reply) as peer, opened("receiver", peer.table, **keys) as analyser:
        assert analyser.measure().channel == pytest.approx([gain / 10])


@pytest.mark.parametrize("reply", [b"1,0,2\n", b"9.91E37,9.91E37\n", b"1,x\n", b"#10\n"])
def test_a_broken_trace_is_no_reading(reply):
    with (
        instrument(reply) as peer,
        opened("receiver", peer.table, preset="rs-znb") as analyser,
        pytest.raises(DeviceError, match="the answer to"),
    ):
        analyser.measure()


def test_the_answer_to_a_trigger_is_not_the_reading():
    with EmulatedBench(receiver="rs-marker") as sim:
        with opened("receiver", sim.emulators["receiver"].table, trigger="INIT;*OPC?") as meter:
            assert meter.measure().power_dbm < -40
        assert sim.rig.readings == 1


def test_a_serial_instrument_through_visas_own_read(tmp_path):
    with running(PtyEmulator(Scripted(lambda data: b"-45.2\r\n"), tmp_path, {})) as peer:
        table = {"driver": "scpi", "resource": f"ASRL{peer.port}::INSTR", "query": "READ?"}
        with opened("receiver", table) as meter:
            assert meter.measure().power_dbm == -45.2
            peer.arm("timeout")
        with (
            opened("receiver", table, timeout_s=0.05) as meter,
            pytest.raises(DeviceError) as error,
        ):
            meter.measure()
        assert "no reply to READ?" in str(error.value)


def test_an_absent_instrument_fails_at_open_and_a_restarted_one_costs_no_reading():
    with instrument(b"-45.2\n") as peer, opened("receiver", peer.table, query="READ?") as meter:
        meter.measure()
        peer.unplug()
        with pytest.raises(DeviceError, match="cannot connect"):
            driver("receiver", peer.table, query="READ?").open()
        peer.replug()
        assert meter.measure().power_dbm == -45.2


def test_a_clock_that_steps_back_does_not_stretch_a_timeout(monkeypatch):
    keys = {"query": "READ?", "timeout_s": 0.1}
    with instrument(b"-45") as peer, opened("receiver", peer.table, **keys) as meter:
        falling = iter(range(2_000_000_000, 0, -3600))
        monkeypatch.setattr(time, "time", lambda: next(falling))
        with pytest.raises(DeviceError, match="no reply"):
            meter.measure()


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_leaves_the_instrument_as_the_user_set_it(preset):
    assert preset in RECEIVERS
    with EmulatedBench(receiver=preset) as sim:
        emulator = sim.emulators["receiver"]
        for changes in ({}, {"continuous": False, "format": "REAL,64", "single": True}):
            vars(emulator.model).update(changes)
            found, sim.rig.readings = settings_of(emulator.model), 0
            with opened("receiver", emulator.table) as meter:
                meter.measure()
            wait_for(lambda found=found: settings_of(emulator.model) == found)
            assert sim.rig.readings == 1


def settings_of(model):
    keys = ("continuous", "format", "trigger_source", "tuned", "single", "running")
    return [getattr(model, key, None) for key in keys]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"preset": "rs-markr"}, "Did you mean 'rs-marker'"),
        ({}, "'query' is missing"),
        ({"query": "READ?", "resource": "192.0.2.7:5025"}, "a VISA resource looks like"),
    ],
)
def test_mistakes_in_the_table(keys, message):
    with pytest.raises(InputError, match=message):
        driver("receiver", {"driver": "scpi", "resource": "GPIB::1"}, **keys)
