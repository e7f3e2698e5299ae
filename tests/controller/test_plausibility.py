import numpy as np
import pytest

from irsctl.devices import Reading, ReceiverInfo
from irsctl.plausibility import Implausible, ReadingCheck

POWER, COHERENT = ReceiverInfo(), ReceiverInfo("coherent", 2)
SPECTRUM = ReceiverInfo(frequencies_hz=(1e9, 2e9))
CHANNELS = ReceiverInfo("phase_free", 1, (1e9, 2e9))


def passes(levels):
    check = ReadingCheck()
    return all(check(Reading(level), POWER) for level in levels)


@pytest.mark.parametrize(
    "levels",
    [
        [-121.4, -135.0],  # the paper's link
        [-300, -45],  # a perfect null
        [np.float32(63.2), 71],  # an SDR's own scale
        [-3.0, 0.0, 1e-9, 0.004],  # one that passes through 0 dB
        [0.0] * 20,
        np.linspace(0.4, 0.6, 50),
    ],
)
def test_real_levels_pass(levels):
    assert passes(levels)


def test_scales_with_any_offset_are_seldom_doubted():
    rng = np.random.default_rng(0)
    doubted = 0
    for offset_db in rng.uniform(-60, 60, 1000):
        try:
            passes(offset_db + 3 * rng.normal(size=16))
        except Implausible:
            doubted += 1
    assert doubted <= 2


@pytest.mark.parametrize("levels", [[1.9e-9], [-2e-12], [1.9e-6], np.geomspace(0.02, 0.5, 12)])
def test_linear_powers_are_not_decibels(levels):
    with pytest.raises(Implausible, match="watts or milliwatts"):
        passes(levels)


@pytest.mark.parametrize(
    ("reading", "info", "message"),
    [
        (-50.0, POWER, "not a Reading"),
        (Reading(), POWER, "no 'power_dbm'"),
        (Reading("-50"), POWER, "not numbers"),
        (Reading(np.nan), POWER, "cannot be a power"),
        (Reading(747.7), POWER, "cannot be a power"),
        (Reading(-50.0), COHERENT, "no 'channel'"),
        (Reading(channel=np.ones(3)), COHERENT, "3 gains for 2 antennas"),
        (Reading(channel=np.array([1, np.inf])), COHERENT, "cannot be a channel"),
        (Reading(spectrum_dbm=np.full(3, -50.0)), SPECTRUM, "changed its length"),
        (Reading(spectrum_dbm=np.full(2, 1e-9)), SPECTRUM, "watts"),
        (Reading(channels=np.ones((1, 1))), CHANNELS, "changed its length"),
        (Reading(channels=[[1], [1, 2]]), CHANNELS, "not numbers"),
    ],
)
def test_what_cannot_be_meant_is_refused(reading, info, message):
    with pytest.raises(Implausible, match=message):
        ReadingCheck()(reading, info)
