import numpy as np
import pytest

from commands import run, run_json
from irsctl.estimate.base import Probe
from irsctl.experiments.log_fit import Readings
from irsctl.experiments.log_staleness import rebounds
from irsctl.files.patterns import read_patterns
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.worlds.kinds import random_bench
from lab_files import LAYOUT, OFFLINE_BENCH, measure, plain_log, random_patterns, write

PATTERNS = random_patterns(120)


def fit(tmp_path, powers, *options):
    log = write(tmp_path / "log.csv", plain_log(PATTERNS[: len(powers)], powers))
    return run_json("fit", log, "--bench", write(tmp_path / "b.toml", OFFLINE_BENCH), *options)


def test_a_plain_log_gives_the_wave_and_a_pattern_near_the_best(tmp_path):
    world = random_bench("direct", 2)
    result = fit(tmp_path, measure(world, PATTERNS), "--out", tmp_path / "best.csv")
    states = np.array(result["states"], dtype=np.uint8)
    assert world.mean_power_dbm(world.best()) - world.mean_power_dbm(Probe(states)) < 1.5
    grid = world.cascade.reshape(16, 16)
    steps = np.angle([np.vdot(grid[:, :-1], grid[:, 1:]), np.vdot(grid[:-1], grid[1:])])
    assert result["phase_step_rad"] == pytest.approx(steps * np.sign(steps[0]), abs=0.15)
    assert result["rows"] == 120
    assert result["heldout_r2"] > 0.5
    assert not result["warnings"]
    assert np.array_equal(read_patterns(tmp_path / "best.csv").states[0], states)


def test_noise_scores_poorly_even_where_each_pattern_has_repeats_and_a_negative():
    patterns = np.concatenate([PATTERNS[:20], 1 - PATTERNS[:20]])
    powers = np.tile(np.random.default_rng(0).normal(-60, 4, 20), 6)
    assert Readings(LAYOUT, patterns, np.tile(np.arange(40), 3), powers, 0).heldout_r2() < 0.2


def test_readings_that_are_all_the_same(tmp_path):
    result = fit(tmp_path, np.full(8, -60.0))
    assert result["heldout_r2"] is None
    assert "no measurable effect" in result["warnings"][0]


def test_too_few_patterns_are_refused(tmp_path):
    log = write(tmp_path / "log.csv", plain_log(PATTERNS[[0, 1] * 5], np.arange(-70, -60)))
    done = run("fit", log, "--bench", write(tmp_path / "b.toml", OFFLINE_BENCH), status=2)
    assert "at least 4 different patterns" in done.stderr


@pytest.mark.parametrize("kind", ["chamber", "office", "dominant", "fading"])
def test_lingering_readings_are_told_from_fresh_ones(kind):
    patterns, order = random_patterns(400), np.arange(400)
    for seed in range(3):
        fresh = measure(random_bench(kind, seed), patterns)
        assert not rebounds(patterns, order, fresh).stale
        assert rebounds(patterns, order, np.maximum(fresh, np.roll(fresh, 1))).stale
        assert rebounds(patterns, order, np.maximum.accumulate(fresh)).stale


def test_a_greedy_search_that_only_climbs_is_not_stale():
    patterns = np.tril(np.ones((256, 256), dtype=np.uint8))
    assert not rebounds(patterns, np.arange(256), np.repeat(np.arange(16.0) * 4, 16)).stale


def test_readings_that_are_one_row_late(tmp_path):
    late = np.roll(measure(random_bench("direct", 2), PATTERNS[:100]), 1)
    assert "stale" in fit(tmp_path, late)["warnings"][0]


def test_the_board_is_written_only_with_apply(tmp_path):
    with EmulatedBench("chamber") as sim:
        log = write(tmp_path / "log.csv", plain_log(PATTERNS[:12], np.arange(-70, -58)))
        run("fit", log, "--bench", sim.path)
        assert not sim.rig.probe.states.any()
        result = run_json("fit", log, "--bench", sim.path, "--apply")
        assert sim.rig.probe.states.tolist() == result["states"]
        assert sim.truth()["readings"] == 0
