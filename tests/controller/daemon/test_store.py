"""The store under damage, deletion and a full disk; its migration; and what a read costs."""

import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from commands import ROOT, wait_for
from daemons import LEFT_HALF, SteppedClock, board, running, write_bench
from irsctl.client import DaemonError
from irsctl.daemon.encoding import pack_powers, pack_traces, unpack_receivers
from irsctl.daemon.history import History
from irsctl.daemon.journal import Journal
from irsctl.daemon.schema import VERSION
from irsctl.daemon.state_folder import StateFolder, read_addresses
from irsctl.daemon.store import Store
from irsctl.devices import Reading
from stores import KEPT, NAME, contents, fuzz, reading_row, sample_files, write_files

RELEASED = ROOT / "tests" / "released" / "0.1.0" / "store" / NAME


def load(folder):
    journal, said = Journal(folder / NAME, 10**7, SteppedClock(), 1), []
    journal.report = lambda kind, message: said.append(f"{kind}: {message}")
    journal.load()
    journal.close()
    assert journal.fault is None
    return journal, " ".join(said)


def test_damage_anywhere_is_never_misread_nor_lost_in_silence(tmp_path):
    outcomes = fuzz(tmp_path / "state", range(60))
    assert {"whole", "in part, with a warning"} <= {read for read, _ in outcomes}
    assert {"carried on", "said what was lost"} <= {started for _, started in outcomes}


def test_a_high_bit_in_the_schema_sets_the_store_aside_and_keeps_the_hold(tmp_path):
    data = bytearray(sample_files(tmp_path)[NAME])
    data[data.index(b"CREATE TABLE events") + 8] |= 0x80
    (tmp_path / NAME).write_bytes(data)
    journal, said = load(tmp_path)
    assert said.startswith("set_aside") and "The hold and the pattern are kept" in said
    assert (journal.kept, journal.probes) == (KEPT, 160)
    assert load(tmp_path)[0].kept == KEPT
    with History(tmp_path / f"damaged-1-{NAME}") as history:
        assert len(list(history.readings(2))) == 100


def test_a_changed_letter_in_a_hold_is_not_obeyed(tmp_path):
    (tmp_path / NAME).write_bytes(sample_files(tmp_path)[NAME].replace(b'"ada"', b'"eda"'))
    journal, said = load(tmp_path)
    assert "Lost: any hold." in said and journal.kept == {"memory": KEPT["memory"]}


@pytest.mark.parametrize("killed", [False, True])
def test_a_store_cut_to_nothing_says_that_its_hold_is_lost(tmp_path, killed):
    write_files(tmp_path, sample_files(tmp_path, killed) | {NAME: b""})
    assert "Lost: any hold and the remembered pattern" in load(tmp_path)[1]
    assert load(tmp_path)[1] == ""


