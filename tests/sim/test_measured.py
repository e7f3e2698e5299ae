"""The targets on other labs' measurements. `irsctl-sim benchmark measured` has the full figures."""

import numpy as np
import pytest

from commands import run, run_json
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.measured import board_model, logs, nec, poznan
from lab_files import OFFLINE_BENCH, write


@pytest.fixture(scope="module")
def turntable(measured_data):
    return poznan.read_turntable(measured_data / "poznan")


def test_the_turntables_angle_is_recovered(turntable):
    angles = poznan.turntable_angles(turntable, held_out=False)
    assert angles["azimuths"] == 23
    assert angles["within_0_15_rad"] >= 22


def test_the_simulated_board_explains_the_chamber_and_needs_its_coupling(turntable):
    explained = {
        name: board_model.board_agreement(turntable, board_model.FORMS[name], False)["explained"]
        for name in ("independent", "simulated")
    }
    assert explained["independent"] < 0.9
    assert explained["simulated"] >= 0.93


def test_one_position_of_the_published_log_reaches_the_board(measured_data, tmp_path):
    folder = measured_data / "poznan"
    with EmulatedBench("chamber") as sim:
        bench = write(tmp_path / "b.toml", sim.path.read_text().replace("5530000000.0", "5.5e9"))
        result = run_json(
            *("fit", folder / poznan.CHAMBER, "--bench", bench, "--apply"),
            *("--patterns", folder / poznan.PATTERNS),
            *("--columns", "azimuth,elevation,pattern,hz,power_dbm"),
            *("--where", "azimuth=72", "--where", "elevation=0"),
        )
        assert sim.rig.probe.states.tolist() == result["states"]
    assert result["rows"] == 27
    assert result["phase_step_rad"][0] == pytest.approx(poznan.expected_step_rad(72), abs=0.15)


@pytest.mark.parametrize(("name", "stale"), [(poznan.ROOM, True), (poznan.CHAMBER, False)])
def test_only_the_room_log_is_called_stale(name, stale, measured_data, tmp_path):
    folder, bench = measured_data / "poznan", write(tmp_path / "b.toml", OFFLINE_BENCH)
    done = run("fit", folder / name, "--bench", bench, "--patterns", folder / poznan.PATTERNS)
    assert ("stale" in done.stderr) == stale


def test_the_codebook_search_meets_its_target_and_random_does_not(measured_data):
    sweeps = nec.read_sweeps(measured_data / "nec" / nec.SWEEP)
    assert nec.search_losses(sweeps, "structured", seeds=1)["within_1_db"] >= 0.9
    assert nec.search_losses(sweeps, "random", seeds=1)["within_1_db"] < 0.5


@pytest.mark.parametrize(("rows", "least"), [(16, 0.90), (32, 0.93), (64, 0.95), (256, 0.98)])
def test_unseen_column_patterns_are_predicted(rows, least, measured_data):
    columns = logs.read_rows(measured_data / logs.SENSING / "columns.csv")[: logs.CODEBOOK_ROWS]
    assert logs.drawn_r2("irsctl", columns, rows, draws=3) > least


def test_more_rows_make_the_fit_of_two_boards_no_worse(measured_data):
    rows = logs.read_contris(measured_data / logs.CONTRIS, receiver=2)
    few, many = (logs.drawn_r2("irsctl", rows, size, draws=3) for size in (32, 200))
    assert many > max(few, 0.93)


def test_a_greedy_log_warns_at_first_and_predicts_later(measured_data):
    rows = logs.read_rows(measured_data / logs.SENSING / "greedy.csv")
    early, whole = (logs.greedy_prefix(rows, size) for size in (32, 257))
    assert (early["heldout_r2"], early["warns"], whole["warns"]) == (None, True, False)
    assert 0.6 < whole["heldout_r2"] < whole["r2"]["irsctl"] + 0.05
    assert whole["r2"]["irsctl"] > 0.9


def test_the_peers_fit_what_they_can_express():
    rng = np.random.default_rng(0)
    bits = rng.integers(2, size=(150, 6)).astype(np.uint8)
    linear, product = bits @ rng.normal(size=6), 1.0 * (bits[:, 0] ^ bits[:, 1])
    for values, by_ridge in ((linear, True), (product, False)):
        errors = [
            np.std(fit(bits[:120], values[:120], bits[120:]) - values[120:]) / values.std()
            for fit in (logs.ridge, logs.gaussian_process)
        ]
        assert [error < 0.2 for error in errors] == [by_ridge, True]
