import csv
import json
import shutil
import subprocess
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

from commands import run, run_json
from irsctl.cli.run_files import open_run
from irsctl.core.board import Board
from irsctl.core.statistics import Statistics
from irsctl.daemon.encoding import layout_to_json
from irsctl.daemon.store import Store
from irsctl.devices import Reading
from irsctl.errors import InputError
from irsctl.estimate.base import Estimate, Probe, Problem
from irsctl.files import export
from irsctl.files.export import export_run
from irsctl.files.logs import LogOptions, read_log
from irsctl.files.patterns import read_patterns
from irsctl.files.runs import Row, Run, RunHeader, RunWriter, read_run
from irsctl.files.statistics import SavedStatistics, write_statistics
from irsctl.files.sweeps import read_sweep
from lab_files import LAYOUT, TILES, random_patterns
from sample_runs import BAND_HZ, KINDS, STATISTICS, write_run, write_turntable_sweep
from stores import NAME, ONE_ANTENNA, reading_row

ENDINGS = [".csv", ".npz", ".mat"]
HEADER = RunHeader("sweep", "carrier_hz = 5.53e9  # für\n", TILES, 7, {"random": 3})
STATES = random_patterns(3)


def exported(path, ending):
    return export_run(read_run(path), path.with_suffix(ending)).files[0]


def arrays_of(path):
    return dict(np.load(path)) if path.suffix == ".npz" else loadmat(path, squeeze_me=True)


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def column_of(path, name):
    if path.suffix == ".csv":
        return [float(row[name]) for row in rows_of(path)]
    return arrays_of(path)[name].tolist()


@pytest.fixture
def saved(tmp_path):
    beam = np.array([0.6, 0.8j])
    with RunWriter(tmp_path / "run.jsonl", HEADER) as writer:
        for n, states in enumerate(STATES, start=1):
            writer.add(states, Reading(channel=beam.conj() * 10.0**-n), beam, label=f"=cmd({n})°")
    return tmp_path / "run.jsonl"


@pytest.mark.parametrize("ending", ENDINGS[1:])
def test_arrays_are_exported_with_the_config_and_the_seed(ending, saved, monkeypatch):
    monkeypatch.setattr(export, "_BATCH_VALUES", 400)  # two readings at a time
    arrays = arrays_of(exported(saved, ending))
    assert np.array_equal(arrays["states"], STATES)
    assert arrays["power_dbm"] == pytest.approx([-20, -40, -60])
    assert arrays["channel"][0] == pytest.approx([0.06, -0.08j])
    assert arrays["label"].tolist() == ["=cmd(1)°", "=cmd(2)°", "=cmd(3)°"]
    assert (str(arrays["config"]), arrays["seed"]) == (HEADER.config, 7)


def test_an_exported_table_is_safe_in_a_spreadsheet(saved):
    table, config = export_run(read_run(saved), saved.with_suffix(".csv")).files
    first = rows_of(table)[0]
    assert (first["label"], first["seed"], first["beam_2_im"]) == ("'=cmd(1)°", "7", "0.8")
    assert config.read_text().endswith(HEADER.config)
    with pytest.raises(InputError, match="--force"):
        export_run(read_run(saved), table)


@pytest.mark.parametrize("ending", [".jsonl", *ENDINGS])
@pytest.mark.parametrize("kind", KINDS)
def test_whatever_export_writes_fit_reads(kind, ending, tmp_path):
    specs = KINDS[kind][1]
    failed = [3] * (len(specs) > 1)
    sample = write_run(path := tmp_path / "run.jsonl", kind, failed=failed)
    log = read_log(path if ending == ".jsonl" else exported(path, ending), LAYOUT)
    assert np.array_equal(log.patterns[log.pattern_of], np.delete(sample.states, failed, axis=0))
    powers = np.hstack([receiver.power_dbm for receiver in log.receivers])
    assert powers == pytest.approx(np.delete(sample.power_dbm, failed, axis=0), abs=1e-4)
    if specs:
        named = [(receiver.name, receiver.frequencies_hz) for receiver in log.receivers]
        assert named == [(spec.name, spec.frequencies_hz) for spec in specs]
    assert ["no reading" in warning for warning in log.warnings] == [True] * len(failed)


