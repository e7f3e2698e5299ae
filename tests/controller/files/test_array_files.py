"""Logs and patterns in MAT, NPZ and NPY files. The two published layouts are made up here."""

import sys

import numpy as np
import pytest
from scipy.io import savemat

from irsctl.errors import InputError
from irsctl.files import arrays
from irsctl.files.logs import LogOptions, read_log
from irsctl.files.patterns import Codebook, format_hex, read_patterns, write_patterns
from irsctl.files.sweeps import read_sweep
from lab_files import LAYOUT, TILES, cells, random_patterns, save_mat_73, write

STATES = random_patterns(32)
GRIDS = STATES.reshape(-1, 16, 16).astype(float)
POWERS = np.random.default_rng(1).uniform(-70, -50, 32)
SAVERS = {
    "v5": savemat,
    "v7": lambda path, variables: savemat(path, variables, do_compression=True),
    "v7.3": save_mat_73,
}
LOGS = {
    "a matrix and a vector": {"X": STATES, "rx_power": POWERS, "f": 5.53e9},
    "a column a pattern": {"X": STATES.T, "y": POWERS[:, None]},
    "one matrix": {"data": np.column_stack([STATES, POWERS])},
    "one matrix on its side": {"data": np.vstack([POWERS, STATES.T])},
    "the index last": {"config": np.moveaxis(GRIDS, 0, 2), "P_dBm": POWERS},
    "the index first, states from 1": {"config": GRIDS + 1, "P_dBm": POWERS, "n": np.arange(32)},
    "cells in a struct": {"log": {"patterns": cells(GRIDS), "power_mW": 10 ** (POWERS / 10)}},
    "hex in cells": {"hex": cells([format_hex(s, TILES) for s in STATES]), "rssi": POWERS},
    "complex gains": {"states": STATES, "s21": 10 ** (POWERS / 20) * np.exp(1j * np.arange(32))},
}


@pytest.fixture(params=SAVERS)
def save(request, tmp_path):
    if request.param == "v7.3":
        pytest.importorskip("h5py")

    def save(variables):
        SAVERS[request.param](tmp_path / "lab.mat", variables)
        return tmp_path / "lab.mat"

    return save


def assert_holds(log, places=slice(None)):
    assert np.array_equal(log.patterns[log.pattern_of[log.chosen]], STATES[places])
    assert log.power_dbm[log.chosen] == pytest.approx(POWERS[places])


@pytest.mark.parametrize("layout", LOGS)
def test_logs_as_matlab_users_keep_them(layout, save):
    log = read_log(save(LOGS[layout]), LAYOUT)
    assert_holds(log)
    by_column = layout in ("a column a pattern", "one matrix on its side")
    assert ["row by row" in warning for warning in log.warnings] == [True] * by_column


def test_logs_in_numpys_files_and_in_matlabs_oldest(tmp_path):
    np.savez(tmp_path / "a.npz", patterns=GRIDS, power=POWERS)
    np.save(tmp_path / "b.npy", np.column_stack([POWERS, STATES]))
    savemat(tmp_path / "c.mat", LOGS["a matrix and a vector"], format="4")
    np.savetxt(tmp_path / "d.mat", np.column_stack([STATES, POWERS]))  # as `save -ascii` does
    for path in tmp_path.iterdir():
        assert_holds(read_log(path, LAYOUT))


@pytest.mark.parametrize("tiles", [TILES, None], ids=["bench", "no bench"])
@pytest.mark.parametrize("axis", [0, 2])
def test_a_stack_is_read_by_the_boards_shape(axis, tiles, save):
    path = save({"pattern": np.moveaxis(GRIDS, 0, axis) + bool(tiles)})
    assert np.array_equal(read_patterns(path, tiles).states, STATES)


def test_a_stack_of_as_many_patterns_as_rows_needs_its_axis(save):
    with pytest.raises(InputError, match=r"16×16×16.*pattern_axis = 1"):
        read_patterns(save({"pattern": GRIDS[:16] + 1}), TILES)
    path = save({"pattern": GRIDS[:16] + 1, "pattern_axis": 1})
    assert np.array_equal(read_patterns(path, TILES).states, STATES[:16])


