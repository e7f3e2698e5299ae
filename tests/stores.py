"""Stores for tests, and what must hold of one that is damaged.

As a script, `python tests/stores.py SECONDS` damages stores at random for that much CPU time.
"""

import shutil
import sys
import tempfile
import time
from collections import Counter
from dataclasses import astuple
from pathlib import Path

import numpy as np

from irsctl.daemon.clock import Clock
from irsctl.daemon.encoding import pack_powers
from irsctl.daemon.history import History
from irsctl.daemon.journal import Journal
from irsctl.daemon.store import Store
from irsctl.errors import InputError

NAME = "history.sqlite3"
KEPT = {"hold": {"owner": "ada"}, "memory": {"answer": list(range(1200))}}
ONE_ANTENNA = np.ones(1, complex).tobytes()


def reading_row(run, number, pattern=(bytes(16), ONE_ANTENNA), powers=None):
    columns = (run, 1.8e9 + number / 7, number, "watch", -40 - number / 9, None, pattern)
    return "readings", (*columns, None, powers and pack_powers(powers), None)


def sample_files(folder, killed=False):
    """The files of a store with two runs, by name. A killed daemon leaves its log."""
    rng, store = np.random.default_rng(0), Store(folder / NAME, 10**7)
    store.write(KEPT, [(run, 1.8e9, "0", "a = 1", 7, None, None) for run in (1, 2)], [])
    store.write({"hold": KEPT["hold"]}, [], [], durable=True)
    for first in range(1, 161, 20):
        run, pattern = 1 + (first > 60), (rng.bytes(16), ONE_ANTENNA)
        rows = [reading_row(run, n, pattern, [-40.5, -50.5]) for n in range(first, first + 20)]
        rows.append(("events", (run, 1.8e9, first + 19, "drift", "The link drifts.")))
        store.write({}, [], [*rows, ("estimates", (run, 1.8e9, first + 19, '{"direct": 1}'))])
    if killed:
        # The very last write may be lost to a kill without a word, so let it be of no account.
        store.write({"reacquire": False}, [], [])
    else:
        store.close()
    files = {name: (folder / name).read_bytes() for name in (NAME, f"{NAME}-wal")[: 1 + killed]}
    store.close()
    return files


def contents(folder):
    """Everything that a reader gets, and its warnings."""
    with History(folder) as history:
        found = {repr(astuple(run)) for run in history.runs()}
        for run in (1, 2):
            found |= {repr((run, event)) for event in history.events(run)}
            found |= {repr((run, estimate)) for estimate in history.estimates(run)}
            for r in [*history.readings(run), *history.readings(run, last=5)]:
                own = r.receivers and [one.power_dbm for one in r.receivers]
                arrays = (r.states.tobytes(), r.beam.tobytes(), r.channel)
                found.add(repr((run, r.number, r.time_s, r.purpose, r.power_dbm, arrays, own)))
        history.run()
        return found, history.warnings


def write_files(folder, files):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, data in files.items():
        (folder / name).write_bytes(data)


def check_damaged(folder, files, whole):
    """Nothing is misread, nothing is lost in silence, and a daemon carries on. Says how it went."""
    write_files(folder, files)
    try:
        found, warnings = contents(folder)
        assert found <= whole, found - whole
        assert found == whole or warnings, sorted(whole - found)[:3]
        read = "whole" if found == whole else "in part, with a warning"
    except InputError:
        read = "refused"

    write_files(folder, files)
    journal, said = Journal(folder / NAME, 10**7, Clock(), 1), []
    journal.report = lambda kind, message: said.append(message)
    try:
        journal.load()
    except InputError as error:
        assert "schema version" in str(error)
        return read, "refused as a newer version"
    for key, name in (("hold", "any hold"), ("memory", "the remembered pattern")):
        assert journal.kept.get(key) == KEPT[key] or (key not in journal.kept and name in said[0])
    assert journal.probes == 160 or (said and journal.probes < 160)
    journal.describe_run(3, 1.8e9, "0", "", 0, None, None)
    journal.add(reading_row(3, 161)[0], *reading_row(3, 161)[1])
    journal.write_durably("hold", {"owner": "ben"})
    journal.close()
    assert journal.fault is None
    again = Store(folder / NAME, 10**7)
    again.close()
    assert (again.saved.kept["hold"], again.saved.probes) == ({"owner": "ben"}, 161)
    return read, "said what was lost" if said else "carried on"


def damage(files, rng):
    """One byte changed (mostly where there is something), a block overwritten, or the end cut."""
    name = list(files)[rng.integers(len(files))]
    data, kind = bytearray(files[name]), rng.random()
    used = np.flatnonzero(np.frombuffer(data, np.uint8))
    places = [rng.choice(used), rng.integers(100), 4096 * rng.integers(len(data) // 4096)]
    at = int(rng.choice(places, p=[0.7, 0.1, 0.2]))
    at += int(rng.integers(24)) * (at == places[2])
    if kind < 0.55:
        data[at] ^= 1 << int(rng.integers(8))
    elif kind < 0.9 or name != NAME:
        data[at] = int(rng.integers(256))
    elif kind < 0.96:
        size = min(int(rng.choice([8, 512, 4096])), len(data) - at)
        data[at : at + size] = rng.bytes(size) if rng.random() < 0.5 else bytes(size)
    else:
        del data[at:]
    return files | {name: bytes(data)}


def fuzz(folder, seeds):
    samples = []
    for killed in (False, True):
        write_files(folder, {})
        samples.append(sample_files(folder, killed))
    write_files(folder, samples[0])
    whole, outcomes = contents(folder)[0], Counter()
    for seed in seeds:
        files = damage(samples[seed % 4 == 3], np.random.default_rng(seed))
        try:
            outcomes[check_damaged(folder, files, whole)] += 1
        except Exception as error:
            error.add_note(f"with seed {seed}")
            raise
    return outcomes


def _seeds_for(seconds, first):
    while time.process_time() < seconds:
        yield (first := first + 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        counts = fuzz(Path(scratch) / "state", _seeds_for(float(sys.argv[1]), time.time_ns()))
    for (read, started), count in counts.most_common():
        print(f"{count:>6}  read {read}; the daemon {started}")
