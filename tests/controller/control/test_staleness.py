import pytest

from irsctl_sim.worlds.kinds import KINDS
from virtual_meter import VirtualMeter

SEEDS = range(3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_sound_meter_is_never_called_stale(kind):
    hard_to_time = "fading" in kind or kind == "noisy"
    verdicts = {VirtualMeter(kind, seed).response().verdict for seed in SEEDS}
    assert verdicts <= ({"fresh", "unknown"} if hard_to_time else {"fresh"})


@pytest.mark.parametrize("depth", [1, 3, 8, 20])
def test_a_queue_is_measured(depth):
    for seed in SEEDS:
        response = VirtualMeter(seed=seed, queue=depth).response()
        assert (response.verdict, response.stale_readings) == ("queued", depth)


@pytest.mark.parametrize("delay_s", [0.01, 0.1, 0.3, 1.0])
def test_a_delay_is_measured(delay_s):
    for seed in SEEDS:
        response = VirtualMeter(seed=seed, delay_s=delay_s).response()
        assert response.verdict == "slow"
        assert delay_s <= response.delay_s <= delay_s + 0.07


@pytest.mark.parametrize("sweep_s", [0.05, 0.2])
def test_the_advised_wait_outlasts_two_free_running_sweeps(sweep_s):
    response = VirtualMeter(sweep_s=sweep_s).response()
    assert response.verdict == "slow" and 1.5 * response.delay_s >= 2 * sweep_s


def test_max_hold_whether_or_not_it_decays():
    assert VirtualMeter(hold=10**6).response().verdict == "max-hold"
    response = VirtualMeter(hold=1).response()
    assert (response.stale_readings, response.only_falls) == (1, True)


def test_a_meter_that_has_stopped_or_is_far_behind():
    assert VirtualMeter(sweep_s=1e6).response().verdict == "frozen"
    assert VirtualMeter(sweep_s=2.0).response().verdict == "unrelated"
