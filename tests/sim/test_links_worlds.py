"""Worlds with several receivers or a band, geometric and ray-traced."""

from dataclasses import replace

import numpy as np
import pytest

from irsctl.core.units import from_db, to_db
from irsctl.errors import InputError
from irsctl.estimate.base import Probe
from irsctl_sim.probing.acquiring import problem_of
from irsctl_sim.scenarios import find_scenario
from irsctl_sim.worlds.geometric import Conditions
from irsctl_sim.worlds.kinds import CARRIER_HZ, KINDS, UNCALIBRATED, random_bench, wideband_bench
from irsctl_sim.worlds.room import Band
from irsctl_sim.worlds.scoring import Scoring
from irsctl_sim.worlds.traced import ROOMS, TracedWorld, read_rooms
from tracking_kit import board, surface

THREE = Scoring(("serve", "serve", "avoid"))
ANY = Probe(np.random.default_rng(0).integers(2, size=256).astype(np.uint8))


@pytest.fixture
def folder(tmp_path):
    """Two made-up rooms in the layout of the ray-traced ones."""
    rng, shape = np.random.default_rng(0), (2, 3, 17)
    (tmp_path / ROOMS).parent.mkdir()
    np.savez(
        tmp_path / ROOMS,
        frequency_hz=5.45e9 + 10e6 * np.arange(17),
        cascade=np.exp(2j * np.pi * rng.random((*shape, 256))),
        direct=np.ones(shape) * [[1000], [1], [1]],
        kind=["a", "b"],
    )
    return tmp_path


def test_more_receivers_and_a_band_leave_the_first_link_as_it_was():
    alone = random_bench("office", 2)
    among = random_bench("office", 2, scoring=THREE, band=Band.around(CARRIER_HZ, 1e8, 5))
    assert among.cascade == pytest.approx(alone.cascade)
    assert among.mean_powers_mw(ANY)[2] == pytest.approx(from_db(alone.mean_power_dbm(ANY)))


def test_the_order_in_which_receivers_are_read_changes_no_reading():
    def readings(order):
        world = random_bench("fading", 0, scoring=THREE)
        return {n: world.measure(ANY, receiver=n).power_dbm for n in order}

    assert readings([0, 1, 2]) == readings([2, 0, 1])


def test_a_receiver_moves_or_is_blocked_by_itself():
    world = random_bench(Conditions(), 0, scoring=THREE)
    before = np.array([world.mean_power_dbm(ANY, n) for n in range(3)])
    world.place_receiver(world.random_spot(np.random.default_rng(0)), 1)
    world.attenuate(2, surface_db=7)
    changes = [world.mean_power_dbm(ANY, n) for n in range(3)] - before
    assert changes[[0, 2]] == pytest.approx([0, -7])
    assert abs(changes[1]) > 0.1


@pytest.mark.parametrize("across_band", ["mean", "worst", "capacity"])
@pytest.mark.parametrize("across_receivers", ["worst", "mean"])
def test_the_two_scores_agree(across_receivers, across_band):
    world = wideband_bench(0, points=5, scoring=Scoring(THREE.roles, across_receivers, across_band))
    powers = np.concatenate([world.mean_powers_mw(ANY, n) for n in range(3)])
    theirs = problem_of(world).scoring.score_db(powers + from_db(world.noise_dbm))
    assert world.score_db(ANY) == pytest.approx(theirs)


def test_a_trace_turns_with_the_paths_delay():
    world = random_bench(Conditions(direct_db=60, jitter_db=0), 0)
    low, high = world.measure(ANY, "coherent", 0, [CARRIER_HZ, CARRIER_HZ + 1e6]).channels[:, 0]
    delay_s = np.linalg.norm(world.receiver_m - world._antennas_m[0]) / 3e8
    assert np.angle(low / high) == pytest.approx(2 * np.pi * 1e6 * delay_s, rel=0.02)


def test_a_channel_power_is_the_mean_of_the_trace():
    summed, traced = (wideband_bench(1, summed=flag) for flag in (True, False))
    assert (summed.frequencies_hz, len(traced.frequencies_hz)) == ((), 21)
    spectrum_dbm = traced.measure(ANY).spectrum_dbm
    assert np.ptp(spectrum_dbm) > 1
    assert summed.measure(ANY).power_dbm == pytest.approx(to_db(np.mean(10 ** (spectrum_dbm / 10))))


def test_with_several_antennas_the_beam_serves_the_score():
    kind, small = replace(KINDS["office"], antennas=2), surface(board(2, side=4))
    world = random_bench(kind, 0, small, scoring=Scoring(("serve", "avoid")))
    best, rng = world.best(), np.random.default_rng(0)
    beams = best.beam + 0.1 * rng.normal(size=(20, 4)).view(complex)
    others = [world.score_db(Probe(best.states, b / np.linalg.norm(b))) for b in beams]
    assert max(others) < world.score_db(best) + 0.01


def test_antenna_offsets_turn_both_paths_alike():
    plain = random_bench(replace(UNCALIBRATED, antenna_offsets=False), 0)
    turned = random_bench(UNCALIBRATED, 0)
    offsets = turned.direct / plain.direct
    assert np.ptp(np.angle(offsets)) > 0.5
    assert turned.cascade == pytest.approx(plain.cascade * offsets, rel=1e-3)


def test_traced_rooms_are_scaled_to_the_surfaces_reach(folder):
    rooms = read_rooms(folder / ROOMS)
    strong, weak = (TracedWorld(rooms, 1, first_receiver=n) for n in (0, 1))
    step = abs(np.diff(strong.board.tables[0])[0])
    assert to_db((abs(strong.cascade).sum() * step / np.pi) ** 2) == pytest.approx(-45)
    assert to_db(abs(strong.direct[0]) ** 2) == pytest.approx(-51)
    assert abs(weak.direct[0]) == pytest.approx(abs(weak.cascade[0, 0]))
    assert rooms.band().frequencies_hz == pytest.approx(rooms.frequency_hz[3:14])


def test_a_scenario_moves_into_a_traced_room_or_says_why_not(folder):
    assert find_scenario("eavesdropper").traced_world(folder, 1).scoring.roles[1] == "avoid"
    with pytest.raises(InputError, match="no room 2"):
        find_scenario("office").traced_world(folder, 2)
    with pytest.raises(InputError, match="one OpenSourceRIS"):
        find_scenario("wall").traced_world(folder, 0)
    with pytest.raises(InputError, match=r"not traced at 5\.535 GHz"):
        find_scenario("office").traced_world(folder, 0).measure(ANY, frequencies_hz=[5.535e9])
    (folder / "other.npz").write_text("text")
    with pytest.raises(InputError, match="does not hold ray-traced rooms"):
        read_rooms(folder / "other.npz")
