"""Receivers that keep their trace, and those that change their frequency."""

import json

import numpy as np
import pytest

from commands import wait_for
from irsctl.errors import DeviceError, InputError
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.emulators.rep import RepEmulator
from irsctl_sim.worlds.geometric import Conditions
from irsctl_sim.worlds.kinds import CARRIER_HZ, random_bench, wideband_bench
from irsctl_sim.worlds.room import Band
from wire_kit import Scripted, driver, opened, running, scpi_socket

TRACING = [
    *("rs-trace", "rs-zero-span", "keysight-trace", "rs-znb", "keysight-pna", "copper-mountain"),
    *("librevna", "tinysa", "nanovna", "gnuradio", "python", "zmq"),
]
QUIET = Conditions(direct_db=0, direct_lead_ns=30, floor_db=-90, jitter_db=0, dispersive=True)


@pytest.fixture(scope="module")
def world():
    return random_bench(QUIET, 3, band=Band.around(CARRIER_HZ, 100e6, 21))


@pytest.mark.parametrize("receiver", TRACING)
def test_a_trace_is_the_worlds_at_each_frequency(world, receiver):
    with (
        EmulatedBench(world=world, receiver=receiver) as sim,
        opened("receiver", sim.emulators["receiver"].table) as device,
    ):
        assert device.describe().frequencies_hz == pytest.approx(world.frequencies_hz, abs=1)
        best = world.best()
        sim.rig.set_tile(0, best.states)
        truth_mw = world.mean_powers_mw(best)
        assert np.ptp(10 * np.log10(truth_mw)) > 3
        assert best.spectrum_mw(device.measure()) == pytest.approx(truth_mw, rel=0.02)
        if receiver != "tinysa":  # whose scan is cut short, which takes its timeout to tell
            sim.fault("invalid", "receiver", count=0)
            with pytest.raises(DeviceError):
                device.measure()


def test_without_the_key_a_trace_is_still_one_power(world):
    with EmulatedBench(world=world, receiver="rs-zero-span") as sim:
        table = {k: v for k, v in sim.emulators["receiver"].table.items() if k != "band"}
        with opened("receiver", table) as device:
            assert device.describe().frequencies_hz == ()
            assert device.measure().power_dbm == pytest.approx(sim.truth()["power_dbm"], abs=0.1)


def test_the_emulated_boards_states_change_with_frequency():
    world, edges_hz = wideband_bench(0), np.array([5.45e9, 5.6e9])
    off, on = (world.board.reflections(np.full(256, bit), edges_hz) for bit in (0, 1))
    alive = world.board.alive
    apart_deg = np.angle((on / np.where(alive, off, 1))[:, alive].mean(axis=1), deg=True) % 360
    # The published table has 15° + 131° and 5° − 154°.
    assert np.diff(apart_deg) == pytest.approx(211 - 146, abs=1)


@pytest.mark.parametrize(
    ("replies", "keys", "message"),
    [
        ([b"-50,-51\n", b"-50,-51,-52\n"], {"start_hz": 5e9, "stop_hz": 6e9}, "changed its length"),
        ([b"-50,-51\n", b"5.53e9\n", b"5.53e9\n"], {}, "zero span is no band"),
        ([b"-50,-51\n", b"0,1e-3\n"], {"frequency_query": "X?"}, "must be in hertz"),
        ([b"-50,-51\n", b"1e9\n"], {"frequency_query": "X?"}, "1 frequencies, not 2.* `start_hz`"),
        ([b"[1e9,1,0],[2e9,1,0]\n", b"[1e9,1,0],[3e9,1,0]\n"], {"reply": "complex"}, "changed"),
    ],
)
def test_a_sweep_that_is_no_steady_band(replies, keys, message):
    script, keys = iter(replies), {"query": "TRAC?", "reply": "trace", "band": True} | keys
    with (
        scpi_socket(lambda data: next(script)) as peer,
        pytest.raises(DeviceError, match=message),
        opened("receiver", peer.table, **keys) as device,
    ):
        device.measure()


