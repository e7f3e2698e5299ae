from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from irsctl.core.units import from_db, to_db
from irsctl.estimate.base import Probe
from irsctl_sim.following.link import beamwidth_rad, turned
from irsctl_sim.worlds.geometric import Conditions
from irsctl_sim.worlds.kinds import KINDS, opensourceris_wall, random_bench
from tracking_kit import board, surface


@pytest.mark.parametrize("kind", KINDS)
def test_readings_average_to_the_mean_power(kind):
    world = random_bench(replace(KINDS[kind], outlier_share=0, drift_db=0), 0)
    best = world.best()
    mean_mw = np.mean([best.power_mw(world.measure(best)) for _ in range(500)])
    assert to_db(mean_mw) == pytest.approx(world.mean_power_dbm(best), abs=0.25)


@pytest.mark.parametrize("seed", range(4))
def test_the_best_pattern_equals_brute_force(seed):
    world = random_bench("office", seed, surface(board(2, side=3)))
    patterns = np.array(list(product((0, 1), repeat=9)), dtype=np.uint8)
    top_dbm = max(world.mean_power_dbm(Probe(states)) for states in patterns)
    assert world.mean_power_dbm(world.best()) == pytest.approx(top_dbm, abs=0.005)


def test_levels_are_as_the_conditions_say():
    world = random_bench(Conditions(direct_db=-15), 0)
    assert to_db(abs(world.direct[0]) ** 2) == pytest.approx(-60)
    world.attenuate(direct_db=300)
    assert world.mean_power_dbm(world.best()) == pytest.approx(-45)
    world.attenuate(surface_db=7)
    assert world.mean_power_dbm(world.best()) == pytest.approx(-52)


def test_a_seed_repeats_a_bench():
    def readings(seed):
        world = random_bench("fading", seed)
        return [world.measure(world.best()).power_dbm for _ in range(3)]

    assert readings(4) == readings(4) != readings(5)


def test_half_a_beamwidth_costs_three_decibels_and_moving_back_restores_the_link():
    world = random_bench(Conditions(receiver_m=(20, 30)), 1, surface(board(256, side=16)))
    best, home_m = world.best(), world.receiver_m
    for way in (-0.5, 0.5):
        world.place_receiver(turned(home_m, way * beamwidth_rad(world)))
        assert world.mean_power_dbm(best) == pytest.approx(-48, abs=0.7)
        world.place_receiver(home_m)
        assert world.mean_power_dbm(best) == pytest.approx(-45)


@pytest.mark.parametrize(("readings", "correlation"), [(0, 0), (20, np.exp(-1 / 20))])
def test_fading_has_its_k_factor_and_its_memory(readings, correlation):
    conditions = Conditions(direct_db=40, rician_k=4, fading_readings=readings, jitter_db=0)
    world = random_bench(conditions, 0, surface(board(2, side=2)))
    gains = np.array([world.measure(world.best(), "coherent").channel[0] for _ in range(6000)])
    scatter = gains - gains.mean()
    assert abs(gains.mean()) ** 2 / scatter.var() == pytest.approx(4, rel=0.25)
    found = np.mean(scatter[1:] * scatter[:-1].conj()).real / scatter.var()
    assert found == pytest.approx(correlation, abs=0.04)


def test_only_coherent_readings_keep_their_phase():
    world = random_bench(replace(KINDS["chamber"], antennas=2), 0)
    best = world.best()
    for observation, kept in (("coherent", 1), ("phase_free", 0)):
        gains = [world.measure(best, observation).channel @ best.beam for _ in range(200)]
        assert abs(np.mean(gains)) ** 2 / from_db(-45) == pytest.approx(kept, abs=0.05)


def test_a_wall_is_one_even_grid():
    positions = opensourceris_wall(3, 2).positions_m.round(9)
    assert len(np.unique(positions, axis=0)) == 6 * 256
    assert np.diff(np.unique(positions[:, 0])) == pytest.approx(0.020)
    assert np.diff(np.unique(positions[:, 1])) == pytest.approx(0.013)


def test_seeds_keep_their_rooms():
    """Benchmarks of different releases can be compared only while this holds."""
    worlds = [random_bench(kind, 1) for kind in ("chamber", "office", "fading")]
    readings = [world.measure(Probe(np.zeros(256, np.uint8))).power_dbm for world in worlds]
    assert readings == pytest.approx([-65.417, -60.875, -70.168], abs=0.01)


def test_a_coarse_meter_rounds_and_a_drifting_one_wanders():
    coarse, drifting = random_bench("coarse", 0), random_bench("drifting", 0)
    assert {coarse.measure(coarse.best()).power_dbm % 1 for _ in range(20)} == {0}
    readings = np.array([drifting.measure(drifting.best()).power_dbm for _ in range(300)])
    assert np.ptp(readings.reshape(-1, 15).mean(axis=1)) == pytest.approx(3, abs=0.4)


def test_steep_benches_leave_the_level_and_skewed_states_are_not_opposite():
    spots = np.array([random_bench("steep", seed).receiver_m for seed in range(12)])
    assert 35 < np.rad2deg(np.arcsin(abs(spots[:, 1]) / np.linalg.norm(spots, axis=1))).max() <= 60
    off, on = random_bench("skewed", 0).board.tables[0]
    assert np.rad2deg(np.angle(on / off)) == pytest.approx(92)
