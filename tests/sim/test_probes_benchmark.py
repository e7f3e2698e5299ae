import json
from dataclasses import replace

import numpy as np
import pytest

from commands import run
from irsctl.estimate.methods import METHODS
from irsctl_sim.probing import paper_link, reported, runs
from irsctl_sim.probing.summary import summarize, with_target


def benchmark(name, options, out, **more):
    return run("benchmark", name, *options.split(), "--out", out, name="irsctl-sim", **more)


def test_probes_runs_every_part(tmp_path):
    parts = "--part curves --part targets --part stopping --part memory --part wire"
    options = f"{parts} --kind chamber --benches 1 --budget 16 --wall 1"
    printed = benchmark("probes", options, tmp_path).stdout
    result = json.loads((tmp_path / "probes.json").read_text())
    assert "0.1 / 0.3" in printed
    assert (tmp_path / "probes.png").stat().st_size > 1000
    ours, *peers = result["targets"]
    assert (ours["method"], ours["most_probes"], len(peers)) == ("wavefront", 32, 6)
    assert [row["checkpoint"] for row in result["curves"]].count(True) == 1
    assert 16 < result["stopping"][0]["most_probes"] < 1100
    assert 10 < result["memory"][0]["peak_mib"] < 1024
    assert result["wire"][0]["most_probes"] == 32
    assert 0 <= result["wire"][0]["median_db"] < 30


def test_the_default_method_leads_every_peer():
    def median_db(method):
        return np.median([runs.run("chamber", method, seed, 32)[0].loss_db for seed in range(7)])

    ours, *peers = map(median_db, METHODS)
    assert ours < 0.4
    assert ours + 0.3 < min(peers)


def test_reported_statistics_are_near_the_truth():
    case = replace(reported.CASES[0], budget=64)
    errors = [reported.errors(case, seed) for seed in range(5)]
    assert np.median([abs(error["capacity_bound_bps_hz"]) for error in errors]) < 0.25
    assert np.median([abs(error[reported.SOLVED]) for error in errors]) < 0.1


def test_an_answer_without_the_surface_is_counted_as_the_direct_path_only():
    row = paper_link.row(paper_link.Case("power", 6), range(5), workers=1)
    assert row["direct_only"] >= 4
    assert row["share_within_1_5_db"] == 0


def test_a_target_is_met_only_by_both_figures():
    def met(*losses_db):
        scores = [runs.Score("office", "wavefront", 0, 64, 64, loss) for loss in losses_db]
        return with_target(summarize(scores)[0])["met"]

    assert [met(0.5, 0.5, 0.5), met(0.5, 0.5, 2.0), met(0.7, 0.7, 0.7)] == [True, False, False]


@pytest.mark.parametrize(
    ("name", "options", "complaint"),
    [
        ("probes", "--kind ofice", "Did you mean 'office'"),
        ("probes", "--part traced", "needs --data"),
        ("probes", "--part traced --data nowhere", "does not hold ray-traced rooms"),
    ],
)
def test_bad_options_are_refused_at_once(name, options, complaint, tmp_path):
    assert complaint in benchmark(name, options, tmp_path, status=2).stderr
