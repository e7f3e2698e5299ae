"""What a daemon remembers, and what it refuses to."""

import os
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from commands import wait_for
from daemons import (
    FULL_SEARCH,
    LEFT_HALF,
    SteppedClock,
    board,
    event_kinds,
    running,
    serving,
    write_bench,
)
from irsctl.daemon.history import History
from irsctl.daemon.journal import Journal
from irsctl.daemon.schema import checksum
from irsctl.daemon.store import Store
from irsctl.errors import InputError
from stores import reading_row


def run_once(bench, clock=None):
    with running(bench, clock) as (daemon, client):
        return client.wait_for("tracking"), event_kinds(daemon)


def alter(folder, statement):
    with closing(sqlite3.connect(folder / "state" / "history.sqlite3")) as store, store:
        store.create_function("checksum", 2, lambda *values: checksum(values))
        store.execute(statement)


def test_after_sigkill_it_resumes_without_a_search(sim, tmp_path):
    bench = write_bench(sim, tmp_path, control=FULL_SEARCH)
    with serving(bench) as (_, client):
        before = client.wait_for("tracking")
    sim.fault("power-cycle")
    after, kinds = run_once(bench)
    assert after.states == before.states == board(sim)
    assert after.power_dbm == pytest.approx(before.power_dbm, abs=0.5)
    assert after.start_power_dbm == before.start_power_dbm
    assert after.probes > before.probes
    assert "resumed" in kinds and "acquiring" not in kinds


def test_the_history_holds_the_whole_run(sim, tmp_path):
    bench = write_bench(sim, tmp_path, control=FULL_SEARCH)
    status, _ = run_once(bench)
    with History(tmp_path / "state") as history:
        run = history.run()
        records = list(history.readings(run.id))
        assert (run.config_toml, run.seed, run.layout) == (bench.read_text(), 1, sim.rig.layout)
        assert len(records) == sim.truth()["readings"]
        assert (records[0].purpose, records[0].power_dbm) == ("baseline", status.start_power_dbm)
        assert [e.kind for e in history.events(run.id)][:3] == ["started", "acquiring", "acquired"]
        assert len(next(history.estimates(run.id))[1]["cascade"]) == 256
        with pytest.raises(InputError, match="no run 7"):
            history.run(7)


def test_another_bench_does_not_get_this_ones_memory_or_hold(sim, tmp_path):
    with running(write_bench(sim, tmp_path)) as (_, client):
        answer = client.wait_for("tracking").states
        client.set(LEFT_HALF)
    _, kinds = run_once(write_bench(sim, tmp_path, surface={"rotation_deg": 180}))
    assert kinds.count("set_aside") == 2 and "acquiring" in kinds
    status, kinds = run_once(write_bench(sim, tmp_path))
    assert status.states == answer and "acquiring" not in kinds


@pytest.mark.parametrize(
    ("boot_id", "wall_step_s", "left_s"),
    [("one boot", 86_400, 600), ("next boot", 200, 400), ("next boot", -86_400, 600)],
)
def test_a_hold_keeps_its_pattern_and_expiry_over_a_restart(
    sim, tmp_path, boot_id, wall_step_s, left_s
):
    bench = write_bench(sim, tmp_path)
    with running(bench, SteppedClock()) as (_, client):
        wait_for(lambda: client.status().states)
        client.set(LEFT_HALF, duration_s=600)
    sim.fault("power-cycle")
    with running(bench, SteppedClock(wall_step_s, boot_id)) as (_, client):
        hold = client.wait_for("held").hold
        assert hold.owner == "ada" and left_s - 100 < hold.expires_in_s <= left_s
        assert board(sim) == LEFT_HALF


def test_a_hold_that_ran_out_while_the_computer_was_off_is_over(sim, tmp_path):
    bench = write_bench(sim, tmp_path)
    with running(bench, SteppedClock()) as (_, client):
        client.hold(600)
    assert "expired" in run_once(bench, SteppedClock(3600, "next boot"))[1]


def test_a_search_that_was_asked_for_outlives_the_daemon(sim, tmp_path):
    bench = write_bench(sim, tmp_path)
    with running(bench) as (_, client):
        client.wait_for("tracking")
        sim.fault("unplug", "receiver")
        client.wait_for("degraded")
        client.reacquire()
    sim.fault("clear")
    assert "acquired" in run_once(bench)[1]
    assert "acquired" not in run_once(bench)[1]


