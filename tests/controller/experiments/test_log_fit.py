"""Fits of logs whose patterns are not random: whole lines, and greedy searches."""

from dataclasses import replace

import numpy as np
import pytest

from irsctl.estimate.base import Probe
from irsctl.experiments.log_coverage import Coverage
from irsctl.experiments.log_fit import Readings
from irsctl_sim.worlds.kinds import KINDS, random_bench
from lab_files import LAYOUT, measure, random_patterns


def lines(count, along="down"):
    grids = np.repeat(random_patterns(count)[:, None, :16], 16, axis=1)
    return (grids if along == "down" else grids.swapaxes(1, 2)).reshape(count, 256)


def flips(count):
    """From a random pattern, each element is flipped in turn, and every other flip is kept."""
    changes = np.tril(np.ones((count, 256), dtype=np.uint8), -1) * (np.arange(256) % 2)
    return (random_patterns(1) ^ changes ^ np.eye(count, 256, dtype=int)).astype(np.uint8)


def readings(patterns, powers, layout=LAYOUT, seed=0):
    return Readings(layout, patterns, np.arange(len(patterns)), powers, seed)


@pytest.mark.parametrize(
    ("along", "unknown", "word"), [("down", 1, "vertical"), ("across", 0, "horizontal")]
)
def test_a_log_of_whole_lines_gives_whole_lines_and_no_step_along_them(along, unknown, word):
    log = readings(lines(24, along), measure(random_bench("direct", 0), lines(24, along)))
    found = log.fit()
    assert [step is None for step in found.phase_step_rad] == [unknown == 0, unknown == 1]
    assert not np.ptp(found.states.reshape(16, 16), axis=1 - unknown).any()
    assert found.estimate.expected_loss_db is found.estimate.phase_step_rad is None
    (limit,) = log.limits()
    assert f"nothing about the {word}" in limit


def test_a_log_of_columns_predicts_the_power_of_its_own_answer():
    errors_db, patterns = [], lines(48)
    for seed in range(5):
        world = random_bench(replace(KINDS["direct"], elevation_deg=3), seed)
        found = readings(patterns, measure(world, patterns)).fit()
        errors_db.append(found.predicted_power_dbm - world.mean_power_dbm(Probe(found.states)))
    assert np.median(np.abs(errors_db)) < 0.4


def test_lines_are_found_through_the_wiring_and_named_in_the_rooms_axes():
    (tile,) = LAYOUT.tiles
    by_column = np.arange(256).reshape(16, 16).T.ravel()
    by_column[5] = -1
    wired, turned = replace(tile, wiring=tuple(by_column.tolist())), replace(tile, rotation_deg=90)
    assert Coverage(LAYOUT, lines(20)).shows == (True, False)
    for other in (wired, turned):
        assert Coverage(replace(LAYOUT, tiles=(other,)), lines(20)).shows == (False, True)
    assert Coverage(LAYOUT, random_patterns(20)).shows == (True, True)


def test_a_greedy_log_is_known_in_any_order_and_held_out_in_halves():
    shuffled = np.random.default_rng(0).permutation(256)
    for order in (np.arange(256), shuffled):
        early, late = sorted((order[f] for f in Coverage(LAYOUT, flips(256)[order]).folds), key=min)
        assert early.max() < 132
        assert late.min() > 124
    assert not any(Coverage(LAYOUT, p).is_greedy for p in (random_patterns(40), lines(40)))


def test_the_start_of_a_greedy_log_gets_no_score_and_a_warning():
    log = readings(flips(32), measure(random_bench("direct", 0), flips(32)))
    assert log.heldout_r2() is None
    assert "only 32 of 256 elements ever change" in log.limits()[0]
    assert not log.doubts(None)
    found = log.fit()
    assert found.estimate.expected_loss_db is found.phase_step_rad[1] is None
    assert found.phase_step_rad[0] is not None


def test_the_seed_changes_nothing():
    powers = measure(random_bench("direct", 0), flips(40))
    first, second = (readings(flips(40), powers, seed=seed).fit() for seed in (0, 1))
    assert np.array_equal(first.estimate.cascade, second.estimate.cascade)
