"""Files of every format, damaged at random, and what must hold of the result.

A file is read or refused with an InputError, within seconds. What was not damaged is never
misread, and is never lost without a warning. As a script, `python tests/fuzz_files.py SECONDS`
goes on for that much CPU time.
"""

import importlib.util
import re
import sys
import tempfile
import time
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.io import savemat

from irsctl.config.reading import read_toml
from irsctl.errors import InputError
from irsctl.files.export import export_run
from irsctl.files.logs import LogOptions, read_log
from irsctl.files.patterns import Codebook, Format, format_hex, read_patterns, write_patterns
from irsctl.files.runs import read_run
from irsctl.files.sweeps import read_sweep
from lab_files import LAYOUT, TILES, cells, random_patterns, save_mat_73
from sample_runs import write_run

SMALL = replace(LAYOUT, tiles=(replace(LAYOUT.tiles[0], rows=4, columns=4),))
STATES = random_patterns(10)
HEXES = [format_hex(states, TILES) for states in STATES]
POWERS = np.random.default_rng(1).uniform(-70, -50, 10).round(2)
PIECES = [*",;\t \"'#[]{}.-e0:\n\r\0", "0x", "nan", "1e999", "null", "°", "best", "9" * 30, ",,"]
MOST_S = 5


@dataclass
class Sample:
    name: str
    content: bytes
    read: object
    """Gives a list of records, and whether there was a warning."""
    most_harmed: int | None = 2
    """Records that one slip may change: it can join two lines. None where there is no telling."""


def log_records(layout=LAYOUT, **options):
    def read(path):
        log = read_log(path, layout, LogOptions(**options))
        powers = np.hstack([receiver.power_dbm for receiver in log.receivers])
        assert np.isfinite(powers).all() and (log.patterns < layout.state_counts).all()
        pairs = zip(log.patterns[log.pattern_of], powers, strict=True)
        return [(states.tobytes(), own.tobytes()) for states, own in pairs], bool(log.warnings)

    return read


def pattern_records(path):
    book = read_patterns(path, TILES)
    return [(id, states.tobytes()) for id, states in zip(book.ids, book.states, strict=True)], False


def sweep_records(path):
    sweep = read_sweep(path)
    azimuths = [label.partition(" ; ")[0] for label in sweep.labels]
    return list(zip(azimuths, sweep.power_dbm.tolist(), strict=True)), bool(sweep.warnings)


def run_records(path):
    run = read_run(path)
    for ending in (".csv", ".mat") if run.rows else ():
        export_run(run, path.with_name("again" + ending), overwrite=True)
    return [(row.time_s, repr(row.power_dbm)) for row in run.rows], bool(run.warnings)


def toml_records(path):
    return [repr(item) for item in read_toml(path).items()], False


