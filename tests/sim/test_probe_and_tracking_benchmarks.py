import json

import pytest

from commands import run
from irsctl_sim.probing import runs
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
    assert all(ours["median_db"] < peer["median_db"] for peer in peers)
    assert [row["checkpoint"] for row in result["curves"]].count(True) == 1
    assert result["stopping"][0]["share_within_1_5_db"] == 1
    assert 10 < result["memory"][0]["peak_mib"] < 1024
    assert result["wire"][0]["most_probes"] == 32
    assert result["wire"][0]["median_db"] < 1


def test_a_target_is_met_only_by_both_figures():
    def met(*losses_db):
        scores = [runs.Score("office", "wavefront", 0, 64, 64, loss) for loss in losses_db]
        return with_target(summarize(scores)[0])["met"]

    assert [met(0.5, 0.5, 0.5), met(0.5, 0.5, 2.0), met(0.7, 0.7, 0.7)] == [True, False, False]


def test_tracking_meets_its_targets_on_a_small_run(tmp_path):
    options = "--benches 1 --static-readings 2000 --drift-readings 1200"
    assert "untracked" in benchmark("tracking", options, tmp_path).stdout
    result = json.loads((tmp_path / "tracking.json").read_text())
    assert [(row["readings"], row["reacquisitions"]) for row in result["static"]] == [(2000, 0)] * 2
    assert 10 < result["jump"][0]["away_readings"]["median"] < 150
    drift = result["drift"][0]
    assert 0 < drift["loss_db"]["median"] < 1.5 < drift["untracked_db"]["median"]


@pytest.mark.parametrize(
    ("name", "options", "complaint"),
    [
        ("probes", "--kind ofice", "Did you mean 'office'"),
        ("tracking", "--method gready", "Did you mean 'greedy'"),
        ("tracking", "--kind null", "--part static"),
    ],
)
def test_bad_options_are_refused_at_once(name, options, complaint, tmp_path):
    assert complaint in benchmark(name, options, tmp_path, status=2).stderr
