"""Calibrations of simulated boards, most of them smaller than the benchmark's, to be quick."""

from dataclasses import replace

import numpy as np
import pytest

from irsctl.calibration.wirings import Wiring
from irsctl.core.layout import Layout
from irsctl_sim.calibrating import calibrated_layout, findings_in, is_mirror_image, search
from irsctl_sim.worlds.homemade import Build, even_steps, homemade_board, varactor
from irsctl_sim.worlds.kinds import CARRIER_HZ, KINDS, opensourceris_wall, random_bench

NEAR = replace(KINDS["office"], transmitter_m=(0.5, 0.8), receiver_m=(0.6, 1.2))
"""A small board sees a wave's curvature only from close by."""
SOUND = {"dead_share": 0, "state_error_deg": 0}


def small(tiles=1):
    tile = replace(opensourceris_wall().tiles[0], rows=8, columns=12)
    placed = (replace(tile, origin_m=(0.24 * n, 0)) for n in range(tiles))
    return Layout(tuple(placed), CARRIER_HZ)


def shuffled(count, rng):
    return tuple(rng.permutation(even_steps(count)).tolist())


def table_error(found, true):
    """The rms error that no common factor or offset removes."""
    design = np.column_stack([found, np.ones(len(found))])
    return np.std(design @ np.linalg.lstsq(design, np.array(true), rcond=None)[0] - true)


@pytest.mark.parametrize(
    ("codes", "table", "observation"),
    [(8, shuffled, "power"), (4, shuffled, "coherent"), (64, varactor, "power")],
)
def test_a_state_table_is_measured(codes, table, observation):
    errors = []
    for seed in range(3):
        board = homemade_board(Build(codes, table), seed, small())
        (found,) = findings_in(random_bench(NEAR, seed, board=board), 260, seed, observation)
        errors.append(table_error(found.states, board.tables[0]))
    assert np.median(errors) < 0.1


def test_each_tile_gets_its_own_wiring_coupling_and_dead_elements():
    wirings = [Wiring("columns", serpentine=True), Wiring(block=(4, 4), reverse_every=8)]
    entries = [wiring.entries(8, 12) for wiring in wirings]
    board = homemade_board(Build(**SOUND), 0, small(2))
    alive = ~np.isin(np.arange(192), [17, 40, 96 + 50])
    board = replace(board, wiring=np.append(entries[0], 96 + entries[1]), alive=alive)
    room = replace(NEAR, paths_db=(), diffuse_db=-25, floor_db=-45)
    first, second = findings_in(random_bench(room, 0, board=board), 600, 0)
    assert [first.wiring, second.wiring] == wirings
    assert (first.dead, second.dead) == ((17, 40), (50,))
    for found in (first, second):
        assert found.coupling == pytest.approx(board.coupling, abs=0.1)
        assert found.verdicts["wiring"].changed
        assert "mirror image" in found.verdicts["wiring"].note


@pytest.mark.parametrize("kind", ["office", "rich", "outliers"])
def test_a_board_that_is_as_declared_stays_so(kind):
    board = homemade_board(Build(4, **SOUND), 1, small())
    found = findings_in(random_bench(kind, 1, board=board), 260, 1)
    assert calibrated_layout(board.layout, found) == board.layout
    assert not any(verdict.changed for verdict in found[0].verdicts.values())


def test_a_wiring_that_is_no_ordinary_one_is_called_unknown():
    board = homemade_board(Build(), 0, small())
    board = replace(board, wiring=np.random.default_rng(0).permutation(96))
    found = findings_in(random_bench("office", 0, board=board), 260, 0)
    assert found[0].verdicts["wiring"].confidence == "unknown"
    assert found[0].verdicts["dead"].confidence == "unknown"
    assert calibrated_layout(board.layout, found).tiles[0].wiring is None


def test_a_surface_without_effect_shows_nothing():
    world = random_bench("direct", 0, board=homemade_board("gray", 0, small()))
    world.attenuate(surface_db=80)
    found = findings_in(world, 128, 0)
    assert {verdict.confidence for verdict in found[0].verdicts.values()} == {"unknown"}
    assert calibrated_layout(world.layout, found) == world.layout


def test_declared_shared_lines_and_absent_elements_are_kept():
    layout = small()
    wiring = np.arange(96).reshape(8, 12)[np.arange(8) // 2 * 2]
    wiring[0, :3] = -1
    layout = replace(layout, tiles=(replace(layout.tiles[0], wiring=tuple(wiring.flat)),))
    (found,) = findings_in(random_bench(replace(NEAR, dead_share=0), 0, layout), 200, 0)
    assert is_mirror_image(np.reshape(found.entries, (8, 12)), wiring)
    assert found.heldout_r2 > 0.9
    assert not found.dead


def advice_after_a_search(build, kind, seed):
    world = random_bench(kind, seed, board=homemade_board(build, seed))
    return search(world, world.layout, 64, seed).advice


@pytest.mark.parametrize(("build", "text"), [("gray", "not reflect"), ("blocks", "not wired")])
def test_a_search_on_a_wrong_board_advises_a_calibration(build, text):
    advice = (advice_after_a_search(build, "chamber", seed) or "" for seed in range(6))
    assert any(text in one and "irsctl calibrate" in one for one in advice)


def test_honest_benches_get_no_advice():
    benches = [("as-declared", "office"), ("as-declared", "rich"), (Build(4), "rich")]
    assert [advice_after_a_search(*bench, seed=1) for bench in benches] == [None] * 3
