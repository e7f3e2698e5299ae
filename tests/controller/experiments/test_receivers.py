"""Several receivers and whole bands, from the config to the result."""

import threading
from dataclasses import replace

import numpy as np
import pytest

import irsctl
from commands import run, run_json
from irsctl.config.bench import load_bench
from irsctl.control.bench import Bench, ReceiverError
from irsctl.control.checkup import Checkup
from irsctl.errors import DeviceError, InputError
from irsctl.files.runs import read_run
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.worlds.kinds import random_bench
from irsctl_sim.worlds.scoring import Scoring
from plug_ins import Flips, Heard, meddled, rig_of, sim_config

USERS = ('name = "desk"', 'name = "window"')
BLANK = np.zeros(256, np.uint8)


@pytest.mark.parametrize(
    ("receivers", "goal", "complaint"),
    [
        (['name = "a"', 'name = "A"'], "maximize", "two receivers have the name 'A'"),
        (['name = "2"', ""], "maximize", "two receivers have the name"),
        (['role = "avoid"'] * 2, "maximize", "nobody is served"),
        (['role = "serve"', ""], "minimize", "null at every receiver"),
        (["", 'role = "avoid"'], "minimize", "null at every receiver"),
        (["", 'role = "avoided"'], "maximize", r"\[\[receiver\]\] 2.*Did you mean 'avoid'"),
        (["weight = 0", ""], "maximize", "'weight' is 0"),
        (['name = "a\\nb"'], "maximize", "one line"),
    ],
)
def test_mistakes_in_the_config_are_named(receivers, goal, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        load_bench(sim_config(tmp_path, receivers=receivers, tail=f'[control]\ngoal = "{goal}"'))


def test_a_carrier_in_gigahertz_gets_the_number_that_was_meant(tmp_path):
    path = sim_config(tmp_path)
    path.write_text(path.read_text().replace("5.53e9", "5.53"))
    with pytest.raises(InputError, match=r"such as 5\.53e9"):
        load_bench(path)


def test_eight_mixed_receivers_are_read_at_the_same_time():
    world = random_bench("office", 1, scoring=Scoring(("serve",) * 8))
    kinds = "zmq,scpi,zmq,rs-znb,zmq,scpi,zmq,scpi"
    with EmulatedBench(world=world, receiver=kinds) as sim, irsctl.open_bench(sim.path) as bench:
        assert {spec.observation for spec in bench.problem().receivers} == {"power", "coherent"}
        all_eight, measure = threading.Barrier(8, timeout=20), Bench.measure_one
        bench.measure_one = lambda receiver: (all_eight.wait(), measure(bench, receiver))[1]
        reading = bench.take(world.best().states)
        levels = [own.power_dbm for own in reading.receivers]
        assert levels == pytest.approx(sim.truth()["receivers_dbm"], abs=2)
        assert reading.power_dbm == pytest.approx(min(levels))


def test_the_score_follows_roles_weights_and_the_control_table(tmp_path):
    def taken(keys, tail=""):
        with irsctl.open_bench(sim_config(tmp_path, "three-users", keys, tail=tail)) as bench:
            reading = bench.take(BLANK)
        return reading.power_dbm, *(own.power_dbm for own in reading.receivers)

    score, a, b, c = taken(["", "", 'role = "avoid"'])
    assert score == pytest.approx(min(a, b) - c)
    score, a, b = taken(["weight = 3", ""], '[control]\nacross_receivers = "mean"')
    assert score == pytest.approx(10 * np.log10(0.75 * 10 ** (a / 10) + 0.25 * 10 ** (b / 10)))
    score, a, b = taken(["", ""], '[control]\ngoal = "minimize"')
    assert score == pytest.approx(max(a, b))


def test_a_receiver_that_fails_is_named_and_loses_no_other_reading(tmp_path, monkeypatch):
    monkeypatch.setattr("irsctl.control.single_run._PAUSES_S", (0, 0, 0))
    path, heard = sim_config(tmp_path, "two-users", USERS), Heard()
    config = meddled(path, lambda n, read: 1 / 0 if n == 5 or n > 11 else read(), receiver=1)
    with irsctl.open_bench(config) as bench:
        with pytest.raises(ReceiverError, match=r"^receiver window") as caught:
            irsctl.optimize(bench, 40, 1, Flips, record=tmp_path / "run.jsonl", monitor=heard)
        assert rig_of(bench).readings == 11 + 10  # the desk was not read again for any retry
    assert "receiver window" in heard.warnings[0]
    rows = read_run(tmp_path / "run.jsonl").rows
    assert [None in row.receivers for row in rows] == [False] * 10 + [True]
    assert rows[-1].receivers[0].power_dbm == pytest.approx(caught.value.readings[0].power_dbm)


def test_a_trace_that_changes_its_length_is_named(tmp_path):
    def shortened(number, read):
        reading = read()
        return reading if number < 2 else replace(reading, spectrum_dbm=reading.spectrum_dbm[1:])

    with irsctl.open_bench(meddled(sim_config(tmp_path, "band"), shortened)) as bench:
        bench.take(BLANK)
        with pytest.raises(DeviceError, match=r"^receiver .*trace changed its length"):
            bench.take(BLANK)


def test_a_receiver_that_comes_back_on_another_band_is_not_mixed_in(tmp_path):
    config = meddled(sim_config(tmp_path, "band"), lambda n, read: 1 / 0 if n == 1 else read())
    with irsctl.open_bench(config) as bench:
        info = bench.receiver.describe()
        moved = replace(info, frequencies_hz=tuple(hz + 1e8 for hz in info.frequencies_hz))
        bench.receiver.driver.describe = lambda: moved
        for complaint in ("ZeroDivisionError", "frequencies", "frequencies"):
            with pytest.raises(DeviceError, match=complaint):
                bench.take(BLANK)


def test_two_users_are_served_over_sockets_and_the_run_can_be_fitted(tmp_path):
    record = tmp_path / "run.jsonl"
    with EmulatedBench("two-users", seed=1, receiver="scpi,zmq") as sim:
        result = run_json("optimize", sim.path, "--probes", 80, "--seed", 1, "--record", record)
        truth = sim.truth()
        fitted = irsctl.fit(record, sim.path, last=12, monitor=Heard())
    levels = [own["power_dbm"] for own in result["receivers"]]
    assert truth["readings"] == 2 * result["probes"] <= 160
    assert levels == pytest.approx(truth["receivers_dbm"], abs=1)
    assert result["power_dbm"] == result["score_db"] == pytest.approx(min(levels))
    assert result["start_power_dbm"] == min(own["start_power_dbm"] for own in result["receivers"])
    assert truth["loss_db"] < 4
    assert all(own["statistics"]["surface_dbm"] < -30 for own in result["receivers"])
    assert [own.name for own in fitted.receivers] == ["user-1", "user-2"]


def test_beside_an_eavesdropper_the_power_stays_the_users(tmp_path):
    path = sim_config(tmp_path, "eavesdropper", ['name = "desk"', 'role = "avoid"'])
    result = irsctl.optimize(path, 32, 1, Flips)
    desk, other = result.receivers
    assert (desk.name, other.name, other.role) == ("desk", "receiver 2", "avoid")
    assert result.power_dbm == pytest.approx(desk.power_dbm)
    assert result.score_db == pytest.approx(desk.power_dbm - other.power_dbm)
    assert result.uniform_power_dbm is None
    shown = run("optimize", path, "--probes", 8, "--method", "random").stdout
    assert "desk (serve): from" in shown and "receiver 2 (avoid): from" in shown


def test_a_band_is_scored_by_its_worst_frequency_and_shown_whole(tmp_path):
    path = sim_config(tmp_path, "band", tail='[control]\nacross_band = "worst"')
    result = irsctl.optimize(path, 24, 1, Flips)
    (own,) = result.receivers
    assert len(own.frequencies_hz) == len(own.spectrum_dbm) == len(own.start_spectrum_dbm) > 1
    assert result.power_dbm == pytest.approx(min(own.spectrum_dbm))


def test_check_judges_each_receiver(tmp_path, monkeypatch):
    def held(_, read):
        taken.append(read())
        return max(taken, key=lambda reading: reading.power_dbm)

    path, taken = sim_config(tmp_path, "two-users", USERS), []
    monkeypatch.setattr("irsctl.control.staleness.LONGEST_DELAY_S", 0.05)
    report = Checkup(meddled(path, held, receiver=1)).run()
    assert report.responses["desk"].verdict == "fresh" != report.responses["window"].verdict
    assert [f.device for f in report.findings if f.level == "problem"] == ["receiver window"]