@pytest.mark.parametrize("ending", ENDINGS)
def test_powers_under_other_beams_are_not_mixed_in(ending, tmp_path):
    with RunWriter(path := tmp_path / "run.jsonl", HEADER) as writer:
        for states, beam in zip(STATES, ([1, 0], [0, 1], [0, 1]), strict=True):
            writer.add(states, Reading(-50.0 - beam[1]), np.array(beam, dtype=complex))
    log = read_log(exported(path, ending), LAYOUT)
    assert log.power_dbm.tolist() == [-51, -51]
    assert "1 readings that were taken under other beams" in log.warnings[0]


@pytest.mark.parametrize("ending", [".jsonl", *ENDINGS])
def test_one_receiver_and_part_of_a_band_can_be_picked(ending, tmp_path):
    sample = write_run(path := tmp_path / "run.jsonl", "traces and a beam")
    source = path if ending == ".jsonl" else exported(path, ending)
    options = LogOptions(power_column="vna", band="5.525GHz:5.6e9")
    (receiver,) = read_log(source, LAYOUT, options).receivers
    assert receiver.frequencies_hz == BAND_HZ[1:]
    assert receiver.power_dbm == pytest.approx(sample.power_dbm[:, 1:3])


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_sweep_over_positions(ending, tmp_path):
    path = write_turntable_sweep(tmp_path / "run.jsonl", [-20, 10], [0, 0.5, 10], (), [5.5e9])
    out, power_dbm = exported(path, ending), [row.power_dbm for row in read_run(path).rows]
    assert column_of(out, "position_azimuth_deg") == [0, 0, 0.5, 0.5, 10, 10]
    assert column_of(out, "codeword_azimuth_deg") == [-20, 10] * 3
    assert column_of(out, "codeword_elevation_deg") == [0] * 6
    assert column_of(out, "frequency_hz") == [5.5e9] * 6

    (warning,) = read_log(out, LAYOUT).warnings
    assert "--where position_azimuth_deg=0" in warning
    log = read_log(out, LAYOUT, LogOptions(where=[("position_azimuth_deg", "0.5")]))
    assert (log.power_dbm[log.chosen].tolist(), log.warnings) == (power_dbm[2:4], [])

    assert "mean over 3 values" in read_sweep(out).warnings[0]
    sweep = read_sweep(out, "position_azimuth_deg=10")
    assert (sweep.power_dbm.tolist(), sweep.warnings) == (power_dbm[4:], [])
    assert sweep.angles_deg.tolist() == [[-20, 0], [10, 0]]
    assert read_patterns(out, TILES).ids[:2] == ["-20° ; 0°", "10° ; 0°"]


