from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import irsctl
from commands import run_json
from irsctl.devices import Reading
from irsctl.errors import InputError, MethodError
from irsctl.files.runs import read_run
from irsctl_sim.emulators.bench import EmulatedBench
from plug_ins import Flips, asking_for, meddled, sim_config


def test_the_command_ranks_methods_draws_them_and_puts_the_pattern_back(tmp_path):
    found = np.arange(256, dtype=np.uint8) % 2
    with EmulatedBench("office", seed=1) as sim:
        sim.rig.set_tile(0, found)
        methods = ("--method", "codebook", "--method", "random", "--plot", tmp_path / "c.svg")
        result = run_json(
            "compare", sim.path, *methods, "--probes", 48, "--repeats", 2, "--seed", 1
        )
        assert sim.truth()["states"] == found.tolist()
        assert sim.truth()["readings"] == result["readings"]
    codebook, random = result["methods"]
    assert (codebook["method"], random["method"]) == ("codebook", "random")
    assert codebook["gain_db"] > random["gain_db"] + 3 > 3
    assert codebook["power_dbm"] - codebook["gain_db"] == pytest.approx(result["uniform_power_dbm"])
    assert [point["probes"] for point in random["curve"]] == [0, 6, 12, 18, 24, 36, 48]
    words = "".join(ElementTree.parse(tmp_path / "c.svg").getroot().itertext())
    assert all(word in words for word in ("codebook", "uniform surface", "Readings", "95%"))


def test_each_starts_blank_with_the_same_budget_and_they_take_turns(tmp_path):
    built = []

    class Watched(Flips):
        def __init__(self, problem, rng):
            super().__init__(problem, rng)
            built.append(self)

    with irsctl.open_bench(sim_config(tmp_path)) as bench:
        bench.apply(np.arange(256) % 2)
        result = irsctl.compare(bench, [Watched, Watched], 20, 2, 1, record=tmp_path / "r.jsonl")
    assert [own.method for own in result.methods] == ["Watched", "Watched (2)"]
    assert len(built) == 4 and len({(own.problem.budget, len(own.told)) for own in built}) == 1
    assert not any(own.problem.start.states.any() or own.problem.prior for own in built)
    searching = [row for row in read_run(tmp_path / "r.jsonl").rows if row.purpose == "probe"]
    lead = np.cumsum([1 if row.label == "Watched" else -1 for row in searching])
    assert set(lead) == {-1, 0, 1}


def test_drift_favours_no_method(tmp_path):
    def drifting(number, read):
        reading = read()
        return replace(reading, power_dbm=reading.power_dbm + 0.02 * number)

    result = irsctl.compare(meddled(sim_config(tmp_path), drifting), [Flips, Flips], 64, 8, 1)
    assert abs(result.methods[0].power_dbm - result.methods[1].power_dbm) < 0.8  # in turn: 1.3 dB
    assert all(5 < own.gain_db < 12 for own in result.methods)


def test_pure_noise_gives_no_gain_and_one_repeat_no_error_bar(tmp_path):
    rng = np.random.default_rng(0)
    noise = meddled(sim_config(tmp_path), lambda n, read: Reading(rng.uniform(-80, -50)))
    for own in irsctl.compare(noise, ["random", "greedy"], 32, 8, 1).methods:
        assert abs(own.gain_db) <= own.gain_error_db
    assert irsctl.compare(noise, "random", 8, 1).methods[0].gain_error_db is None


def test_a_method_that_breaks_ends_it_with_the_pattern_put_back(tmp_path):
    with irsctl.open_bench(sim_config(tmp_path)) as bench:
        bench.apply(np.ones(256))
        with pytest.raises(InputError, match=r"must end in \.png"):
            irsctl.compare(bench, "random", plot=tmp_path / "c.jpg")
        assert bench.readings == 0
        with pytest.raises(MethodError, match="starting pattern is back"):
            irsctl.compare(bench, ["random", asking_for(lambda: None)])
        assert bench.read().all()
