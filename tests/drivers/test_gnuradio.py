import struct
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irsctl.core.units import to_db
from irsctl.errors import DeviceError
from irsctl_drivers.gnuradio.codec import item_powers
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.emulators.gnuradio import SinkEmulator
from scripted_devices import built
from wire_kit import Scripted, opened, running

ITEMS = struct.pack("<4f", 3, 4, 0, 1)
NO_TAGS = bytes.fromhex("f05f 01 0010000000000000 0000000000000000")
# An offset, the symbol "rx", a tuple of a uint64 and a double, and false: as GNU Radio writes them.
ONE_TAG = NO_TAGS[:11] + bytes.fromhex(
    "0100000000000000 0010000000000000 0200027278"
    "0c00000002 0b0000000000000001 043fe0000000000000 01"
)


@pytest.mark.parametrize("header", [b"", NO_TAGS, ONE_TAG])
def test_items_are_found_behind_any_header(header):
    assert item_powers(header + ITEMS, "complex").tolist() == [25, 1]
    assert item_powers(header + ITEMS, "float").tolist() == [3, 4, 0, 1]


@pytest.mark.parametrize(
    ("message", "item", "complaint"),
    [
        (ITEMS[:-4], "complex", "whole number"),
        (ONE_TAG[:-3], "complex", "tag header"),
        (ONE_TAG[:-1] + b"\x63" + ITEMS, "complex", "unknown type"),
        (NO_TAGS[:11] + b"\xff" * 8 + ITEMS, "complex", "tag header"),
        (struct.pack("<2f", 1, np.nan), "complex", "not finite"),
        (struct.pack("<f", -40), "float", "linear power"),
    ],
)
def test_a_message_that_is_no_stream_is_refused(message, item, complaint):
    with pytest.raises(DeviceError, match=complaint):
        item_powers(message, item)


@given(st.integers(0, len(ONE_TAG)), st.binary(max_size=60))
def test_any_bytes_give_powers_or_a_device_error(cut, rest):
    try:
        powers = item_powers(ONE_TAG[:cut] + rest, "complex")
    except DeviceError:
        return
    assert np.isfinite(powers).all()


@pytest.mark.parametrize("emulator", ["gnuradio", "gnuradio-push-tags"])
@pytest.mark.parametrize(("guard_s", "fresh"), [(0.01, True), (0, False)])
def test_the_guard_drops_the_samples_of_the_old_pattern(emulator, guard_s, fresh):
    with EmulatedBench("chamber", receiver=emulator) as sim:
        table = sim.emulators["receiver"].table
        with built("receiver", table, guard_s=guard_s, offset_db=7) as receiver:
            receiver.open()
            sim.fault("unplug", "receiver")  # so that the flowgraph stands still for certain
            sim.rig.set_tile(0, sim.rig.world.best().states)
            sim.fault("replug", "receiver")
            error_db = receiver.measure().power_dbm - 7 - sim.truth()["power_dbm"]
    assert (abs(error_db) < 1) == fresh


def test_a_slow_stream_is_told_from_none():
    with EmulatedBench(receiver="gnuradio") as sim:
        table = sim.emulators["receiver"].table
        with built("receiver", table, samples=10**8, timeout_s=1) as receiver:
            receiver.open()
            with pytest.raises(DeviceError, match="of 100000000 samples came"):
                receiver.measure()


@contextmanager
def streaming(items):
    """The table of a sink that sends these items over and over."""
    with running(SinkEmulator(Scripted(lambda _: items.tobytes()), "pub")) as sink:
        yield sink.table


NOISE = np.random.default_rng(0).normal(size=(1024, 2)).view(complex).ravel()
LEVEL_DB = {
    "linear power": (1e-5 * abs(NOISE) ** 2 / np.mean(abs(NOISE) ** 2), "float", -50),
    "a smoothed power": (np.linspace(0.99e-5, 1.01e-5, 64), "float", -50),
    "decibels": (np.full(2, -50.0), "db", -50),
    "decibels above 0": (20 + 0.01 * NOISE.real, "db", 20),
}


@pytest.mark.parametrize("stream", LEVEL_DB)
def test_a_stream_of_floats_needs_its_item(stream):
    values, item, level_db = LEVEL_DB[stream]
    with streaming(values.astype("<f4")) as table:
        with (
            pytest.raises(DeviceError, match="Set `item`"),
            opened("receiver", table, samples=16) as sdr,
        ):
            sdr.measure()
        with opened("receiver", table, item=item, samples=16) as sdr:
            assert sdr.measure().power_dbm == pytest.approx(level_db, abs=0.01)


@pytest.mark.parametrize(
    "samples",
    [
        NOISE,
        np.full(64, 0.3 + 0.1j),  # a tone on a shared clock
        0.3 + 0.2j + 0.01 * NOISE,
        0.004 * (1 + 1j + NOISE),  # an RTL-SDR's offset, which is alike in both parts
        500 * NOISE,
    ],
)
def test_complex_samples_are_not_taken_for_floats(samples):
    with streaming(samples.astype("<c8")) as table, opened("receiver", table, samples=64) as sdr:
        assert sdr.measure().power_dbm == pytest.approx(to_db(np.mean(abs(samples) ** 2)), abs=1e-3)


def test_a_band_from_samples_holds_each_tone_in_its_part():
    time_s = np.arange(4096) / 1e6
    samples = 0.1 * np.exp(2j * np.pi * -290e3 * time_s) + 0.01 * np.exp(2j * np.pi * 20e3 * time_s)
    keys = {"band": True, "sample_rate_hz": 1e6, "span_hz": 600e3, "points": 3}
    with streaming(samples.astype("<c8")) as table, opened("receiver", table, **keys) as sdr:
        assert np.subtract(sdr.describe().frequencies_hz, 5.53e9).tolist() == [-3e5, 0, 3e5]
        low, middle, high = sdr.measure().spectrum_dbm
    assert (low, middle) == pytest.approx((-20, -40), abs=0.05) and high < -60


def test_a_band_from_the_vectors_of_a_flowgraphs_own_fft():
    keys = {"band": True, "sample_rate_hz": 4e6, "item": "db", "samples": 8}
    with streaming(np.array([-50, -60, -70, -80] * 2, "<f4")) as table:
        with opened("receiver", table, points=4, **keys) as sdr:
            assert np.subtract(sdr.describe().frequencies_hz, 5.53e9).tolist() == [
                -2e6,
                -1e6,
                0,
                1e6,
            ]
            assert sdr.measure().spectrum_dbm == pytest.approx([-50, -60, -70, -80])
        with (
            opened("receiver", table, points=3, **keys) as sdr,
            pytest.raises(DeviceError, match="Vec Length"),
        ):
            sdr.measure()
