import numpy as np
import pytest

from irsctl.control.tracking.memory import MOST_PATTERNS
from irsctl_sim.worlds.kinds import opensourceris_wall
from tracking_kit import board, jump, link_on, move, on_most_seeds, surface, walk


@pytest.mark.parametrize("kind", ["outliers", "deep-fading", "deep-slow-fading", "rayleigh"])
@on_most_seeds
def test_fading_is_not_a_change(kind, seed):
    link = link_on(kind, seed, probes=32)
    link.run(2000)
    assert link.reacquisitions == 0


@on_most_seeds
def test_a_link_at_a_null_is_left_alone(seed):
    link = link_on("office", seed, goal="minimize", probes=96)
    link.run(3000)
    assert link.reacquisitions == 0
    assert link.world.mean_power_dbm(link.controller.answer) < -68


@on_most_seeds
def test_a_still_link_is_hardly_probed(seed):
    link = link_on("office", seed)
    link.run(3000)
    assert link.probes < 0.02 * link.readings
    assert link.controller.power_dbm == pytest.approx(
        link.world.mean_power_dbm(link.controller.answer), abs=0.3
    )


@pytest.mark.parametrize("kind", ["office", "direct", "dominant", "fading"])
@on_most_seeds
def test_a_jump_is_noticed_and_made_good(kind, seed):
    link = link_on(kind, seed)
    link.run(300)
    jump(link)
    link.run(110)
    assert link.events["change"] == link.reacquisitions == link.events["acquired"] == 1
    assert link.loss_db() < (0.5 if kind == "dominant" else 1.5)


@on_most_seeds
def test_a_receiver_that_is_put_back_needs_no_search(seed):
    link = link_on("office", seed)
    link.run(200)
    home_m = jump(link)
    link.run(300)
    link.world.place_receiver(home_m * (1 + 0.025 / np.linalg.norm(home_m)))  # half a wavelength
    link.run(30)
    assert (link.reacquisitions, link.events["recalled"]) == (1, 1)
    link.run(300)
    assert link.loss_db() < 1


@on_most_seeds
def test_the_old_pattern_returns_when_a_blocked_path_clears(seed):
    link = link_on("direct", seed)
    link.run(200)
    link.world.attenuate(surface_db=60)
    link.run(400)
    link.world.attenuate(surface_db=-60)
    link.run(1000)
    assert (link.events["restored"], link.events["acquired"]) == (1, 0)
    assert link.loss_db() < 1


@on_most_seeds
def test_more_transmit_power_needs_no_search(seed):
    link = link_on("office", seed)
    link.run(200)
    link.world.attenuate(direct_db=-6, surface_db=-6)
    link.run(600)
    assert (link.events["change"], link.reacquisitions) == (1, 0)
    assert link.loss_db() < 1


@on_most_seeds
def test_a_search_made_while_the_receiver_is_carried_is_made_again(seed):
    link = link_on("chamber", seed)
    link.run(200)
    rng = np.random.default_rng(0)
    home_m = link.world.receiver_m
    for _ in range(70):
        link.world.place_receiver(np.array([rng.uniform(-3, 3), rng.uniform(-1, 1), 3]))
        link.step()
    link.world.place_receiver(home_m * [-0.5, 1, 1] + [1, 0, 0])
    link.run(400)
    assert link.loss_db() < 1


@pytest.mark.parametrize(
    ("kind", "bench"),
    [
        ("office", {}),
        ("direct", {}),
        ("office", {"method": "codebook", "probes": None}),
        ("office", {"layout": surface(board(8, side=12))}),
        ("office", {"antennas": 3, "probes": 100}),
        ("office", {"antennas": 3, "observation": "phase_free"}),
        ("chamber", {"layout": opensourceris_wall(2, 1), "probes": 96}),
    ],
    ids=["office", "direct", "peer", "3 bits", "antennas", "phase-free", "two tiles"],
)
@on_most_seeds
def test_drift_is_followed_without_a_search(kind, bench, seed):
    link = link_on(kind, seed, **bench)
    link.run(50)
    walk(link, 0.45, 900)
    assert link.reacquisitions == 0
    assert link.events["drift"] >= 1
    assert link.loss_db() < 1.8


@on_most_seeds
def test_probes_that_follow_drift_are_gentle_and_end_with_it(seed):
    link = link_on("office", seed)
    walk(link, 0.3, 600)
    world = link.world
    for _ in range(100):
        move(link, 1 / 2000)
        assert world.mean_power_dbm(link.step()) > world.mean_power_dbm(world.best()) - 3
    link.run(1500)
    assert link.events["adjusted"] >= 1
    link.reset_counts()
    link.run(1000)
    assert link.probes < 100


@on_most_seeds
def test_a_drifting_null_is_kept(seed):
    link = link_on("office", seed, goal="minimize", probes=96)
    link.run(300)
    first = link.controller.answer
    walk(link, 0.05, 1500)
    world = link.world
    assert world.mean_power_dbm(link.controller.answer) < world.mean_power_dbm(first) - 5


@on_most_seeds
def test_a_bench_without_a_wavefront_is_searched_again(seed):
    link = link_on("rich", seed, method="sample-mean", probes=600)
    link.run(200)
    walk(link, 1, 400)
    link.run(3000)
    assert link.reacquisitions >= 1
    assert link.loss_db() < 3


@pytest.mark.parametrize("share", [0.02, 0.1])
def test_the_share_of_probes_is_capped_at_every_moment(share):
    link = link_on("office", max_probe_share=share)
    for _ in range(1500):
        move(link, 1 / 2000)
        link.step()
        if link.reacquisitions:
            break
        assert link.probes <= share * link.readings + 1e-9
    assert link.probes > 0


def test_searches_count_against_the_share():
    link = link_on("office", max_probe_share=0.1, method="codebook")
    for _ in range(20):
        link.run(100)
        move(link, 2.5 * -np.sign(link.world.receiver_m[0]))
    assert link.reacquisitions >= 2
    assert link.probes <= 0.1 * link.readings + 64


def test_a_share_of_zero_reports_a_change_and_never_probes():
    link = link_on("office", max_probe_share=0.0)
    link.run(200)
    jump(link)
    link.run(500)
    assert (link.events["change"], link.probes) == (1, 0)


def test_memory_is_bounded():
    link = link_on("chamber", method="codebook", probes=40)
    for azimuth in np.linspace(-1, 1, 14):
        link.world.place_receiver(4 * np.array([np.sin(azimuth), 0, np.cos(azimuth)]))
        link.run(400)
    assert link.reacquisitions > MOST_PATTERNS
    assert len(link.controller.memory()["places"]) == MOST_PATTERNS
