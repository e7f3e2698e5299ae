"""The tinySA and the NanoVNA."""

import re

import pytest
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from irsctl.config.attached import attached_ports
from irsctl.errors import DeviceError
from irsctl_drivers.serial_finder import PortFinder
from irsctl_sim.emulators.bench import EmulatedBench
from scripted_devices import built, on_pty

GREETING = (re.compile(rb"\r(irsctl\w{8})\r"), rb"\r\n?\r\nch> \1\r\n\1?\r\nch> ")


def step(command, reply=b""):
    return command + b"\r", command + b"\r\n" + reply + b"ch> "


def tinysa_opening(zero=b"usage: zero {level}\r\n174dBm\r\n"):
    version = step(b"version", b"tinySA4_v1.4-199\r\nHW Version:V0.4.5.1 \r\n")
    return [GREETING, version, step(b"zero", zero), step(b"status", b"Resumed\r\n"), step(b"pause")]


def nanovna_steps(rows):
    scan = step(b"scan 900000000 900000000 2 5", rows)
    opening = [step(b"version", b"1.2.00\r\n"), step(b"sweep", b"50000 900000000 101\r\n")]
    return [GREETING, *opening, scan, step(b"scan 50000 900000000 101 0"), step(b"resume")]


def measured(tmp_path, driver, steps, **keys):
    with on_pty(tmp_path, driver, *steps) as table, built("receiver", table, 9e8, **keys) as device:
        device.open()
        return device.measure()


def test_tinysa_averages_a_zero_span_as_linear_power(tmp_path):
    scan = step(b"scanraw 900000000 900000000 2", b"{x\x80\x0fx\x40\x0e}")  # -50 and -60 dBm
    reading = measured(tmp_path, "tinysa", [*tinysa_opening(), scan, step(b"resume")], points=2)
    assert reading.power_dbm == pytest.approx(-52.596, abs=0.001)


def test_tinysa_takes_the_peak_of_a_span_and_knows_old_firmware(tmp_path):
    *before, pause = tinysa_opening(zero=b"zero?\r\n")
    scan = step(b"scanraw 899500000 900500000 3", b"{x\x00\x02x\r\nx\x00\x03}")
    untold, automatic = step(b"rbw", b"usage: rbw 2..600|auto\r\n"), step(b"rbw auto")
    steps = [*before, untold, automatic, step(b"rbw 100"), pause, scan, automatic, step(b"resume")]
    reading = measured(tmp_path, "tinysa", steps, points=3, span_hz=1e6, rbw_hz=100e3)
    assert reading.power_dbm == 0x0A0D / 32 - 128


@pytest.mark.parametrize(
    ("reply", "after", "message"),
    [
        (b"frequency range is invalid\r\n", [GREETING], "frequency range is invalid"),
        (b"{x\x80\x0fx\x80\x0fx\x80\x0f}", [GREETING], "too long"),
        (b"{x\x80\x0fy\x80\x0f}", [], "damaged"),
        (b"{x\x80\x0fx\xff\x7f}", [], "cannot be a power"),
    ],
)
def test_tinysa_passes_on_no_false_scan(tmp_path, reply, after, message):
    steps = [
        *tinysa_opening(),
        step(b"scanraw 900000000 900000000 2", reply),
        *after,
        step(b"resume"),
    ]
    with pytest.raises(DeviceError, match=message):
        measured(tmp_path, "tinysa", steps, points=2)


def test_nanovna_gives_the_mean_s21_times_the_source(tmp_path):
    rows = b"900000000 0.010000000 -0.020000000 \r\n900000000 0.030000000 -0.040000000 \r\n"
    reading = measured(tmp_path, "nanovna", nanovna_steps(rows), points=2, source_dbm=-20)
    assert reading.channel == pytest.approx([0.002 - 0.003j])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (b"", "not 2 points"),
        (b"900000000 0.1 0.2 \r\n", "not 2 points"),
        (b"900000000 0.1 0.2 \r\n900000000 inf nan \r\n", "not 2 points"),
        (b"900000000 0.0 0.0 \r\n" * 2, "cannot be a channel"),
        (b"900000000 1e999 0.0 \r\n" * 2, "cannot be a channel"),
    ],
)
def test_nanovna_passes_on_no_false_scan(tmp_path, rows, message):
    with pytest.raises(DeviceError, match=message):
        measured(tmp_path, "nanovna", nanovna_steps(rows), points=2)


