"""A codebook is a table like any other: its ids are found wherever they stand."""

from itertools import permutations

import numpy as np
import pytest

from commands import run_json
from irsctl.errors import InputError
from irsctl.files.patterns import format_hex, read_patterns
from lab_files import TILES, random_patterns, write

SMALL = [(4, 4, 2)]
ROWS = [
    {"id": "0", "description": "off", "hex": "0x0000", "azimuth": "1", "angles": "[[1, 0]]"},
    {"id": "1", "description": "stripes", "hex": "0xAAAA", "azimuth": "20", "angles": "[[2, 0]]"},
    {"id": "2", "description": "all on", "hex": "0xFFFF", "azimuth": "30", "angles": "[[3, 0]]"},
]


def read(tmp_path, text, tiles=SMALL):
    codebook = read_patterns(write(tmp_path / "codebook.csv", text), tiles)
    hexes = [format_hex(states, tiles) for states in codebook.states]
    return dict(zip(codebook.ids, hexes, strict=True)), codebook


@pytest.mark.parametrize("delimiter", [",", ";", "\t", '","'])
@pytest.mark.parametrize("headed", [True, False])
@pytest.mark.parametrize("other", ["description", "angles"])
def test_columns_in_any_order(other, headed, delimiter, tmp_path):
    quote = '"' * delimiter.startswith('"')
    for names in permutations(["id", "hex", other]):
        lines = [names] * headed + [[row[name] for name in names] for row in ROWS]
        text = "".join(quote + delimiter.join(cells) + quote + "\n" for cells in lines)
        found, codebook = read(tmp_path, text)
        assert found == {row["id"]: row["hex"] for row in ROWS}, text
        assert codebook.notes == [row[other] for row in ROWS], text


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("id,azimuth,elevation,hex\n1,-30,0,0xAAAA\n2,30,0,0xFFFF\n", ["1", "2"]),
        ("azimuth,hex,Pattern No.\n1,0xAAAA,7\n2,0xFFFF,9\n", ["7", "9"]),
        (",ID,hex\n0,7,0xAAAA\n1,9,0xFFFF\n", ["7", "9"]),
        ("30,0,1,0xAAAA\n40,0,2,0xFFFF\n", ["1", "2"]),
        ("[[-48, 0]];0xAAAA;7\n[[12, 0]];0xFFFF;9\n", ["7", "9"]),
        ("azimuth,elevation,hex\n-30,0,0xAAAA\n30,0,0xFFFF\n", ["-30 ; 0", "30 ; 0"]),
        ("hex,name\n0xAAAA,left\n0xFFFF,right\n", ["left", "right"]),
        ("hex,description,id\n0xAAAA,thin, upright,7\n0xFFFF,on,9\n", ["7", "9"]),
        ("id,description,hex\n7,thin, upright,0xAAAA\n9,on,0xFFFF\n", ["7", "9"]),
        ("7,thin, upright,0xAAAA\n9,on,0xFFFF\n", ["7", "9"]),
        ('id,description,hex\n7,"thin\nstripes",0xAAAA\n9,on,0xFFFF\n', ["7", "9"]),
        ('"Hall 2\n7,"thin",0xAAAA\n9,"on",0xFFFF\n', ["7", "9"]),
        ("thin stripes 0xAAAA\non 0xFFFF\n", ["thin stripes", "on"]),
        ("Patterns of hall 2\n# 0x1234 was a mistake\n0xAAAA\n\n0xFFFF\n", ["1", "2"]),
        ("!0xAAAA [ 7 ]\n!0xFFFF [9]\n", ["7", "9"]),
    ],
    ids=repr,
)
def test_ids_as_labs_write_them(text, ids, tmp_path):
    assert read(tmp_path, text)[0] == dict(zip(ids, ["0xAAAA", "0xFFFF"], strict=True))


def test_columns_of_angles_are_the_codewords_angles(tmp_path):
    codebook = read(tmp_path, "elevation;azimuth;hex;note\n5,0;-3E+01;0xAAAA;a\n5,0;30;0xFFFF;b\n")[
        1
    ]
    assert [codebook.angles(0), codebook.angles(1)] == [(-30, 5), (30, 5)]


@pytest.mark.parametrize(
    "text",
    [
        "0x0000\nOxAAAA\n0xFFFF\n",
        "hex,id\n0x0000,1\nstripes,0xAAAA,2\n",
        "id,x,hex\n1,a,none\n2,b,0xAAAA",
    ],
    ids=repr,
)
def test_a_row_with_a_slip_does_not_shift_the_others(text, tmp_path):
    with pytest.raises(InputError, match=r"line [23]"):
        read(tmp_path, text)


@pytest.mark.parametrize("first", [0, 1])
def test_a_column_for_each_element_beside_the_ids(first, tmp_path):
    states = random_patterns(3)
    lines = [["name", *(f"e{n}" for n in range(256))]]
    lines += [[f"beam {n}", *own + first] for n, own in enumerate(states)]
    codebook = read(tmp_path, "".join(",".join(map(str, c)) + "\n" for c in lines), TILES)[1]
    assert np.array_equal(codebook.states, states)
    assert codebook.ids == ["beam 0", "beam 1", "beam 2"]


def test_show_picks_by_the_id_in_the_last_column(tmp_path):
    path = write(tmp_path / "c.csv", "hex,description,id\n0x0000,off,0\n0xAAAA,stripes,1\n")
    assert run_json("pattern", "show", path, "--id", 1)["patterns"][0]["hex"] == "0xAAAA"
