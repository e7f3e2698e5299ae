"""The figures and the solver's benchmarks, at a small size."""

import csv
import sys

import numpy as np
import pytest

from commands import run, run_json
from irsctl.core import Statistics, paper_link, solve, solve_rayleigh
from irsctl.errors import InputError
from irsctl_sim.paper.figures import FIGURES
from irsctl_sim.paper.peers import require, solve_sdr


def curves(path):
    found = {}
    with path.open(newline="") as file:
        for group, series, x, capacity, _, _ in list(csv.reader(file))[1:]:
            found.setdefault((group, series), {})[float(x)] = float(capacity)
    return found


def test_every_figure_comes_as_a_picture_and_a_table(tmp_path):
    arguments = ("--trials", 100, "--elements", 8, "--sdr-trials", 6, "--out", tmp_path / "new")
    assert list(run_json("figures", *arguments, name="irsctl-sim")["files"]) == list(FIGURES)
    for name in FIGURES:
        assert (tmp_path / "new" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    tables = {name: curves(tmp_path / "new" / f"{name}.csv") for name in FIGURES}

    rayleigh, bits = tables["rayleigh"], tables["bits"]
    closed_form = solve_rayleigh(paper_link(np.random.default_rng(0), elements=8, direct_k=0))
    bound = closed_form.capacity_bound_bps_hz
    assert rayleigh["K = 1", "Proposition 2"][8] == pytest.approx(bound, abs=1e-4)
    ranked = ("random phases", "proposed", "SDR, instantaneous CSI")
    assert (np.diff([rayleigh["K = 1", series][8] for series in ranked]) > 0).all()
    assert bits["N = 8", "exact quantizer"][1] < bits["N = 8", "exact quantizer"][5]
    for name in ("power", "convergence"):
        assert all(np.diff(list(curve.values())).min() >= 0 for curve in tables[name].values())


def test_a_misspelt_figure_is_refused_before_any_work(tmp_path):
    done = run("figures", "bitz", "--out", tmp_path / "new", name="irsctl-sim", status=2)
    assert "'bits'" in done.stderr
    assert not (tmp_path / "new").exists()


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(InputError, match=r"pip install '\.\[peers\]'.*--sdr-trials 0"):
        require("cvxpy", "add --sdr-trials 0")


def test_sdr_and_the_general_solver_agree_on_instantaneous_channels():
    rng = np.random.default_rng(0)
    for _ in range(5):
        link = paper_link(rng, elements=12)
        direct, cascade = link.draw(rng)
        channel = Statistics(cascade, direct, noise_mw=link.noise_mw)
        assert 0.999 < solve(channel).mean_snr / solve_sdr(channel, rng).mean_snr < 1.02


def test_no_peer_beats_the_exact_solver():
    result = run_json("benchmark", "solver", "--elements", 16, "--problems", 2, name="irsctl-sim")
    losses = {row["method"]: row["loss_db"] for row in result["methods"] if "loss_db" in row}
    assert {"Algorithm 1", "pymanopt", "SDR", "Algorithm 1, rounded to 2 bits"} < set(losses)
    assert all(-1e-9 < loss["least"] <= loss["most"] < 0.5 for loss in losses.values())


def test_the_coherent_benchmark_counts_probes_and_sets_two_peers_beside_them():
    options = "--benches 5 --budget 48 --kind paper --kind office"
    paper, office = run_json("benchmark", "coherent", *options.split(), name="irsctl-sim")["rows"]
    assert paper["probes"]["worst"] <= 48
    assert paper["loss_db"]["median"] < 0.6
    assert paper["fft_loss_db"]["median"] < 1.5 < 5 < paper["ridge_loss_db"]["median"]
    assert office["loss_db"]["median"] < 1
