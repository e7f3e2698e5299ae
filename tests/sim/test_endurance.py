"""Small versions of the soak and the kills."""

from commands import run_json


def test_a_short_soak(tmp_path):
    options = ("--readings", 4000, "--faults", 110, "--out", tmp_path)
    result = run_json("benchmark", "soak", *options, name="irsctl-sim")
    assert result["faults"] == 110 and len(result["faults_by_kind"]) == 11
    assert result["false_readings"] == result["unhandled_errors"] == 0
    assert result["right_pattern"] and result["store_is_whole"] and result["loss_db"] < 1.5
    assert result["events"]["degraded"] > 30


def test_a_few_kills(tmp_path):
    result = run_json("benchmark", "kills", "--kills", 3, "--out", tmp_path, name="irsctl-sim")
    assert result["restarts_checked"] >= 2
    assert result["restarts_checked"] == 3 - result["kills_during_start_up"]
    failures = ("failed_restarts", "lost_commands", "wrong_patterns", "needless_acquisitions")
    for key in (*failures, "commands_missing_from_history", "stores_set_aside"):
        assert result[key] == 0, result
