"""Other people's drivers, and the estimator, may raise anything or never return."""

import threading
from dataclasses import replace

import pytest

from commands import run, wait_for
from daemons import LEFT_HALF, board, event_kinds, more_readings, running, serving, write_bench
from irsctl.config.bench import load_bench
from irsctl.control.controller import Controller
from irsctl.daemon.clock import Backoff
from irsctl.devices import Reading


def with_receiver(bench, instead):
    """The config, with a receiver that runs what `instead` holds, if anything, to measure."""
    config = load_bench(bench)

    class Meddled(config.receiver.factory):
        def measure(self):
            return instead[0]() if instead else super().measure()

    return replace(config, receiver=replace(config.receiver, factory=Meddled))


def test_whatever_a_driver_raises_or_returns_only_degrades(sim, tmp_path):
    instead = []
    with running(with_receiver(write_bench(sim, tmp_path), instead)) as (daemon, client):
        client.wait_for("tracking")
        for misdeed, reason in [
            (lambda: 1 / 0, "ZeroDivisionError"),
            (lambda: exit(3), "SystemExit"),
            (lambda: None, "not a Reading"),
            (lambda: Reading(float("nan")), "nan"),
            (lambda: Reading(9.91e37), "9.91e+37"),
            (lambda: int("\x1b[2J\n"), "ValueError"),
        ]:
            instead[:] = [misdeed]
            wait_for(lambda reason=reason: reason in (client.status().reason or ""))
        instead.clear()
        client.wait_for("tracking")
        assert "change" not in event_kinds(daemon)


def test_a_hung_driver_starves_the_watchdog_and_nothing_else(sim, tmp_path, monkeypatch):
    freed, instead, notices = threading.Event(), [], []
    monkeypatch.setattr("irsctl.daemon.process.notify", lambda *lines: notices.append(lines))
    bench = write_bench(sim, tmp_path, {"stall_s": 0.2}, {"probes": 100_000})
    try:
        with running(with_receiver(bench, instead)) as (daemon, client):
            more_readings(client, 5)
            instead.append(freed.wait)
            wait_for(lambda: "receiver" in (client.status().reason or ""))
            assert "has not answered" in client.status().reason
            notices.clear()
            wait_for(lambda: len(notices) > 1)
            assert "WATCHDOG=1" not in notices[-1] and "degraded" in notices[-1][0]
            assert client.hold().hold.owner == "ada"
            client.release()
            sim.rig.set_tile(0, LEFT_HALF)
            client.stop()
        assert board(sim) == daemon.loop.supervisor.best_known.states.tolist()
    finally:
        freed.set()


def test_status_answers_while_the_estimator_computes(sim, tmp_path, monkeypatch):
    busy, enough = threading.Event(), threading.Event()

    def spin(controller):
        busy.set()
        while not enough.is_set():
            pass
        return controller.answer

    with running(write_bench(sim, tmp_path)) as (_, client):
        client.wait_for("tracking")
        monkeypatch.setattr(Controller, "next_probe", spin)
        busy.wait()
        try:
            assert client.status().state == "tracking"
        finally:
            enough.set()


@pytest.mark.parametrize(("failures", "searches"), [(1, 1), (3, 2)])
def test_a_failing_controller_restarts_from_memory_or_at_last_without(
    sim, tmp_path, monkeypatch, failures, searches
):
    observe, left = Controller.observe, []

    def flawed(controller, probe, reading):
        if left:
            raise left.pop()
        return observe(controller, probe, reading)

    monkeypatch.setattr(Controller, "observe", flawed)
    with running(write_bench(sim, tmp_path)) as (daemon, client):
        client.wait_for("tracking")
        events = client.events()
        left.extend([FloatingPointError("overflow")] * failures)
        assert next(events).message == "controller: FloatingPointError: overflow"
        next(event for event in events if event.kind == "recovered")
        assert client.wait_for("tracking").states == board(sim)
        assert event_kinds(daemon).count("acquiring") == searches


def test_a_plug_in_method_runs_and_one_that_fails_only_degrades(sim, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from pathlib import Path\n"
        "from irsctl.estimate.peers.best_of_random import BestOfRandom\n"
        "print('imported')\n"
        "class Mine(BestOfRandom):\n"
        "    def best(self):\n"
        "        assert Path('mended').exists(), 'not yet'\n"
        "        return super().best()\n"
    )
    bench = write_bench(sim, tmp_path, control={"method": "greedy", "probes": 20})
    assert (
        "Yours" in run("serve", bench, "--method", "mine.py:Yours", cwd=tmp_path, status=2).stderr
    )
    with serving(bench, "--method", "mine.py:Mine", cwd=tmp_path) as (_, client):
        wait_for(lambda: "not yet" in (client.status().reason or ""))
        (tmp_path / "mended").touch()
        assert client.wait_for("tracking").states == board(sim)


def test_retries_back_off_to_a_limit_and_start_over():
    backoff = Backoff(1.5)
    assert [backoff.next_pause_s() for _ in range(5)] == [0.25, 0.5, 1, 1.5, 1.5]
    backoff.reset()
    assert backoff.next_pause_s() == 0.25
