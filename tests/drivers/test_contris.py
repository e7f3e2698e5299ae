import json
import socket
from contextlib import contextmanager

import numpy as np
import pytest

import wire_kit
from commands import wait_for
from irsctl.config.bench import load_bench
from irsctl.control.bench import Bench
from irsctl.errors import DeviceError
from irsctl_sim.emulators.base import Site
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.emulators.contris import NodeEmulator, NodeModel
from scripted_devices import built


class ScriptedNode(NodeModel):
    """Registers as any node does, and answers each other message with the next of `replies`."""

    def __init__(self, component, *replies):
        super().__init__(None, component)
        self.replies, self.heard = list(replies), []

    def receive(self, data):
        if json.loads(data)["action"] == "new-ack":
            yield from super().receive(data)
        else:
            self.heard.append(json.loads(data))
            yield self.replies.pop(0)


@contextmanager
def running(model, shared=None):
    with wire_kit.running(NodeEmulator(model, Site(None, 0, None, shared or {}))) as emulator:
        yield emulator.table


def ack(data):
    return b'{"action": "measure-ack", "data": %s, "_id": "1", "component": "rx", "id": "0"}' % data


def test_surface_transcript():
    reply = b'{"action": "configure-ack", "_id": "1", "component": "ris", "id": "0"}'
    node = ScriptedNode("ris", reply)
    with running(node) as table, built("surface", table, node=0) as surface:
        surface.open()
        surface.apply(np.eye(1, 256, dtype=np.uint8)[0])
    data = {"pattern_index": 1, "pattern_hex": "0x8" + "0" * 63}
    assert node.heard == [{"component": "ris", "id": "0", "action": "configure", "data": data}]


def test_receiver_transcript():
    strangers = b"\n".join([b"\xff", b"[]", b"{}", ack(b"[0]").replace(b'"0"', b'"1"'), b""])
    node = ScriptedNode("rx", strangers + ack(b"[-50, -60.0]"))
    with running(node) as table, built("receiver", table, repeats=2, offset_db=-10) as receiver:
        receiver.open()
        assert receiver.measure().power_dbm == pytest.approx(-62.596, abs=0.001)
    assert node.heard == [{"component": "rx", "id": "0", "action": "measure", "data": {}}]
    assert node.setup == {
        "frequency_hz": 5.53e9,
        "samp_rate": 500e3,
        "gain_db": 40,
        "buffer_size": 40_000,
        "repeats": 2,
    }


def test_what_is_no_list_of_powers_is_no_reading():
    bad = [b"[-50, -Infinity]", b"[NaN]", b"[]", b"null", b'["-50"]', b"[true]", b"[%d]" % 10**400]
    with running(ScriptedNode("rx", *map(ack, bad))) as table, built("receiver", table) as receiver:
        receiver.open()
        for _ in bad:
            with pytest.raises(DeviceError, match="the reading was"):
                receiver.measure()


def test_a_failed_radio_restarts_all_nodes_and_the_bench_goes_on():
    with (
        EmulatedBench("wall", surface="contris", receiver="contris") as sim,
        Bench(load_bench(sim.path)) as bench,
    ):
        sim.fault("invalid")
        with pytest.raises(DeviceError, match="radio of rx node 0 failed"):
            bench.measure()
        wait_for(lambda: all(node.model.starts == 2 for node in sim.emulators.values()))
        reading = bench.take(sim.rig.world.best())
        assert reading.power_dbm == pytest.approx(sim.truth()["best_power_dbm"], abs=1)


def test_nodes_of_an_earlier_centre_are_adopted_without_a_restart():
    with EmulatedBench(surface="contris", receiver="contris") as sim:
        for _ in range(2):
            with Bench(load_bench(sim.path)) as bench:
                bench.measure()
        assert [node.model.starts for node in sim.emulators.values()] == [1, 1]


@pytest.mark.parametrize("reopen", [False, True])
def test_a_late_reading_is_not_taken_for_the_next(reopen):
    with (
        EmulatedBench("chamber", receiver="contris") as sim,
        built("receiver", sim.emulators["receiver"].table, timeout_s=0.4) as receiver,
    ):
        receiver.open()
        sim.fault("late", "receiver", seconds=1)
        with pytest.raises(DeviceError, match="no answer from rx node 0"):
            receiver.measure()
        if reopen:
            receiver.close()
            receiver.open()
        sim.rig.set_tile(0, sim.rig.world.best().states)
        assert receiver.measure().power_dbm == pytest.approx(sim.truth()["power_dbm"], abs=1)


def test_the_generator_transmits_only_when_asked():
    generator = NodeModel(None, "generator")
    with running(ScriptedNode("rx")) as table:
        ports = {key: table[key] for key in ("publish_port", "pull_port")}
        with running(generator, {"contris": ports}):
            with built("receiver", table) as receiver:
                receiver.open()
            assert generator.setup == {}
            with built("receiver", table, generator_dbm=-20) as receiver:
                receiver.open()
    wanted = {"frequency_hz": 5.53e9, "transmit_power_dbm": -20, "transmission_enabled": True}
    assert generator.setup == wanted


def test_a_missing_node_and_a_taken_port_are_named():
    with running(ScriptedNode("ris")) as table:
        with (
            built("surface", table, node="7", start_s=0.1) as surface,
            pytest.raises(DeviceError, match="ris node 7 did not register"),
        ):
            surface.open()
        with (
            socket.create_server(("127.0.0.1", 0)) as other,
            built("surface", table, pull_port=other.getsockname()[1]) as surface,
            pytest.raises(DeviceError, match="no other centre"),
        ):
            surface.open()
