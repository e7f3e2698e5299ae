"""`irsctl-sim benchmark links`, at a small size."""

from dataclasses import replace

import numpy as np

from commands import run
from irsctl_sim.links import cost, quality
from irsctl_sim.probing.acquiring import problem_of
from irsctl_sim.worlds.kinds import random_bench


def test_every_way_is_scored_on_the_same_bench():
    case = replace(quality.CASES["worst-of-three"], budget=12)
    found = quality.trial(case, list(quality.WAYS), None, 0, 0)
    assert -50 < found.pop("reference") < -44
    assert list(found) == list(quality.WAYS)
    assert all(0 < loss_db < 35 for loss_db in found.values())


def test_lab_practice_flips_columns_then_rows_then_elements():
    world = random_bench("office", 0)
    peer, flipped = quality.LabPractice(problem_of(world), np.random.default_rng(0)), []
    for _ in range(50):
        probe = peer.next_probe()
        flipped.append((probe.states != peer.best().states).reshape(16, 16))
        peer.observe(probe, world.measure(probe))
    shapes = [(f.any(1).sum(), f.any(0).sum()) for f in flipped if f.any()]
    assert shapes[:33] == [(16, 1)] * 16 + [(1, 16)] * 16 + [(1, 1)]


def test_costs_are_given_against_one_receiver(monkeypatch):
    monkeypatch.setattr(cost, "BUDGET", 10)
    monkeypatch.setattr(cost, "BENCHES", dict(list(cost.BENCHES.items())[:2]))
    one, three = cost.rows(range(1))
    assert one["times_one"] == one["memory_times_one"] == 1
    assert three["memory_times_one"] == three["peak_mib"] / one["peak_mib"]


def test_an_unknown_score_is_refused_at_once():
    done = run("benchmark", "links", "--score", "contrst", name="irsctl-sim", status=2)
    assert "Did you mean 'contrast'" in done.stderr