def zmq_peer(replies):
    def answer(data):
        request = json.loads(data)
        replies.setdefault("heard", []).append(request)
        return json.dumps({"id": request["id"], **replies.get(request["op"], {})}).encode()

    return running(RepEmulator(Scripted(answer), {"driver": "zmq"}))


def test_a_zmq_trace_in_the_order_of_an_fft_is_sorted_and_must_keep_its_length():
    band = {"observation": "coherent", "frequencies_hz": [2e9, 3e9, 1e9]}
    replies = {"describe": band, "measure": {"channels": [[[2, 0]], [[3, 0]], [[1, 0]]]}}
    with zmq_peer(replies) as peer, opened("receiver", peer.table) as device:
        assert device.describe().frequencies_hz == (1e9, 2e9, 3e9)
        assert device.measure().channels.tolist() == [[1], [2], [3]]
        replies["measure"]["channels"].pop()
        with pytest.raises(DeviceError, match="changed its length"):
            device.measure()


def test_a_zmq_receiver_that_restarts_on_another_band_is_noticed():
    band = {"observation": "power", "frequencies_hz": [1e9, 2e9]}
    replies = {"describe": band, "measure": {"spectrum_dbm": [-50, -60]}}
    with zmq_peer(replies) as peer, opened("receiver", peer.table, timeout_s=0.5) as device:
        peer.unplug()
        band["frequencies_hz"] = [3e9, 4e9]
        peer.replug()
        for _ in range(2):  # the first request may be lost with the old connection
            with pytest.raises(DeviceError):
                device.measure()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"driver": "tinysa", "band": True}, "needs 'span_hz'"),
        ({"driver": "nanovna", "span_hz": 1e6}, "go together"),
        ({"driver": "nanovna", "band": True, "span_hz": 2e10}, "does not fit"),
        ({"driver": "gnuradio", "endpoint": "tcp://h:1", "points": 8}, "need band = true"),
        ({"driver": "gnuradio", "endpoint": "tcp://h:1", "band": True}, "'sample_rate_hz'"),
        ({"driver": "python", "function": "m:f", "frequencies_hz": [5.5, 5.6]}, "in hertz"),
    ],
)
def test_mistakes_in_a_band(table, message):
    with pytest.raises(InputError, match=message):
        driver("receiver", table)


@pytest.mark.parametrize("receiver", ["rs-znb", "copper-mountain", "nanovna"])
def test_a_network_analyser_is_tuned_until_it_is_closed(world, receiver):
    at_carrier = random_bench(QUIET, 3)
    with EmulatedBench(world=at_carrier, receiver=receiver) as sim:
        emulator, blank = sim.emulators["receiver"], sim.rig.probe
        truth_mw = world.mean_powers_mw(blank)
        with opened("receiver", emulator.table) as device:
            device.tune(world.frequencies_hz[0])
            assert blank.power_mw(device.measure()) == pytest.approx(truth_mw[0], rel=0.02)
            device.close()
            wait_for(lambda: getattr(emulator.model, "centre_hz", CARRIER_HZ) == CARRIER_HZ)
            device.open()
            assert blank.power_mw(device.measure()) == pytest.approx(truth_mw[10], rel=0.02)
            with pytest.raises(DeviceError, match=r"it went to|beyond its range"):
                device.tune(50e9)
                device.measure()


def test_a_zmq_receiver_is_tuned_back_and_an_analyser_needs_its_key():
    replies = {"describe": {"observation": "power"}}
    with zmq_peer(replies) as peer, opened("receiver", peer.table) as device:
        device.tune(5.6e9)
    assert [request["frequency_hz"] for request in replies["heard"][1:]] == [5.6e9, CARRIER_HZ]
    with pytest.raises(InputError, match="tune = "):
        driver("receiver", {"driver": "scpi", "resource": "GPIB::1", "query": "P?"}).tune(5.6e9)
