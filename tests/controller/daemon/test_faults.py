"""Each fault reaches a whole daemon through real ptys and sockets."""

import itertools
import resource
import sys

import pytest

from commands import wait_for
from daemons import (
    FULL_SEARCH,
    LEFT_HALF,
    SteppedClock,
    assert_every_reading_is_true,
    board,
    event_kinds,
    more_readings,
    quiet_bench,
    running,
    serving,
    write_bench,
)
from irsctl.client import DaemonError
from irsctl.daemon.history import History
from irsctl_sim.worlds.kinds import opensourceris_wall

IMPATIENT = {"surface": {"timeout_s": 0.1}, "receiver": {"timeout_s": 0.2}}
ZMQ = {"surface": "zmq", "receiver": "zmq"}


@pytest.mark.parametrize(
    ("devices", "device", "fault", "options"),
    [
        ({}, "surface 1", "unplug", {}),
        ({}, "surface 1", "damaged", {"count": 0}),
        ({}, "surface 1", "partial", {"count": 0}),
        ({}, "surface 1", "late", {"count": 0, "seconds": 0.6}),
        ({}, "receiver", "unplug", {}),
        ({}, "receiver", "timeout", {"count": 0}),
        ({}, "receiver", "invalid", {"count": 0}),
        ({}, "receiver", "damaged", {"count": 0}),
        ({}, "receiver", "partial", {"count": 0}),
        ({}, "receiver", "late", {"count": 0, "seconds": 0.4}),
        (ZMQ, "surface 1", "unplug", {}),
        (ZMQ, "receiver", "unplug", {}),
        (ZMQ, "receiver", "late", {"count": 0, "seconds": 0.4}),
    ],
)
def test_a_lasting_fault_degrades_and_then_passes(tmp_path, devices, device, fault, options):
    with (
        quiet_bench(**devices) as sim,
        running(write_bench(sim, tmp_path, **IMPATIENT)) as (daemon, client),
    ):
        answer = client.wait_for("tracking").states
        sim.fault(fault, device, **options)
        wait_for(lambda: device in (client.status().reason or ""))
        assert client.status().state == "degraded"

        sim.fault("clear")
        more_readings(client)
        assert client.wait_for("tracking").states == answer
        wait_for(lambda: board(sim) == answer)
        wait_for(lambda: all(health.ok for health in client.status().devices))
        assert event_kinds(daemon).count("acquired") == 1
        assert "recovered" in event_kinds(daemon)
    assert_every_reading_is_true(sim, tmp_path)


def test_a_board_that_returns_under_another_name_gets_its_pattern_back(sim, tmp_path):
    with running(write_bench(sim, tmp_path)) as (_, client):
        answer = client.wait_for("tracking").states
        sim.fault("unplug")
        sim.fault("power-cycle")
        client.wait_for("degraded")
        sim.fault("replug", rename=True)
        wait_for(lambda: board(sim) == answer)
        client.wait_for("tracking")


def test_a_power_cycle_is_noticed_and_mended_also_during_a_hold(sim, tmp_path):
    with running(write_bench(sim, tmp_path)) as (_, client):
        answer = client.wait_for("tracking").states
        events = client.events()
        sim.fault("power-cycle")
        assert "lost its pattern" in next(e for e in events if e.kind == "degraded").message
        next(event for event in events if event.kind == "recovered")
        assert board(sim) == answer

        client.set(LEFT_HALF)
        sim.fault("power-cycle")
        wait_for(lambda: board(sim) == LEFT_HALF)
        client.wait_for("held")
    assert_every_reading_is_true(sim, tmp_path)


def test_no_fault_in_the_middle_of_a_probe_gets_a_reading_through(sim, tmp_path):
    measure, calls = sim.rig.measure, itertools.count(1)
    faults = [
        ("power-cycle", "surface 1", {}),
        ("garbled", "surface 1", {}),
        ("damaged", "surface 1", {}),
        ("partial", "surface 1", {}),
        ("late", "surface 1", {"seconds": 0.15}),
        ("late", "receiver", {"seconds": 0.3}),
        ("invalid", "receiver", {}),
        ("partial", "receiver", {}),
    ]

    def sabotaged(*arguments):
        if next(calls) % 3 == 0 and faults:
            kind, device, options = faults.pop()
            sim.fault(kind, device, **options)
        return measure(*arguments)

    sim.rig.measure = sabotaged
    with running(write_bench(sim, tmp_path, control=FULL_SEARCH, **IMPATIENT)) as (_, client):
        client.wait_for("tracking")
    assert not faults
    assert sim.truth()["loss_db"] < 3
    assert_every_reading_is_true(sim, tmp_path)


def test_a_board_without_read_back_has_its_pattern_rewritten(sim, tmp_path):
    with running(write_bench(sim, tmp_path, surface={"read_back": False})) as (_, client):
        answer = client.wait_for("tracking").states
        client.hold()
        sim.rig.set_tile(0, None)
        wait_for(lambda: board(sim) == answer)


