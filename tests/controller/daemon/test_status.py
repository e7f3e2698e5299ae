"""What the status says of the link: live powers only, statistics, and each of several receivers."""

import json
import math

import numpy as np
import pytest

from commands import run, wait_for
from daemons import (
    FULL_SEARCH,
    SteppedClock,
    board,
    event_kinds,
    fetch,
    metrics,
    more_readings,
    running,
    write_bench,
)
from irsctl.cli.status_report import report
from irsctl.client import DaemonError
from irsctl.control.acquisition import Acquisition
from irsctl.daemon.history import History
from irsctl.estimate.base import Probe
from irsctl.files.statistics import read_statistics
from irsctl_sim.emulators.bench import EmulatedBench

WEB = {"http": "127.0.0.1:0"}


def test_an_old_power_is_shown_with_its_age_and_not_as_live(sim, tmp_path, capsys):
    clock = SteppedClock()
    with running(write_bench(sim, tmp_path), clock) as (_, client):
        client.wait_for("tracking")
        more_readings(client)
        power_dbm = client.hold().power_dbm
        clock.skipped_s = 600
        status = client.status()
        assert (status.power_dbm, status.score_db, status.receivers[0].power_dbm) == (None,) * 3
        assert status.last_power_dbm == power_dbm and status.power_age_s >= 600
        report(status, as_json=False)
        assert f"unknown now; {power_dbm:.1f} dBm 10 min ago" in capsys.readouterr().out
        assert client.measure().power_dbm == client.status().power_dbm == client.status().score_db


def test_statistics_are_shown_saved_and_outlive_a_restart(sim, tmp_path, capsys):
    bench = write_bench(sim, tmp_path, control=FULL_SEARCH, receiver={"noise_dbm": -90})
    with running(bench) as (_, client):
        client.wait_for("tracking")
        before = client.hold().statistics
    with running(bench) as (_, client):
        wait_for(lambda: client.status().statistics["surface_dbm"])
        status, truth_dbm = client.status(), sim.truth()["power_dbm"]
        assert status.statistics["mean_snr_db"] == pytest.approx(truth_dbm + 90, abs=1)
        assert status.statistics["mean_snr_db"] == pytest.approx(before["mean_snr_db"], abs=0.1)
        report(status, as_json=False)
        shown = capsys.readouterr().out
        assert "capacity bound" in shown and f"{status.gain_db:+.1f} dB over its start" in shown
        uniform_dbm = sim.rig.world.mean_power_dbm(Probe(np.zeros(256, np.uint8)))
        assert status.gain_db == pytest.approx(truth_dbm - uniform_dbm, abs=1)
        run("get", bench, "--statistics", tmp_path / "link.json", "--timeout", 60)
    saved = read_statistics(tmp_path / "link.json")
    assert saved.answer.states.tolist() == board(sim)
    power_mw = saved.links[0].mean_power_mw(
        saved.board.reflections(saved.answer.states), saved.answer.beam
    )
    assert 10 * math.log10(power_mw) == pytest.approx(truth_dbm, abs=1)
    with History(tmp_path / "state") as history:
        ((_, latest),) = history.estimates(1, last=1)
    assert latest["statistics"]["surface_dbm"] == pytest.approx(before["surface_dbm"], abs=0.5)


def test_a_method_without_a_model_has_no_statistics(sim, tmp_path):
    with running(write_bench(sim, tmp_path)) as (_, client):
        assert set(client.wait_for("tracking").statistics.values()) == {None}
        with pytest.raises(DaemonError, match="no statistics"):
            client.statistics()


