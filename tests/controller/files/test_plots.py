import sys

import numpy as np
import pytest

from irsctl.errors import InputError
from irsctl.files import run_figure
from irsctl.files.plotting import plain_text, pyplot, save_figure
from irsctl.files.run_figure import draw_run
from irsctl.files.runs import Row, Run, RunHeader, read_run
from sample_runs import BAND_HZ, write_run, write_turntable_sweep


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if sys.modules.get("matplotlib"):
        pyplot().close("all")


def curves(panel):
    return {line.get_label(): line.get_xydata() for line in panel.lines}


def panels(path):
    return draw_run(read_run(path))[0].get_axes()


def test_each_codeword_has_a_radiation_pattern_that_peaks_where_it_steers(tmp_path):
    path = write_turntable_sweep(tmp_path / "s.jsonl", [-20, 10], range(-40, 41, 5))
    figure = draw_run(read_run(path))[0]
    flat, polar = figure.get_axes()
    assert (flat.get_xlabel(), polar.name) == ("azimuth (°)", "polar")
    for panel, unit in ((flat, 1), (polar, np.pi / 180)):
        peaks = {name: xy[xy[:, 1].argmax(), 0] / unit for name, xy in curves(panel).items()}
        assert peaks == pytest.approx({"-20° ; 0°": -20, "10° ; 0°": 10})
    save_figure(figure, tmp_path / "s.png")


def test_many_codewords_are_the_rows_of_a_map(tmp_path):
    angles = range(-30, 11, 5)
    flat = panels(write_turntable_sweep(tmp_path / "s.jsonl", angles[::-1], angles))[0]
    assert flat.collections[0].get_array().argmax(axis=1).tolist() == list(range(len(angles)))


def test_two_axes_make_a_map(tmp_path):
    path = write_turntable_sweep(tmp_path / "s.jsonl", [10], [-10, 0, 10, 20], [-20, 0, 20])
    flat = panels(path)[0]
    assert flat.get_ylabel() == "elevation (°)"
    assert np.unravel_index(flat.collections[0].get_array().argmax(), (3, 4)) == (1, 2)


def test_frequencies_are_never_averaged_into_one_curve(tmp_path):
    turning = write_turntable_sweep(tmp_path / "a.jsonl", [10], [0, 10], (), [5.4e9, 5.6e9])
    assert list(curves(panels(turning)[0])) == ["10° ; 0°, 5.4 GHz", "10° ; 0°, 5.6 GHz"]
    still = write_turntable_sweep(tmp_path / "b.jsonl", [10], [0], (), [5.4e9, 5.6e9])
    assert curves(panels(still)[0])["10° ; 0°"][:, 0].tolist() == [5.4, 5.6]


def test_a_line_a_receiver(tmp_path):
    sample = write_run(tmp_path / "run.jsonl", "two meters", failed=[2])
    desk, hall = curves(panels(tmp_path / "run.jsonl")[0]).values()
    assert desk[:, 1] == pytest.approx(sample.power_dbm[:, 0])
    assert np.flatnonzero(np.isnan(hall[:, 1])).tolist() == [2]


def test_the_spectrum_before_and_under_the_answer(tmp_path):
    sample = write_run(tmp_path / "run.jsonl", "a trace")
    drawn = curves(panels(tmp_path / "run.jsonl")[1])
    assert drawn["first"][:, 0] * 1e9 == pytest.approx(BAND_HZ)
    assert drawn["first"][:, 1] == pytest.approx(sample.power_dbm[0], abs=1e-4)
    assert drawn["final pattern"][:, 1] == pytest.approx(sample.power_dbm[-2], abs=1e-4)


def test_a_long_run_is_thinned_and_says_so(monkeypatch):
    monkeypatch.setattr(run_figure, "_MOST_POINTS", 100)
    rows = (Row(float(n), -50.0) for n in range(1000))
    figure, count = draw_run(Run(RunHeader("serve", "", []), [next(rows)]), rows)
    (drawn,) = curves(figure.get_axes()[0]).values()
    assert (count, drawn[:, 0].tolist()) == (1000, [*range(0, 1000, 16), 999])
    assert "one in 16" in figure.get_suptitle()


def test_a_users_text_is_no_formula():
    assert plain_text("_a$\\b$\x1b") == " _a\\$\\b\\$ "


def test_drawing_without_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(InputError, match="figures"):
        pyplot()
