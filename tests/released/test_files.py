"""What release 0.1.0 wrote opens whole: a run, a sweep and a daemon's store."""

import csv
import shutil
from pathlib import Path

import pytest

from commands import run, run_json
from daemons import serving

WRITTEN = Path(__file__).with_name("0.1.0")
TRACKED_PATTERN = "0xAA15AAB52A157AAF6AA052AA46AA57AA546A75229457A744A555AF5528556AFF"


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(WRITTEN, tmp_path, dirs_exist_ok=True)
    (tmp_path / "store").rename(tmp_path / "state")  # git ignores folders called state
    monkeypatch.chdir(tmp_path)


def exported(source, readings):
    assert f"Wrote {readings} readings" in run("export", source, "out.csv").stdout
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == readings
    return rows


def essentials(row):
    return row["pattern"], round(float(row["power_dbm"]), 3), row["purpose"]


def test_the_store_exports():
    assert essentials(exported("state", 168)[-1]) == ("0x" + "3" * 64, -52.546, "measure")


def test_the_run_exports():
    assert essentials(exported("run.jsonl", 40)[0]) == ("0x" + "0" * 64, -60.875, "baseline")


def test_the_sweep_exports_and_resumes():
    assert exported("sweep.jsonl", 13)[0]["label"] == "'-60° ; 0°"
    said = run("sweep", "BENCH.toml", "--azimuth", "-60:60:10", "--out", "sweep.jsonl").stdout
    assert "Best of 13: -40° ; 0°, -52.31 dBm." in said
    assert "13 of them from before" in said


def test_the_run_fits():
    result = run_json("fit", "run.jsonl", "--bench", "BENCH.toml")
    assert (result["rows"], result["patterns"], result["structured"]) == (40, 40, True)


def test_the_daemon_resumes_with_its_hold_and_its_answer():
    bench = ("--bench", "BENCH.toml")
    with serving("BENCH.toml") as (process, client):
        client.wait_for("held")
        status = run("status", *bench).stdout
        for words in ("held", "fixture, until released", "readings   168"):
            assert words in status
        assert "0x" + "3" * 64 in run("get", *bench).stdout
        refusal = run("release", "--owner", "other", *bench, status=1)
        assert "the bench is held by fixture" in refusal.stderr
        assert "tracking" in run("release", "--owner", "fixture", *bench).stdout
        assert TRACKED_PATTERN in run("get", *bench).stdout
        assert "stopped" in run("stop", *bench).stdout
        log = process.communicate(timeout=60)[1]
    assert "resumed" in log
    assert "set_aside" not in log
    assert "acquiring" not in log