def test_such_a_stack_of_our_own_reads_back(tmp_path):
    write_patterns(tmp_path / "new.mat", Codebook.of(STATES[:16], TILES))
    savemat(tmp_path / "0.1.0.mat", {"pattern": np.moveaxis(GRIDS[:16], 0, 2).astype(np.uint8)})
    for path in tmp_path.iterdir():
        assert np.array_equal(read_patterns(path, TILES).states, STATES[:16])


def test_a_sweep(save):
    path = save({"rssi": POWERS[:3], "el": [5.0, 5, 5], "az": [-10.0, 0, 10]})
    assert read_sweep(path).angles_deg.tolist() == [[-10, 5], [0, 5], [10, 5]]
    assert read_sweep(path).power_dbm.tolist() == POWERS[:3].tolist()


def test_readings_that_do_not_match_the_patterns_are_refused(save):
    with pytest.raises(InputError, match=r"each of the 32 patterns.*power \(.*31"):
        read_log(save({"states": STATES, "power": POWERS[1:]}), LAYOUT)


def bochum(stops=()):
    frequencies_hz = np.linspace(5.03e9, 6.03e9, 5)
    sets = {"rand": range(20), "ST": range(20, 32)}

    def results(places):
        traces = [POWERS[n] + np.arange(-2, 3) + stop for stop in stops or [0] for n in places]
        structs = [{"logmagDataPoints": trace, "phaseDataPoints": trace} for trace in traces]
        return cells(structs).reshape(-1, len(places))

    return {
        "freqPoints": frequencies_hz,
        "geometry": {"distAnt1": 3.0} | ({"rotStageAngles": np.array(stops)} if stops else {}),
        "patterns": {name: cells(GRIDS[list(places)]) for name, places in sets.items()},
        "results": {name: results(places) for name, places in sets.items()},
        "reference": {"Plate": {"logmagDataPoints": np.zeros(5)}},
    }


def test_bochums_layout(save):
    path = save(bochum())
    log = read_log(path, LAYOUT, LogOptions(where=[("set", "rand")]))
    assert_holds(log, slice(20))
    assert "the point at 5.53 GHz" in log.warnings[0]
    (band,) = read_log(path, LAYOUT, LogOptions(band="5.2e9:5.8e9")).receivers
    assert band.frequencies_hz == pytest.approx((5.28e9, 5.53e9, 5.78e9))
    assert np.sort(band.power_dbm[:, 0]) == pytest.approx(np.sort(POWERS - 1))


def test_bochums_rotating_stage(save):
    path = save(bochum([-10.0, 0.0, 10.0]))
    assert "--where angle=-10" in read_log(path, LAYOUT).warnings[1]
    options = LogOptions(where=[("angle", "0"), ("set", "ST")])
    assert_holds(read_log(path, LAYOUT, options), slice(20, None))


@pytest.mark.parametrize("large", [False, True])
def test_briscs_layout(large, tmp_path, monkeypatch):
    pytest.importorskip("h5py")
    frames = np.repeat(np.arange(32), 3)
    phases = np.random.default_rng(0).uniform(0, 6, (242, len(frames)))
    save_mat_73(tmp_path / "log.mat", {"csi": 10 ** (POWERS[frames] / 20) * np.exp(1j * phases)})
    lines = [f"!{format_hex(STATES[frame], TILES).upper()}\n" for frame in frames]
    options = LogOptions(patterns=write(tmp_path / "configurations.txt", "".join(lines)))
    if large:
        monkeypatch.setattr(arrays.values, "MOST_DATA_BYTES", 10_000)
    log = read_log(tmp_path / "log.mat", LAYOUT, options)
    assert_holds(log, frames)
    assert "mean power of its 242 points" in log.warnings[0]
    write(options.patterns, "".join(lines[1:]))
    with pytest.raises(InputError, match="each of the 95 patterns"):
        read_log(tmp_path / "log.mat", LAYOUT, options)


def test_v73_without_h5py_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="`mat` extra"):
        read_patterns(write(tmp_path / "p.mat", b"MATLAB 7.3 MAT-file" + bytes(600)))
