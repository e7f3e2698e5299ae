import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irsctl.errors import DeviceError
from irsctl_drivers.gnuradio.codec import item_powers
from irsctl_sim.emulators.bench import EmulatedBench
from scripted_devices import built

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