def samples(folder):
    def rows(header, form):
        each = enumerate(zip(HEXES, POWERS, STATES[:, :16].tolist(), strict=True))
        lines = [form.format(n=n, h=h, p=p, s=str(s)[1:-1], a=5 * n - 20) for n, (h, p, s) in each]
        return "\n".join([header, *lines, ""]).lstrip().encode()

    def saved(name, save, *arguments, **options):
        save(folder / name, *arguments, **options)
        return name, (folder / name).read_bytes()

    ids = folder / "ids.csv"
    ids.write_bytes(rows("hex,description,id", "{h},beam,{n}"))
    variables = {"log": {"states": cells(STATES.reshape(-1, 16, 16)), "power": POWERS}, "by": "me"}
    found = [
        Sample("a.csv", rows("Hall 2\npattern,power_dbm", "{h},{p:.2f}"), log_records()),
        Sample("b.csv", rows("", "36.0;{n};5.5e9;{p:.2f}"), log_records(patterns=ids)),
        Sample("c.csv", rows("", "{s}, {p:.2f}"), log_records(SMALL)),
        Sample("d.csv", ids.read_bytes(), pattern_records),
        Sample("e.txt", rows("", "{n};{h};[[{a}, 0]]"), pattern_records),
        Sample("f.csv", rows("power_dbm,azimuth,elevation", "{p:.2f},{a},0"), sweep_records),
        Sample("g.toml", rows('[a]\nb = "c"', '[t{n}]\nx = [{p}, "{a}"]  # y'), toml_records, None),
        Sample(*saved("h.mat", savemat, variables), log_records(), None),
        Sample(*saved("i.mat", savemat, variables, do_compression=True), log_records(), 0),
        Sample(
            *saved("j.mat", savemat, {"X": STATES, "y": POWERS}, format="4"), log_records(), None
        ),
        Sample(*saved("k.npz", np.savez, states=STATES, power=POWERS), log_records(), 0),
    ]
    for kind in (Format.JSON, Format.CSV, Format.NPY):
        content = saved(f"l.{kind}", write_patterns, Codebook.of(STATES[:3], TILES))
        found.append(Sample(*content, pattern_records, None if kind == Format.NPY else 2))
    if importlib.util.find_spec("h5py"):
        found.append(Sample(*saved("m.mat", save_mat_73, variables), log_records(), None))
    name, content = saved("n.jsonl", write_run, "traces and a beam", 6)
    found += [Sample(name, content, run_records), Sample("o.jsonl", content, log_records(), None)]
    for ending, harmed in ((".csv", None), (".npz", 0), (".mat", 0)):
        path = export_run(read_run(folder / name), folder / f"p{ending}").files[0]
        found.append(Sample(path.name, path.read_bytes(), log_records(), harmed))
    return found


def damage(content, rng):
    """One slip: a byte changed, a piece put in, a few bytes lost, or the end cut off."""
    data, kind = bytearray(content), rng.integers(5)
    # Most of a file is the inside of its values, where damage shows nothing about the reader.
    edges = [found.start() for found in re.finditer(rb"[^\w\0]", content)]
    at = int(rng.choice(edges) + rng.integers(2) if rng.random() < 0.6 else rng.integers(len(data)))
    at = min(at, len(data) - 1)
    if kind == 0:
        data[at] ^= 1 << int(rng.integers(8))
    elif kind == 1:
        data[at] = int(rng.integers(256))
    elif kind == 2:
        data[at:at] = PIECES[rng.integers(len(PIECES))].encode()
    elif kind == 3:
        del data[at : at + int(rng.integers(1, 5))]
    else:
        del data[at:]
    return bytes(data), kind == 4


def check(sample, whole, content, is_cut, folder):
    (path := folder / f"damaged-{sample.name}").write_bytes(content)
    start_s = time.process_time()
    try:
        with warnings.catch_warnings(action="error"):
            records, warned = sample.read(path)
    except InputError as error:
        assert len(str(error)) < 1000
        return "refused"
    finally:
        assert time.process_time() - start_s < MOST_S
    if records == whole:
        return "read whole"
    if sample.most_harmed is not None:
        wrong, lost = set(records) - set(whole), set(whole) - set(records)
        assert warned or len(wrong) <= sample.most_harmed, wrong
        assert warned or is_cut or len(lost) <= sample.most_harmed, lost
    return "read with a warning" if warned else "read as it now stands"


def fuzz(folder, seeds):
    found, outcomes = samples(folder), Counter()
    wholes = []
    for sample in found:
        (folder / sample.name).write_bytes(sample.content)
        wholes.append(sample.read(folder / sample.name)[0])
    for seed in seeds:
        sample, whole = found[seed % len(found)], wholes[seed % len(found)]
        content, is_cut = damage(sample.content, np.random.default_rng(seed))
        try:
            outcomes[check(sample, whole, content, is_cut, folder)] += 1
        except Exception as error:
            error.add_note(f"{sample.name}, with seed {seed}")
            raise
    return outcomes


def _seeds_for(seconds):
    seed = 0
    while time.process_time() < seconds:
        yield (seed := seed + 1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for outcome, count in fuzz(Path(scratch), _seeds_for(float(sys.argv[1]))).most_common():
            print(f"{count:>7}  {outcome}")