def test_a_codewords_own_angles_are_exported_beside_its_id(tmp_path):
    with RunWriter(path := tmp_path / "run.jsonl", HEADER) as writer:
        writer.add(STATES[0], Reading(-50.0), label="1", angles_deg=(-30.0, 5.0))
        writer.add(STATES[1], Reading(-51.0), label="2", angles_deg=(30.0, 5.0))
    assert column_of(exported(path, ".csv"), "codeword_azimuth_deg") == [-30, 30]
    assert read_sweep(path).angles_deg.tolist() == [[-30, 5], [30, 5]]


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_long_run_streams(ending, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_BATCH_VALUES", 100_000)

    def peak(count):
        rows = (Row(1.8e9 + n, -40 - n / 7e3, STATES[n // 999 % 3]) for n in range(count))
        tracemalloc.start()
        out = tmp_path / f"{count}{ending}"
        done = export_run(Run(HEADER, [next(rows)]), out, later=rows)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert done.rows == count
        return most

    peak(1)  # imports
    assert peak(4_000) < 1.3 * peak(1_000)
    assert column_of(tmp_path / f"4000{ending}", "time_s")[-1] == 1.8e9 + 3_999


def test_an_export_of_another_surface_or_a_newer_version_is_refused(saved):
    path = exported(saved, ".npz")
    other = replace(LAYOUT, tiles=(replace(LAYOUT.tiles[0], rows=8, columns=32),))
    with pytest.raises(InputError, match="this run's tiles"):
        read_log(path, other)
    np.savez(path, **arrays_of(path) | {"version": 99})
    with pytest.raises(InputError, match="Upgrade"):
        read_log(path, LAYOUT)


def test_a_runs_statistics_are_exported(tmp_path):
    write_run(path := tmp_path / "run.jsonl", "two meters")
    desk, hall = rows_of(exported(path, ".csv").with_suffix(".statistics.csv"))
    assert (desk["receiver"], desk["direct_dbm"], desk["surface_dbm"]) == ("desk", "-61.5", "")
    assert (hall["receiver"], hall["phase_step_down_rad"]) == ("'=hall, 2 [east]", "-0.25")
    arrays = arrays_of(exported(path, ".mat"))
    assert arrays["statistics_direct_dbm"].tolist() == [-61.5, -61.5]
    assert np.isnan(arrays["statistics_surface_dbm"]).all()


def test_a_statistics_file_is_exported(tmp_path):
    cascade = np.exp(0.3j * np.arange(256)) * 1e-5
    estimate = Estimate(board=Board(LAYOUT), links=(Statistics(cascade, 1e-3),))
    path = tmp_path / "saved.json"
    write_statistics(path, SavedStatistics.of(Problem(LAYOUT), estimate, Probe(STATES[0])))
    table, figures = run_json("export", path, tmp_path / "s.csv")["files"]
    assert column_of(tmp_path / table, "cascade_1_im") == cascade.imag.tolist()
    assert column_of(tmp_path / figures, "direct_dbm") == pytest.approx([-60])
    run("export", path, tmp_path / "s.mat")
    arrays = arrays_of(tmp_path / "s.mat")
    surface = arrays["reflections"] @ arrays["cascade"]
    assert 20 * np.log10(abs(surface)) == pytest.approx(arrays["statistics_surface_dbm"])
    assert "--last" in run("export", path, tmp_path / "t.mat", "--last", 1, status=2).stderr


def test_a_run_file_holds_one_run(saved):
    with pytest.raises(InputError, match="no run 2"), open_run(saved, 2):
        pass


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave")
def test_octave_loads_an_export_and_its_own_file_is_read_back(tmp_path):
    sample = write_run(path := tmp_path / "run.jsonl", "traces and a beam")
    exported(path, ".mat")
    script = (
        "r = load('run.mat'); printf('%s %s', r.purpose{12}, mat2str(size(r.channels)));"
        "patterns = permute(reshape(double(r.states) + 1, 12, 16, 16), [1 3 2]);"
        "rssi = r.receiver_power_dbm(:, 2)'; save('-v7', 'lab.mat', 'patterns', 'rssi');"
    )
    words = ["octave-cli", "--norc", "--eval", script]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.stdout == "probe [12 4 2]", done.stderr
    log = read_log(tmp_path / "lab.mat", LAYOUT)
    assert np.array_equal(log.patterns, sample.states)
    assert log.power_dbm[-1] == pytest.approx(sample.power_dbm[-1, -1])


def test_a_store_of_two_receivers_is_exported_with_their_statistics(tmp_path):
    each = [
        {"name": n, "role": "serve", "observation": "power", "frequencies_hz": []} for n in "ab"
    ]
    start = (1, 1.8e9, "0", "", 7, json.dumps(layout_to_json(LAYOUT)), json.dumps(each))
    pattern = (STATES[0].tobytes(), ONE_ANTENNA)
    rows = [reading_row(1, n, pattern, [-40.0, -n]) for n in range(1, 251)]
    estimate = {"statistics": {"direct_dbm": None}, "receivers": [{"direct_dbm": -60}, STATISTICS]}
    store = Store(tmp_path / NAME, 10**7)
    store.write({}, [start], [*rows, ("estimates", (1, 1.8e9, 250, json.dumps(estimate)))])
    store.close()
    for last, first in ((None, 1), (3, 248)):
        with open_run(tmp_path, last=last) as (opened, later):
            table, _, figures = export_run(opened, tmp_path / f"{last}.csv", later=later).files
        assert column_of(table, "power_dbm[b]") == [-n for n in range(first, 251)]
        assert column_of(figures, "direct_dbm") == [-60, -61.5]
