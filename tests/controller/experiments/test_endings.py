"""Whatever ends a run, the best known pattern stays; and computing beside the devices repeats."""

import os
import threading
import time

import numpy as np
import pytest

import irsctl
from commands import run
from irsctl.devices import Reading
from irsctl.errors import DeviceError, IrsctlError
from irsctl.files.runs import read_run
from plug_ins import Flips, Heard, holds, meddled, rig_of, sim_config, with_surface


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("irsctl.control.single_run._PAUSES_S", (0, 0, 0))


def raising(error):
    def misdeed():
        raise error

    return misdeed


MISDEEDS = {
    "ValueError": raising(ValueError("could not convert")),
    "SystemExit": raising(SystemExit(3)),
    "nan": lambda: Reading(float("nan")),
    "inf": lambda: Reading(float("inf")),
    "not a Reading": lambda: -50.0,
}


@pytest.mark.parametrize("complaint", MISDEEDS)
def test_a_driver_that_goes_wrong_for_good_leaves_the_best_reading(complaint, tmp_path):
    config = meddled(
        sim_config(tmp_path), lambda n, read: MISDEEDS[complaint]() if n > 20 else read()
    )
    with irsctl.open_bench(config) as bench:
        with pytest.raises(DeviceError, match=rf"(?s)^receiver .*{complaint}.*is in place"):
            irsctl.optimize(bench, 64, 1, Flips, record=tmp_path / "run.jsonl")
        rows = read_run(tmp_path / "run.jsonl").rows
        assert len(rows) == 20
        assert holds(bench, max(rows, key=lambda row: row.power_dbm).states)


@pytest.mark.parametrize("failing", [1, 10, 58, 60, 62, 64])
def test_one_failed_reading_anywhere_is_ridden_out_within_the_cap(failing, tmp_path):
    config = meddled(sim_config(tmp_path), lambda n, read: 1 / 0 if n == failing else read())
    with irsctl.open_bench(config) as bench:
        result = irsctl.optimize(bench, 64, 1, Flips, monitor=Heard())
        assert result.probes == bench.readings <= 64
        assert result.failed_readings == (failing <= result.probes)
        assert holds(bench, result.states) and result.states.any()


@pytest.mark.parametrize(
    ("methods", "complaint"),
    [
        ({"__init__": lambda *_: {}["port"]}, "cannot be built: KeyError"),
        ({"open": lambda _: 1 / 0}, r"open\(\) raised ZeroDivisionError"),
        ({"apply": lambda *_: int("x")}, "ValueError.*may still hold a probe"),
        ({"read": lambda _: [0, 1]}, "not 256 states"),
        ({"read": lambda _: "0x00"}, "not 256 states"),
    ],
)
def test_a_surface_driver_that_goes_wrong_is_named(methods, complaint, tmp_path):
    with pytest.raises(IrsctlError, match=rf"(?s)^surface 1 .*{complaint}"):
        irsctl.optimize(with_surface(sim_config(tmp_path), **methods), 8, 1, Flips, monitor=Heard())


def test_a_budget_that_failures_use_up_is_an_error_that_leaves_the_start(tmp_path):
    with irsctl.open_bench(meddled(sim_config(tmp_path), lambda n, read: 1 / 0)) as bench:
        bench.apply(np.ones(256))
        with pytest.raises(DeviceError, match=r"(?s)ZeroDivisionError.*starting pattern is back"):
            irsctl.optimize(bench, 2, 1, Flips, monitor=Heard())
        assert bench.readings == 2 and bench.read().all()


def test_ctrl_c_in_a_script_leaves_the_best_pattern_and_goes_on_up(tmp_path):
    interrupt = raising(KeyboardInterrupt())
    config = meddled(sim_config(tmp_path), lambda n, read: interrupt() if n == 40 else read())
    with irsctl.open_bench(config) as bench:
        with pytest.raises(KeyboardInterrupt) as caught:
            irsctl.optimize(bench, 500, 1)
        assert "is in place" in caught.value.__notes__[0]
        assert rig_of(bench).truth()["loss_db"] < 8


def test_a_sweep_that_a_driver_ends_puts_the_start_back(tmp_path):
    config = meddled(sim_config(tmp_path), lambda n, read: int("x") if n > 5 else read())
    with irsctl.open_bench(config) as bench:
        bench.apply(np.ones(256))
        with pytest.raises(DeviceError, match=r"(?s)ValueError.*5 of 9 readings.*resumes"):
            irsctl.sweep(bench, tmp_path / "s.jsonl", random=9, apply=True, monitor=Heard())
        assert bench.read().all()


def test_a_seed_repeats_a_run_whatever_the_devices_pace(tmp_path):
    def states(pace):
        def slowly(_, read):
            time.sleep(pace.random() * 0.02 if pace else 0)
            return read()

        return irsctl.optimize(meddled(sim_config(tmp_path), slowly), 28, 5).states.tolist()

    assert states(None) == states(np.random.default_rng(0))


@pytest.mark.parametrize("tolerant", [True, False])
def test_only_a_method_that_tolerates_it_is_one_reading_behind(tolerant, tmp_path):
    lags, threads = [], set()

    class Counting(Flips):
        tolerates_lag = tolerant

        def next_probe(self):
            threads.add(threading.current_thread())
            lags.append(len(lags) + 1 - len(self.told))
            return super().next_probe()

    irsctl.optimize(sim_config(tmp_path), 20, 1, Counting)
    assert set(lags[1:]) == {int(tolerant)}
    assert (threading.main_thread() in threads) != tolerant


def test_output_is_plain_where_the_code_page_lacks_a_character(tmp_path):
    def shown(code_page, *words):
        environment = os.environ | {"PYTHONIOENCODING": code_page}
        return run(*words, env=environment, encoding=code_page).stdout

    path = sim_config(tmp_path)
    assert "16x16 elements" in shown("cp1251", "check", path)
    assert "16x16 elements" in shown("cp437", "check", path)
