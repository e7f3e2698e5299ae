"""Statistics are shown, saved whole, and solved from."""

import json
from dataclasses import replace
from statistics import median

import numpy as np
import pytest

import irsctl
from commands import ROOT, run, run_json
from irsctl.core.board import Board
from irsctl.core.layout import Layout, Tile
from irsctl.core.objective import Objective, Role
from irsctl.core.statistics import Statistics
from irsctl.errors import InputError
from irsctl.estimate.base import Estimate, Probe, Problem, ReceiverSpec
from irsctl.files.statistics import SavedStatistics, read_statistics, write_statistics
from plug_ins import Heard, rig_of, sim_config


def saved_by_hand():
    """Wiring, coupling, two antennas, and a served band beside an avoided receiver."""
    rng = np.random.default_rng(0)
    tile = Tile(2, 3, (0.02, 0.01), (1, -0.9j), (0.1, 0.0), 180.0, (2, 1, 0, 3, 3, -1), 0.1j)
    board = Board(Layout((tile,), 5.53e9), 0.1 - 0.5j, (0.2j,))
    links = tuple(
        Statistics(rng.normal(size=(6, 2, 2)) @ [1, 1j], [0.1, 0.2j], 0.01, 0.02) for _ in range(3)
    )
    specs = (ReceiverSpec("desk", "power", (5.5e9, 5.6e9), -30.0), ReceiverSpec("hall"))
    objective = Objective((Role(False, 2.0, 2, 1e-3), Role(True)), "mean", "capacity")
    problem = Problem(board.layout, antennas=2, receivers=specs, objective=objective)
    return SavedStatistics.of(problem, Estimate(board=board, links=links), problem.first_probe)


def test_the_file_keeps_the_board_the_links_and_the_objective(tmp_path):
    saved = saved_by_hand()
    write_statistics(tmp_path / "s.json", saved)
    read = read_statistics(tmp_path / "s.json")
    assert (read.board, read.objective) == (saved.board, saved.objective)
    assert read.receivers == saved.receivers and read.answer.same_as(saved.answer)
    assert read.to_json() == saved.to_json()

    solution = irsctl.solve(tmp_path / "s.json")
    patterns = np.array(list(np.ndindex((2,) * 6)), np.uint8)
    powers = [
        [link.mean_power_mw(reflections, solution.beam) for link in saved.links]
        for reflections in saved.board.reflections(patterns)
    ]
    assert solution.score_db == pytest.approx(saved.objective.score_db(np.array(powers)).max())
    assert [own.role for own in solution.receivers] == ["serve", "avoid"]


@pytest.mark.parametrize(
    ("place", "value", "complaint"),
    [
        (["version"], 2, "Upgrade irsctl"),
        (["format"], "other", "not a statistics file"),
        (["board", "tiles", 0, "rows"], 60_000, "wiring needs"),
        (["board", "tiles", 0, "wiring", 0], 6, "wiring needs"),
        (["board", "carrier_hz"], None, "carrier_hz"),
        (["receivers", 0, "frequencies_hz"], [], "one link for each"),
        (["receivers", 1, "links", 0, "cascade"], [[1, 0]], "a row for each"),
        (["receivers", 1, "links", 0, "cascade", 0, 0, 0], 1e200, "no gain or power"),
        (["receivers", 1, "links", 0, "cascade", 0], "x", r"\[re, im\] pairs"),
        (["receivers", 1, "links", 0, "scatter", 0, 0, 0], -1, "covariance"),
        (["receivers", 1, "links"], [{"cascade": [[1, 0]] * 6}], "number of antennas"),
        (["answer", "states", 0], 2, "states 0 to 1"),
    ],
)
def test_a_damaged_file_is_refused(place, value, complaint, tmp_path):
    plain = part = saved_by_hand().to_json()
    for key in place[:-1]:
        part = part[key]
    part[place[-1]] = value
    (tmp_path / "s.json").write_text(json.dumps(plain))
    with pytest.raises(InputError, match=complaint):
        irsctl.solve(tmp_path / "s.json")


def test_solve_refuses_flags_that_do_not_fit_its_file(tmp_path):
    write_statistics(tmp_path / "s", saved_by_hand())
    with pytest.raises(InputError, match=r"--bits goes with a LINK\.toml"):
        irsctl.solve(tmp_path / "s", bits=2)
    with pytest.raises(InputError, match="Give --bits"):
        irsctl.solve(ROOT / "configs" / "paper-link.toml", out=tmp_path / "p.csv")


@pytest.mark.parametrize("scenario", ["office", "paper"])
def test_solving_the_saved_statistics_is_as_good_as_the_loop(scenario, tmp_path):
    tail, behind_db = '[transmitter]\ndriver = "sim"' * (scenario == "paper"), []
    for seed in range(3):
        with irsctl.open_bench(sim_config(tmp_path, scenario, seed=seed, tail=tail)) as bench:
            file, world = tmp_path / "s.json", rig_of(bench).world
            result = irsctl.optimize(bench, 48, seed, statistics=file, force=True, monitor=Heard())
        solved = irsctl.solve(file)
        behind_db.append(
            world.loss_db(Probe(solved.states, solved.beam)) - world.loss_db(result.probe)
        )
    assert median(behind_db) < 0.15


def test_the_commands_show_statistics_and_need_the_noise_for_the_capacity(tmp_path):
    path, file = sim_config(tmp_path, receivers=["noise_dbm = -75"]), tmp_path / "s.json"
    shown = run("optimize", path, "--probes", 48, "--seed", 1, "--statistics", file).stdout
    assert all(label in shown for label in ("via surface", "phase step", "capacity bound"))
    solved = run_json("solve", file)
    assert len(solved["states"]) == 256
    assert solved["mean_snr_db"] == pytest.approx(solved["predicted_power_dbm"] + 75, abs=0.1)

    saved = read_statistics(file)
    write_statistics(file, replace(saved, receivers=(ReceiverSpec(),)), overwrite=True)
    assert irsctl.solve(file).capacity_bound_bps_hz is None
