import json

import pytest

from commands import run


def benchmark(name, options, out, **more):
    return run("benchmark", name, *options.split(), "--out", out, name="irsctl-sim", **more)


def test_tracking_runs_every_part(tmp_path):
    sizes = "--benches 1 --static-readings 1000 --drift-readings 600"
    options = f"{sizes} --kind chamber --interruption outage"
    assert "untracked" in benchmark("tracking", options, tmp_path).stdout
    result = json.loads((tmp_path / "tracking.json").read_text())
    assert [(row["readings"], row["reacquisitions"]) for row in result["static"]] == [(1000, 0)]
    assert 10 < result["jump"][0]["away_readings"]["median"] < 150
    assert 0 < result["drift"][0]["loss_db"]["median"] < 1.5
    (outage,) = result["interruption"]
    assert outage["clear_share"]["worst"] > 0.9
    assert outage["no_signal_share"] > 0.3


def test_gains_counts_every_verdict(tmp_path):
    options = "--method credulous --budget 24 --runs 3 --json"
    result = json.loads(benchmark("gains", options, tmp_path).stdout)
    assert [sum(row["verdicts"].values()) for row in result["rows"]] == [3] * 10
    assert result["false_gain_share"] < 0.1


@pytest.mark.parametrize(
    ("name", "options", "complaint"),
    [
        ("gains", "--kind gausian", "Did you mean 'gaussian'"),
        ("tracking", "--method gready", "Did you mean 'greedy'"),
        ("tracking", "--kind null", "--part static"),
    ],
)
def test_bad_options_are_refused_at_once(name, options, complaint, tmp_path):
    assert complaint in benchmark(name, options, tmp_path, status=2).stderr
