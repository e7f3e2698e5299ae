from itertools import permutations

import numpy as np
import pytest

from commands import ROOT, run, run_json
from irsctl.control.replay import search_sweep
from irsctl.errors import InputError
from irsctl.files.angles import label_angles
from irsctl.files.sweeps import read_sweep
from lab_files import SAVINGS, write

EXAMPLE = ROOT / "configs" / "replay.toml"
TABLE = EXAMPLE.with_name("replay-sweep.csv")
SMALL = """Conf. az ; el,rx=-3,rx=0
-3° ; 0°,-70.5,-60.25
4.5° ; 3°,-71.5,-61.25
6° ; 3°,-72.5,-62.25
"""
FORMS = {
    "commas": SMALL,
    "tabs and decimal commas": SMALL.replace(",", "\t").replace(".", ","),
    "semicolons": "".join(
        '"' + line.replace(",", '";', 1).replace(",", ";") for line in SMALL.splitlines(True)
    ),
    "semicolons, unquoted": SMALL.replace("az ; el", "angle ; el").replace(",", ";"),
    "angles apart": SMALL.replace("Conf. az ; el", "azimuth,elevation").replace("° ; ", "°,"),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("form", FORMS)
def test_a_sweep_however_it_was_saved(form, saving, tmp_path):
    sweep = read_sweep(write(tmp_path / "s.csv", SAVINGS[saving]("Title\n" + FORMS[form])), "rx=0")
    assert sweep.power_dbm.tolist() == [-60.25, -61.25, -62.25]
    assert sweep.angles_deg.tolist() == [[-3, 0], [4.5, 3], [6, 3]]


@pytest.mark.parametrize(("column", "advice"), [("rx=1", "Did you mean"), (None, "say which")])
def test_a_wrong_or_missing_column(column, advice, tmp_path):
    with pytest.raises(InputError, match=advice):
        read_sweep(write(tmp_path / "s.csv", SMALL), column)


def test_labels_that_are_only_names_hold_no_angles():
    assert label_angles(["1", "2"]) is None
    assert label_angles(["cw1", "cw2"]) is None
    assert label_angles(["az=-10 el=5", "az=0 el=5"]).tolist() == [[-10, 5], [0, 5]]


@pytest.mark.parametrize("column", ["receiver=-30", "receiver=0", "receiver=30"])
def test_the_search_stops_by_itself_at_the_top_of_the_lobe(column):
    sweep = read_sweep(TABLE, column)
    for seed in range(3):
        read = list(search_sweep(sweep, np.random.default_rng(seed)))
        assert len(set(read)) == len(read) < len(sweep.labels) / 4
        assert sweep.power_dbm[read].max() > sweep.power_dbm.max() - 1


@pytest.mark.parametrize("budget", [1, 2, 30, 10_000])
def test_the_budget_is_a_hard_cap(budget):
    sweep = read_sweep(TABLE, "receiver=0")
    read = list(search_sweep(sweep, np.random.default_rng(0), "minimize", budget))
    assert len(set(read)) == len(read) == min(budget, len(sweep.labels))


def test_the_example_prints_the_row_as_the_file_has_it(tmp_path):
    options = ("--probes", 48, "--seed", 1)
    result = run_json("optimize", EXAMPLE, *options, "--record", tmp_path / "run.jsonl")
    row = next(r for r in TABLE.read_text().splitlines() if r.startswith(result["codeword"] + ","))
    assert result["power_dbm"] == float(row.split(",")[3]) > -56
    assert result["probes"] == len(read_sweep(tmp_path / "run.jsonl").labels) == 48
    assert "codewords" in run("optimize", EXAMPLE, "--method", "greedy", status=2).stderr


@pytest.mark.parametrize(
    "names", [*permutations(["power_dbm", "azimuth", "elevation"])], ids=",".join
)
def test_a_sweeps_columns_in_any_order(names, tmp_path):
    cells = {"power_dbm": [-60.5, -45.5, -58.5], "azimuth": [-10, 0, 10], "elevation": [5, 0, 0]}
    rows = [names, *zip(*(cells[name] for name in names), strict=True)]
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    for column in (None, "power_dbm"):
        sweep = read_sweep(write(tmp_path / "s.csv", text), column)
        assert sweep.labels == ["-10 ; 5", "0 ; 0", "10 ; 0"]
        assert sweep.power_dbm.tolist() == cells["power_dbm"]


def test_a_sweep_without_powers_says_so(tmp_path):
    with pytest.raises(InputError, match="there is no column of powers"):
        read_sweep(write(tmp_path / "s.csv", "azimuth,elevation\n-10,0\n0,0\n10,0\n"))