def test_one_receiver_that_fails_is_named_and_the_others_are_still_read(tmp_path):
    with EmulatedBench("three-users", seed=1) as sim:
        bench = write_bench(sim, tmp_path, WEB, receiver={"timeout_s": 0.5})
        with running(bench) as (daemon, client):
            answer = client.wait_for("tracking").states
            more_readings(client, 20)
            status, truth = client.status(), sim.truth()
            names = [own.name for own in status.receivers]
            powers_dbm = [own.power_dbm for own in status.receivers]
            assert powers_dbm == pytest.approx(truth["receivers_dbm"], abs=3)
            assert status.score_db == status.power_dbm == pytest.approx(truth["score_db"], abs=3)

            sim.fault("unplug", f"receiver {names[1]}")
            wait_for(lambda: client.status().receivers[1].power_dbm is None)
            more_readings(client, 20)
            status, shown = client.status(), metrics(daemon.addresses["http"])
            assert status.state == "degraded" and names[1] in status.reason
            assert [device.ok for device in status.devices] == [True, True, False, True]
            assert (status.power_dbm, status.score_db) == (None, None)
            assert [own.power_dbm is not None for own in status.receivers] == [True, False, True]
            assert [("irsctl_receiver_power_dbm", n) in shown for n in names] == [True, False, True]
            assert board(sim) == answer
            done = run("measure", bench, "--count", 2, "--timeout", 60, status=1)
            assert f"{names[1]}: no reading" in done.stdout and names[1] in done.stderr

            sim.fault("clear")
            start = client.wait_for("tracking").receivers[2].start_power_dbm
            wait_for(lambda: client.status().score_db)
            assert "change" not in event_kinds(daemon)
        with running(bench) as (daemon, client):
            assert client.wait_for("tracking").receivers[2].start_power_dbm == start
            assert "resumed" in event_kinds(daemon)
            longer = json.loads(fetch(daemon.addresses["http"] + "view/history?span=3600")[1])
            assert longer["readings"][0][0] < 0 and len(longer["readings"][0][1]) == 3

    with History(tmp_path / "state") as history:
        assert [own.name for own in history.run(1).receivers] == names
        partial = [record for record in history.readings(1) if None in record.receivers]
    assert len(partial) >= 20
    for record in partial:
        assert math.isnan(record.power_dbm) and record.score_db is None
        assert [own is not None for own in record.receivers] == [True, False, True]


def test_traces_are_stored_for_a_search_and_then_once_a_minute(tmp_path):
    clock = SteppedClock()
    with (
        EmulatedBench("band", seed=1) as sim,
        running(write_bench(sim, tmp_path), clock) as (_, client),
    ):
        searched = client.wait_for("tracking").probes
        more_readings(client, 10)
        clock.skipped_s = 61
        more_readings(client, 10)
        reading = client.measure()
    own = reading.receivers[0]
    mean_mw = np.mean(10 ** (np.array(own.spectrum_dbm) / 10))
    assert reading.power_dbm == pytest.approx(10 * np.log10(mean_mw), abs=0.01)
    with History(tmp_path / "state") as history:
        assert list(history.run().receivers[0].frequencies_hz) == own.frequencies_hz
        traced = [r for r in history.readings(1) if r.receivers[0].spectrum_dbm is not None]
    assert [record.purpose for record in traced[-2:]] == ["watch", "measure"]
    assert 10 <= len(traced) - 2 <= searched
    assert traced[-1].receivers[0].spectrum_dbm == pytest.approx(own.spectrum_dbm, abs=0.001)


def test_no_signal_is_a_state_without_a_power_and_costs_no_answer(tmp_path, capsys):
    keys = WEB | {"watch_interval_s": 0}
    with (
        EmulatedBench("office", seed=1, surface="zmq", receiver="zmq") as sim,
        running(write_bench(sim, tmp_path, keys, FULL_SEARCH)) as (daemon, client),
    ):
        client.wait_for("tracking")
        more_readings(client, 100)
        for path in ("surface", "direct"):
            sim.fault("block", path=path, db=100)
        status, url = client.wait_for("no_signal"), daemon.addresses["http"]
        assert status.power_dbm is None and set(status.statistics.values()) == {None}
        assert metrics(url)["irsctl_state", "no_signal"] == 1
        assert ("irsctl_power_dbm",) not in metrics(url) and fetch(url + "healthz")[0] == 200
        report(status, as_json=False)
        assert "Is the transmitter on?" in capsys.readouterr().out
        sim.fault("clear")
        client.wait_for("tracking")
        wait_for(lambda: (client.status().power_dbm or -999) > sim.truth()["best_power_dbm"] - 3)


def test_advice_on_the_board_is_shown_until_a_new_search_has_none(sim, tmp_path, monkeypatch):
    monkeypatch.setattr(Acquisition, "advice", lambda _: "Calibrate it.")
    bench = write_bench(sim, tmp_path)
    with running(bench) as (daemon, client):
        assert client.wait_for("tracking").advice == "Calibrate it."
        wait_for(lambda: "advice" in event_kinds(daemon))
    monkeypatch.undo()
    with running(bench) as (_, client):
        assert client.wait_for("tracking").advice == "Calibrate it."
        client.reacquire()
        assert client.wait_for("tracking").advice is None