def test_nanovna_notices_a_frequency_that_overflows_its_firmware():
    with (
        EmulatedBench(receiver="nanovna") as sim,
        built("receiver", sim.emulators["receiver"].table, frequency_hz=5.53e9) as device,
    ):
        assert "2.7 GHz" in device.advice()[0]
        device.open()
        with pytest.raises(DeviceError, match="measured at 1235032704 Hz"):
            device.measure()


@pytest.mark.parametrize(("real", "driver"), [("tinysa", "nanovna"), ("nanovna", "tinysa")])
def test_one_is_not_taken_for_the_other(real, driver):
    with (
        EmulatedBench(receiver=real) as sim,
        built("receiver", sim.emulators["receiver"].table, driver=driver) as device,
        pytest.raises(DeviceError, match="tinySA"),
    ):
        device.open()


@pytest.mark.parametrize("driver", ["tinysa", "nanovna"])
def test_the_screen_sweeps_again_afterwards(driver):
    with EmulatedBench(receiver=driver) as sim:
        emulator = sim.emulators["receiver"]
        with built("receiver", emulator.table) as device:
            device.open()
            device.measure()
            assert emulator.model.paused
        assert not emulator.model.paused


@pytest.mark.parametrize(
    ("driver", "keys", "found"),
    [
        ("nanovna", {}, {"points": 101}),
        ("nanovna", {}, {"points": 51}),
        ("tinysa", {"rbw_hz": 10e3}, {"rbw_khz": None, "paused": False}),
        ("tinysa", {"rbw_hz": 10e3}, {"rbw_khz": 30.0, "paused": True}),
    ],
)
def test_it_is_left_as_it_was_found_even_after_a_fault(driver, keys, found):
    with EmulatedBench(receiver=driver) as sim:
        emulator = sim.emulators["receiver"]
        vars(emulator.model).update(found)
        with built("receiver", emulator.table, timeout_s=0.5, **keys) as device:
            device.open()
            device.measure()
            assert {key: getattr(emulator.model, key) for key in found} != found
            sim.fault("timeout", "receiver", count=0)
            with pytest.raises(DeviceError):
                device.measure()
            device.close()
            sim.fault("clear")
            device.open()
        assert {key: getattr(emulator.model, key) for key in found} == found


def test_a_firmware_version_is_not_taken_for_an_identity(monkeypatch, tmp_path):
    def unit(name):
        info = ListPortInfo(str(tmp_path / name), skip_link_detection=True)
        info.vid, info.pid, info.serial_number, info.product = 0x0483, 0x5740, "400", "tinySA4"
        return info

    listed = [unit("ttyACM0"), unit("ttyACM1")]
    monkeypatch.setattr(list_ports, "comports", lambda: listed)
    assert [port.usb_serial for port in attached_ports()] == [None, None]
    finder = PortFinder(listed[0].device, None, tmp_path)
    finder.remember(listed[0].device)
    unplugged = listed.pop(0)
    assert finder.locate() == unplugged.device  # and not the other unit
    with built("receiver", {"driver": "tinysa", "usb_serial": "400"}) as device:
        assert "firmware version" in device.advice()[0]


def test_a_late_scan_is_not_taken_for_the_next_even_without_reopening():
    with (
        EmulatedBench("chamber", receiver="tinysa") as sim,
        built("receiver", sim.emulators["receiver"].table, timeout_s=1) as device,
    ):
        device.open()
        sim.fault("late", "receiver", seconds=1.3)
        with pytest.raises(DeviceError, match="no reply"):
            device.measure()
        sim.rig.set_tile(0, sim.rig.world.best().states)
        assert device.measure().power_dbm == pytest.approx(sim.truth()["power_dbm"], abs=1)
