import io
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from commands import run, run_json
from irsctl.core.steering import steer, toward
from irsctl.errors import InputError
from irsctl.estimate.base import Probe
from irsctl.files import arrays, patterns
from irsctl.files.patterns import Codebook, Format, format_hex, parse_hex, read_patterns
from irsctl.files.patterns.codebook import state_counts
from irsctl_sim.emulators.bench import EmulatedBench
from irsctl_sim.worlds.geometric import Conditions, GeometricWorld
from lab_files import LAYOUT, OFFLINE_BENCH, SAVINGS, TILES, random_patterns, write

STATES = random_patterns(2)
ONE, TWO = (format_hex(states, TILES) for states in STATES)
TEXTS = {
    "json": json.dumps(
        {"PATTERNS": [{"ID": "7", "DESC": "a", "HEX": ONE}, {"ID": 9, "HEX": TWO}]}, indent=1
    ),
    "indexed": f"Für Halle 2\n7;{ONE[2:]};[[-48, 0, 20.5]]\n9;{TWO[2:]};[[1, 2], [3, 4]]\n",
    "table": f"ID,DESC,HEX\n7,Left half,{ONE}\n9,Right half,{TWO}\n",
    "commands": f"!{ONE} [7]\n!{TWO} [9]\n",
}


def test_the_most_significant_bit_is_the_top_left_element():
    assert parse_hex("0x8" + "0" * 63, TILES).nonzero()[0].tolist() == [0]
    left_half = parse_hex("#0X" + "ff00" * 16, TILES).reshape(16, 16)
    assert left_half[:, :8].all() and not left_half[:, 8:].any()
    assert format_hex([3, 0, 1], [(1, 3, 4)]) == "0xC4"


@given(st.lists(st.tuples(*[st.integers(1, 5)] * 2, st.integers(2, 256)), min_size=1, max_size=3))
def test_hex_holds_any_surface(tiles):
    states = np.random.default_rng(0).integers(state_counts(tiles))
    assert np.array_equal(parse_hex(format_hex(states, tiles), tiles), states)


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("kind", TEXTS)
def test_labs_formats_however_they_were_saved(kind, saving, tmp_path):
    codebook = read_patterns(write(tmp_path / "patterns", SAVINGS[saving](TEXTS[kind])), TILES)
    assert np.array_equal(codebook.states, STATES)
    assert codebook.ids == ["7", "9"]


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
def test_a_grid_under_a_title(delimiter, tmp_path):
    rows = "\n".join(delimiter.join(map(str, row)) for row in STATES[0].reshape(16, 16))
    codebook = read_patterns(write(tmp_path / "grid.csv", f"Best of 12 May\n{rows}\n"))
    assert np.array_equal(codebook.states, STATES[:1])


@pytest.mark.parametrize("tiles", [TILES, [(2, 3, 8)] * 2, [(2, 3, 2), (1, 5, 4)]], ids=str)
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("kind", Format)
def test_what_is_written_reads_back(kind, count, tiles, tmp_path):
    counts = state_counts(tiles)
    states = np.random.default_rng(1).integers(counts, size=(count, len(counts)))
    patterns.write_patterns(tmp_path / "out", Codebook.of(states, tiles), kind)
    assert np.array_equal(read_patterns(tmp_path / "out", tiles).states, states)


def test_matlab_doubles_keep_their_rows(tmp_path):
    savemat(tmp_path / "p.mat", {"f": 5.5e9, "config": STATES[0].reshape(16, 16).astype(float)})
    assert np.array_equal(read_patterns(tmp_path / "p.mat", TILES).states[0], STATES[0])


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"{ONE}\n{TWO[:-1]}\n", "line 2.*63 hex digits"),
        (f"{ONE[:-1]}G\n", "'G'.*not a hex digit"),
        ("0,1\n1,0\n", "2×2.*16×16"),
        (npy(np.zeros((8, 32))), "8×32"),
        (npy(np.full((16, 16), 2)), "state 2"),
        (npy(np.full((16, 16), 0.5)), "whole numbers"),
        (npy(np.array([{}], dtype=object)), "not a NumPy array of numbers"),
        (
            npy(np.zeros(10)).replace(b"(10,), }      ", b"(99999999,), }"),
            "shorter than its header",
        ),
        ('{"PATTERNS": [{"ID": 1}]}', "no .HEX."),
        ("[" * 100_000, "not a JSON pattern file"),
        (b"MATLAB 5.0" + b"x" * 200, "not a readable MAT"),
        ("", "no pattern"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_file_says_what_is_wrong(content, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read_patterns(write(tmp_path / "patterns", content), TILES)


def test_a_mat_file_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays.values, "MOST_DATA_BYTES", 1 << 20)
    savemat(tmp_path / "p.mat", {"pattern": np.zeros((1000, 256))}, do_compression=True)
    with pytest.raises(InputError, match="once unpacked"):
        read_patterns(tmp_path / "p.mat", TILES)


def test_one_of_several_patterns_must_be_named(tmp_path):
    source = str(write(tmp_path / "p.json", TEXTS["json"]))
    assert np.array_equal(patterns.load_pattern(source, TILES, "9.0"), STATES[1])
    with pytest.raises(InputError, match="--id"):
        patterns.load_pattern(source, TILES)


def test_steering_to_a_point_matches_the_simulated_room():
    world = GeometricWorld(LAYOUT, Conditions(), np.random.default_rng(3))
    states = steer(LAYOUT, world._antennas_m[0], world.receiver_m)
    assert world.mean_power_dbm(Probe(states)) > world.mean_power_dbm(world.best()) - 0.1


def test_steer_convert_and_show(tmp_path):
    bench = write(tmp_path / "bench.toml", OFFLINE_BENCH)
    place = ("--from", "-1,0,2", "--to", "30,-5")
    steered = run_json("pattern", "steer", bench, *place, "--out", tmp_path / "a.npy")
    assert steered["states"] == steer(LAYOUT, np.array([-1, 0, 2]), toward(30, -5)).tolist()
    run("pattern", "convert", tmp_path / "a.npy", tmp_path / "a.json")
    assert steered["patterns"][0]["hex"] in run("pattern", "show", tmp_path / "a.json").stdout
    assert "in front" in run("pattern", "steer", bench, "--to", "120", status=2).stderr


def test_a_description_cannot_drive_the_terminal(tmp_path):
    path = write(tmp_path / "p.json", json.dumps([{"HEX": ONE, "DESC": "\x1b[2J[red]x"}]))
    assert run("pattern", "show", path).stdout.endswith(" [2J[red]x\n")


def test_steer_writes_the_board_only_with_apply():
    with EmulatedBench("chamber") as sim:
        done = run("pattern", "steer", sim.path, "--to", "20", "--format", "hex")
        assert "--format does nothing without --out" in done.stderr
        assert not sim.rig.probe.states.any()
        steered = run_json("pattern", "steer", sim.path, "--to", "20", "--apply")
        assert steered["applied"] and sim.rig.probe.states.tolist() == steered["states"]