@pytest.mark.parametrize("damage", ["noise", "torn page", "cut off", "missing table"])
def test_a_damaged_store_is_set_aside_and_not_deleted(sim, tmp_path, damage):
    bench, store = write_bench(sim, tmp_path), tmp_path / "state" / "history.sqlite3"
    run_once(bench)
    if damage == "missing table":
        alter(tmp_path, "DROP TABLE readings")
    else:
        whole, noise = store.read_bytes(), np.random.default_rng(0).bytes(4096)
        torn = whole[:8192] + noise + whole[12288:]
        store.write_bytes({"noise": noise, "torn page": torn, "cut off": whole[:9000]}[damage])
    damaged = store.read_bytes()
    assert "set_aside" in run_once(bench)[1]
    assert store.with_name("damaged-1-history.sqlite3").read_bytes() == damaged


@pytest.mark.parametrize("value", ["'[1]'", "json_set(json, '$.controller.version', 99)"])
def test_a_memory_that_cannot_be_used_leads_to_a_new_search(sim, tmp_path, value):
    bench = write_bench(sim, tmp_path)
    run_once(bench)
    alter(tmp_path, f"UPDATE kept SET json = {value} WHERE key = 'memory'")
    alter(tmp_path, "UPDATE kept SET checksum = checksum(key, json)")
    assert run_once(bench)[1][1:4] == ["set_aside", "acquiring", "acquired"]


def test_a_stored_hold_that_the_surface_cannot_take_is_ended(sim, tmp_path):
    bench = write_bench(sim, tmp_path)
    with running(bench) as (_, client):
        wait_for(lambda: client.status().states)
        client.set(LEFT_HALF)
    alter(tmp_path, "UPDATE kept SET json = json_replace(json, '$.probe.states[3]', 4)")
    alter(tmp_path, "UPDATE kept SET checksum = checksum(key, json)")
    assert "set_aside" in run_once(bench)[1]


def test_a_newer_store_is_refused_and_left_alone(sim, tmp_path):
    bench = write_bench(sim, tmp_path)
    run_once(bench)
    alter(tmp_path, "PRAGMA user_version = 99")
    before = (tmp_path / "state" / "history.sqlite3").read_bytes()
    for use in (lambda: run_once(bench), lambda: History(tmp_path / "state")):
        with pytest.raises(InputError, match="schema version 99"):
            use()
    assert (tmp_path / "state" / "history.sqlite3").read_bytes() == before


def test_retention_drops_the_oldest_and_leaves_every_reading_its_pattern(tmp_path):
    store, limit = Store(tmp_path / "history.sqlite3", 300_000), 300_000
    store.write({}, [(1, 0.0, "0", "", 0, None, None)], [("events", (1, 0.0, 0, "started", ""))])
    answer, beam = bytes(256), np.ones(1, complex).tobytes()
    for first in range(1, 30_001, 100):
        rows = [
            reading_row(1, n, (answer if n % 9 else os.urandom(256), beam))
            for n in range(first, first + 100)
        ]
        store.write({}, [], rows)
    store.close()
    assert (tmp_path / "history.sqlite3").stat().st_size < 1.25 * limit
    with History(tmp_path) as history:
        numbers = [record.number for record in history.readings(1)]
        assert len(numbers) > 2_500 and numbers == list(range(numbers[0], 30_001))
        assert [event.kind for event in history.events(1)] == ["started"]
    with closing(sqlite3.connect(tmp_path / "history.sqlite3")) as raw:
        assert raw.execute("SELECT count(*) FROM readings").fetchone()[0] == len(numbers)


def test_a_flood_of_events_is_bounded_too(tmp_path):
    store = Store(tmp_path / "history.sqlite3", 200_000)
    for _ in range(100):
        store.write({}, [], [("events", (1, 0.0, 0, "degraded", "x" * 900))] * 10)
    store.close()
    assert (tmp_path / "history.sqlite3").stat().st_size < 260_000


def test_damage_found_later_costs_the_history_but_not_the_memory(tmp_path):
    path = tmp_path / "history.sqlite3"
    journal = Journal(path, 10**6, SteppedClock(), 1)
    journal.load()
    journal.keep("memory", [1])
    journal.close()
    path.write_bytes(b"rot" * 2000)
    journal.write_durably("hold", {"owner": "ada"})
    journal.close()
    with closing(Store(path, 10**6)) as store:
        assert store.saved.kept == {"memory": [1], "hold": {"owner": "ada"}}