@pytest.mark.parametrize("device", ["surface 1", "receiver", "transmitter"])
def test_a_zmq_peer_that_restarts_is_set_up_again(tmp_path, device):
    with (
        quiet_bench(antennas=2, **ZMQ) as sim,
        running(write_bench(sim, tmp_path, transmitter={"timeout_s": 0.2}, **IMPATIENT)) as run,
    ):
        client = run[1]
        before = client.wait_for("tracking")
        sim.fault("restart", device)
        more_readings(client)
        client.wait_for("tracking")
        assert board(sim) == before.states
        assert sim.rig.probe.beam == pytest.approx(before.beam)
    assert_every_reading_is_true(sim, tmp_path)


def test_a_reading_under_a_beam_that_the_transmitter_forgot_is_dropped(tmp_path):
    with quiet_bench(antennas=2, **ZMQ) as sim, running(write_bench(sim, tmp_path)) as (_, client):
        wait_for(lambda: client.status().states)
        client.set(LEFT_HALF, [1, -1])
        measure = sim.rig.measure

        def sabotaged(*arguments):
            sim.fault("restart", "transmitter")
            return measure(*arguments)

        sim.rig.measure = sabotaged
        with pytest.raises(DaemonError, match="transmitter"):
            client.measure()
        wait_for(lambda: sim.rig.probe.beam[1].real < 0)


def test_one_absent_tile_leaves_the_others_with_the_answer(tmp_path):
    with (
        quiet_bench(layout=opensourceris_wall(2)) as sim,
        running(write_bench(sim, tmp_path)) as (_, client),
    ):
        answer = client.wait_for("tracking").states
        sim.fault("unplug", "surface 2")
        wait_for(lambda: [d.ok for d in client.status().devices] == [True, False, True])
        sim.fault("power-cycle", "surface 1")
        wait_for(lambda: board(sim)[:256] == answer[:256])


@pytest.mark.parametrize("device", ["surface 1", "receiver"])
def test_a_daemon_waits_for_a_device_that_is_absent_at_the_start(sim, tmp_path, device):
    bench = write_bench(sim, tmp_path)
    sim.fault("unplug", device)
    with running(bench) as (_, client):
        wait_for(lambda: device in client.status().reason)
        assert client.status().state == "degraded"
        with pytest.raises(DaemonError, match=device):
            client.measure()
        sim.fault("replug", device)
        assert client.wait_for("tracking").states == board(sim)


def test_the_link_returns_after_a_power_cut_even_if_the_receiver_does_not(sim, tmp_path):
    bench = write_bench(sim, tmp_path)
    with running(bench) as (_, client):
        answer = client.wait_for("tracking").states
    sim.fault("power-cycle")
    sim.fault("unplug", "receiver")
    with running(bench) as (_, client):
        wait_for(lambda: board(sim) == answer)
        assert client.set(LEFT_HALF).state == "degraded"
        assert board(sim) == LEFT_HALF


def test_a_clock_step_neither_ends_a_hold_nor_stops_the_loop(sim, tmp_path):
    clock = SteppedClock()
    with running(write_bench(sim, tmp_path), clock) as (daemon, client):
        client.wait_for("tracking")
        clock.wall_step_s = -86_400
        more_readings(client)
        client.hold(600)
        clock.wall_step_s = 86_400
        wait_for(lambda: event_kinds(daemon).count("clock_step") == 2)
        assert 500 < client.status().hold.expires_in_s <= 600
        clock.skipped_s = 600
        client.wait_for("tracking")
        wait_for(lambda: "expired" in event_kinds(daemon))


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_degrades_refuses_orders_and_loses_nothing(sim, tmp_path):
    with serving(write_bench(sim, tmp_path)) as (process, client):
        answer = client.wait_for("tracking").states
        room = resource.prlimit(process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, room[1]))
        assert "disk full" in client.wait_for("degraded").reason
        with pytest.raises(DaemonError, match="would not survive"):
            client.set(LEFT_HALF)
        sim.fault("power-cycle")
        more_readings(client)
        assert (board(sim), client.status().hold) == (answer, None)

        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, room)
        client.wait_for("tracking")
        probes = client.hold().probes
    with History(tmp_path / "state") as history:
        assert [record.number for record in history.readings(1)] == list(range(1, probes + 1))


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_daemon_starts_on_a_full_disk(sim, tmp_path):
    bench, room = write_bench(sim, tmp_path), resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, room[1]))

    with serving(bench, preexec_fn=fill) as (process, client):
        more_readings(client, 13)
        assert client.status().state == "degraded"
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, room)
        answer = client.wait_for("tracking").states
        client.stop()
    with serving(bench, preexec_fn=fill) as (process, client):
        assert "store" in client.status().reason
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, room)
        assert client.wait_for("tracking").states == answer
