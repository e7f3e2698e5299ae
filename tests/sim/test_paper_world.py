import numpy as np
import pytest

from irsctl.core.units import from_db
from irsctl.estimate.base import Probe
from irsctl_sim.worlds.paper import random_paper_bench


@pytest.mark.parametrize("observation", ["coherent", "phase_free", "power"])
def test_readings_average_to_the_mean_power_and_the_noise(observation):
    world = random_paper_bench(0, antennas=2, elements=16)
    best = world.best()
    powers = [best.power_mw(world.measure(best, observation)) for _ in range(2000)]
    expected = from_db(world.mean_power_dbm(best)) + world.link.noise_mw
    assert np.mean(powers) / expected == pytest.approx(1, abs=0.06)


def test_only_coherent_readings_keep_their_phase():
    world = random_paper_bench(1, antennas=1)

    def steadiness(observation):
        gains = np.array([world.measure(world.best(), observation).channel for _ in range(200)])
        return abs(gains.mean()) / abs(gains).mean()

    assert steadiness("coherent") > 0.9
    assert steadiness("phase_free") < 0.3


def test_the_best_probe_beats_its_neighbours():
    world = random_paper_bench(2, elements=16, bits=1)
    best = world.best()
    for flip in np.eye(16, dtype=np.uint8):
        neighbour = Probe(best.states ^ flip, best.beam)
        assert world.mean_power_dbm(neighbour) < world.mean_power_dbm(best)


def test_antenna_offsets_change_the_best_beam_and_not_its_power():
    plain, turned = (random_paper_bench(0, antenna_offsets=flag) for flag in (False, True))
    assert turned.mean_power_dbm(turned.best()) == pytest.approx(plain.mean_power_dbm(plain.best()))
    assert turned.loss_db(plain.best()) > 3
    powers = [turned.best().power_mw(turned.measure(turned.best())) for _ in range(100)]
    assert np.mean(powers) / from_db(turned.score_db(turned.best())) == pytest.approx(1, abs=0.1)
