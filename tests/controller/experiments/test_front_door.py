import json
import subprocess
import sys

import numpy as np
import pytest

import irsctl
from irsctl.errors import InputError
from plug_ins import Heard, holds, rig_of, sim_config


def test_importing_the_package_loads_nothing_heavy():
    script = "import irsctl, sys; print([m for m in ('numpy', 'pydantic') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_every_name_is_there():
    jobs = {"optimize", "fit", "sweep", "solve", "compare", "calibrate", "open_bench", "Client"}
    assert all(callable(getattr(irsctl, name)) for name in jobs)
    assert jobs < set(dir(irsctl))
    assert irsctl.__version__[0].isdigit()
    assert not hasattr(irsctl, "optimise")


def test_an_open_bench_stays_open_and_takes_arrays_and_grids(tmp_path):
    with irsctl.open_bench(str(sim_config(tmp_path))) as bench:
        result = irsctl.optimize(bench, probes=np.int64(48), seed=1)
        assert holds(bench, result.states)
        assert rig_of(bench).truth()["loss_db"] < 2.5
        for pattern in (result.states.tolist(), result.states.reshape(16, 16) * 1.0, result.probe):
            assert bench.take(pattern).power_dbm == pytest.approx(result.power_dbm, abs=1.5)
    assert result.gain_db == result["gain_db"] == pytest.approx(result.gain_over_uniform_db)
    assert result.statistics.surface_dbm == result.statistics["surface_dbm"]
    assert json.loads(json.dumps(result.to_json()))["states"] == result.states.tolist()


def test_a_coherent_reading_has_a_power_too(tmp_path):
    with irsctl.open_bench(sim_config(tmp_path, "coherent")) as bench:
        reading = bench.take(np.zeros(256, int))
    assert reading.power_dbm == pytest.approx(20 * np.log10(abs(reading.channel[0])))


@pytest.mark.parametrize(
    ("pattern", "complaint"),
    [
        (np.zeros(255), "256 elements, not 255"),
        (np.full(256, 2), "element 1 has states 0 to 1, not 2"),
        (np.full(256, -1), "not -1"),
        (np.full(256, 0.5), "not 0.5"),
        (np.full(256, np.nan), "not nan"),
        (np.zeros((8, 32)), "16 rows of 16"),
        ("0x00", "array of state indices"),
        ([[0], [0, 1]], "array of state indices"),
    ],
)
def test_an_impossible_pattern_is_never_written(pattern, complaint, tmp_path):
    with irsctl.open_bench(sim_config(tmp_path)) as bench:
        bench.apply(np.ones(256))
        with pytest.raises(InputError, match=complaint):
            bench.take(pattern)
        assert bench.read().all()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [({"probes": 0}, "--probes"), ({"probes": 6.5}, "--probes"), ({"seed": -1}, "--seed")],
)
def test_bad_arguments_are_named(arguments, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        irsctl.optimize(sim_config(tmp_path), **arguments)


def test_no_flag_or_key_is_ignored_in_silence(tmp_path):
    tail = '[control]\nacross_band = "worst"\nacross_receivers = "mean"'
    path, heard = sim_config(tmp_path, receivers=["weight = 2"], tail=tail), Heard()
    irsctl.optimize(path, 4, method="random", force=True, monitor=heard)
    irsctl.optimize(path, 4, method="random", statistics=tmp_path / "s.json", monitor=heard)
    irsctl.sweep(path, tmp_path / "s.jsonl", azimuth=0, seed=3, monitor=heard)
    for idle in ("--force", "--statistics", "--seed", "across_band", "across_receivers", "weight"):
        assert any(idle in warning for warning in heard.warnings), idle
    with pytest.raises(InputError, match="a file of their own"):
        irsctl.optimize(path, record=tmp_path / "a.json", statistics=tmp_path / "a.json")
