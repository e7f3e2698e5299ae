"""`irsctl optimize` for several receivers and for a band, on emulators behind real sockets."""

import numpy as np
import pytest

import irsctl
from commands import ROOT, run_json
from irsctl.config.bench import load_bench
from irsctl.errors import InputError
from irsctl.estimate.base import Probe
from irsctl_sim.emulators.bench import EmulatedBench


def losses_db(scenario, receiver, probes, seeds, **options):
    found = []
    for seed in seeds:
        with EmulatedBench(scenario, seed=seed, receiver=receiver, **options) as sim:
            irsctl.optimize(sim.path, probes=probes, seed=seed)
            found.append(sim.truth()["loss_db"])
    return found


def test_the_command_serves_three_users_on_three_kinds_of_instrument():
    with EmulatedBench("three-users", receiver="scpi,tinysa,rs-znb") as sim:
        blank_db = sim.truth()["score_db"]
        result, truth = run_json("optimize", sim.path, "--probes", 64, "--seed", 0), sim.truth()
    assert [each["name"] for each in result["receivers"]] == ["user-1", "user-2", "user-3"]
    powers_dbm = [each["power_dbm"] for each in result["receivers"]]
    assert powers_dbm == pytest.approx(truth["receivers_dbm"], abs=1.5)
    assert truth["score_db"] > blank_db + 3 and result["states"] == truth["states"]


@pytest.mark.parametrize(
    ("scenario", "receiver", "probes", "most_db"),
    [("band", "rs-trace", 64, 0.5), ("eavesdropper", "zmq", 128, 6)],
)
def test_the_loss_in_ray_traced_rooms(measured_data, scenario, receiver, probes, most_db):
    assert np.median(losses_db(scenario, receiver, probes, range(3), data=measured_data)) < most_db


def test_one_receiver_is_moved_or_blocked_and_the_others_are_not():
    with EmulatedBench("three-users") as sim:
        before_dbm = sim.truth()["receivers_dbm"]
        for path in ("surface", "direct"):
            sim.fault("block", "receiver 2", path=path, db=10)
        sim.fault("move", "user-3", degrees=20)
        first, second, third = np.subtract(sim.truth()["receivers_dbm"], before_dbm)
        with pytest.raises(InputError, match="only a receiver"):
            sim.fault("move", "surface")
    assert (first, second) == pytest.approx((0, -10)) and abs(third) > 0.01


@pytest.mark.parametrize("name", ["two-users", "eavesdropper", "whole-channel"])
def test_an_example_config_reads_each_of_its_receivers(name):
    path, probe = ROOT / "configs" / f"{name}.toml", Probe(np.zeros(256, np.uint8))
    with irsctl.open_bench(path) as bench:
        own = bench.take(probe).receivers
    assert len(own) == len(load_bench(path).receivers)
    powers_mw = np.hstack([probe.spectrum_mw(each) for each in own])
    assert len(set(powers_mw)) == len(powers_mw) > 1