def test_damage_to_the_log_of_a_killed_daemon_is_told_and_spares_the_hold(tmp_path):
    files = sample_files(tmp_path, killed=True)
    write_files(tmp_path, files)
    assert contents(tmp_path)[1] == [] and load(tmp_path)[1] == ""
    log = bytearray(files[f"{NAME}-wal"])
    log[len(log) // 2] ^= 1
    write_files(tmp_path, files | {f"{NAME}-wal": log})
    assert "writes are lost" in contents(tmp_path)[1][0]
    journal, said = load(tmp_path)
    assert f"after reading {journal.probes}" in said and journal.kept == KEPT


def test_a_deleted_state_folder_degrades_until_it_is_back(sim, tmp_path):
    bench, state = write_bench(sim, tmp_path), tmp_path / "state"
    with running(bench) as (_, client):
        answer = client.wait_for("tracking").states
        client.hold()
        shutil.rmtree(state)
        assert "its folder is gone" in client.wait_for("degraded").reason
        writes = []
        sim.rig.set_tile, original = lambda *a: writes.append(a) or original(*a), sim.rig.set_tile
        for order in (client.release, lambda: client.set(LEFT_HALF)):
            with pytest.raises(DaemonError, match="would not survive"):
                order()
        assert not writes and board(sim) == answer

        (tmp_path / "theirs").mkdir()
        with closing(StateFolder(tmp_path / "theirs")):
            (tmp_path / "theirs").rename(state)
            wait_for(lambda: "another daemon" in client.status().reason)
            assert not (state / NAME).exists()
        client.wait_for("held")
        assert read_addresses(state)["endpoint"] == client.endpoint
    with running(bench) as (_, client):
        assert client.wait_for("held").states == answer


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the size of files")
@pytest.mark.parametrize("killed", [False, True])
def test_a_stopped_daemons_store_is_read_on_a_full_disk(tmp_path, killed):
    files = sample_files(tmp_path, killed)
    write_files(tmp_path, files)
    code = (
        "import resource, sys; from irsctl.daemon.history import History;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); history = History(sys.argv[1]);"
        "print(len(list(history.readings(history.run().id))), history.warnings); history.close()"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True)
    assert done.stdout == "100 []\n", done.stderr
    assert all((tmp_path / name).read_bytes() == data for name, data in files.items())


def test_a_read_costs_the_rows_that_it_asks_for(tmp_path, monkeypatch):
    monkeypatch.setattr("irsctl.daemon.history._CHECKED_BYTES", 0)
    with closing(Store(tmp_path / NAME, 10**8)) as store:
        runs = [(run, 0.0, "0", "", 0, None, None) for run in (1, 2, 3)]
        owners = [1] * 10_000 + [2] * 50 + [3] * 10_000
        store.write({}, runs, [reading_row(run, n) for n, run in enumerate(owners, start=1)])

    def read(run, last, most=None):
        with History(tmp_path) as history:
            steps = []
            history._db.set_progress_handler(lambda: steps.append(1), 100)
            records = history.readings(run, last)
            numbers = [r.number for r, _ in zip(records, range(most or 10**6), strict=False)]
            assert not history.warnings
            return numbers, len(steps)

    everything, whole_cost = read(3, None)
    assert everything == list(range(10_051, 20_051))
    for run, last, wanted in [
        (3, 100, 19_951),
        (1, 100, 9_901),
        (2, None, 10_001),
        (2, 99, 10_001),
    ]:
        numbers, cost = read(run, last)
        assert numbers == list(range(wanted, {1: 10_001, 2: 10_051, 3: 20_051}[run]))
        assert cost < whole_cost / 30
    monkeypatch.setattr("irsctl.daemon.history._CHECKED_BYTES_PER_ROW", 0)
    assert read(3, None, most=1)[1] < read(3, None)[1] / 4


def test_a_read_ends_where_the_store_ended_when_it_began(tmp_path):
    with closing(Store(tmp_path / NAME, 10**8)) as store, History(tmp_path) as history:
        store.write({}, [(1, 0.0, "0", "", str(2**70).encode(), None, None)], [reading_row(1, 1)])
        records = history.readings(1)
        store.write({}, [], [reading_row(1, 2)])
        assert [record.number for record in records] == [1] and history.run().seed == 2**70


def test_the_released_store_is_migrated_with_every_record(tmp_path):
    def everything():
        with History(tmp_path) as history:
            records = [vars(record) for record in history.readings(1)]
            found = history.run(1), records, [*history.events(1)], [*history.estimates(1)]
            assert len(records) == 168 and not history.warnings
            return repr(found)

    shutil.copy(RELEASED, tmp_path)
    os.chmod(tmp_path / NAME, 0o644)
    before = everything()
    assert (tmp_path / NAME).read_bytes() == RELEASED.read_bytes()
    for _ in range(2):
        journal, said = load(tmp_path)
        assert (said, journal.probes, journal.kept["hold"]["owner"]) == ("", 168, "fixture")
        assert everything() == before
    with closing(sqlite3.connect(tmp_path / NAME)) as raw:
        assert raw.execute("PRAGMA user_version").fetchone()[0] == VERSION


def test_each_receivers_trace_comes_back_in_its_shape():
    channels = np.arange(6).reshape(3, 2) * (1 + 2j)
    readings = [
        Reading(spectrum_dbm=np.array([-50.25, -51.5])),
        None,
        Reading(channels=channels),
        Reading(channel=channels[1]),
        Reading(-70.0),
    ]
    powers = [-50.8, None, -3.1, -2.2, -70.0]
    back = unpack_receivers(pack_powers(powers), pack_traces(readings))
    assert [reading and reading.power_dbm for reading in back] == powers
    assert back[0].spectrum_dbm.tolist() == [-50.25, -51.5] and back[4].channel is None
    assert np.array_equal(back[2].channels, channels)
    assert np.array_equal(back[3].channel, channels[1])
