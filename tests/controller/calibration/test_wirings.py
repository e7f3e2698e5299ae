import numpy as np
import pytest

from irsctl.calibration.wirings import Wiring, mirror_key, ordinary_wirings
from irsctl.config.bench import load_bench
from irsctl.control.tiles import offline_layout
from irsctl.errors import InputError

SURFACE = """
[[surface]]
driver = "zmq"
endpoint = "tcp://127.0.0.1:{port}"
rows = 2
columns = 4
pitch_m = [0.02, 0.02]
states = [[1, 0], [-1, 0]]
{keys}
"""
FILE = 'format = "irsctl-board"\nversion = 1\ncarrier_hz = 5.53e9\n'
TILE = "[[tile]]\nrows = 2\ncolumns = 4\ncodes = 2\n"
NAMED = 'calibration = "board.toml"\n'


@pytest.fixture
def tiles(tmp_path):
    def load(*surfaces, file=None):
        if file is not None:
            (tmp_path / "board.toml").write_text(file)
        tables = [SURFACE.format(port=1 + n, keys=keys) for n, keys in enumerate(surfaces)]
        (tmp_path / "bench.toml").write_text("carrier_hz = 5.53e9\n" + "".join(tables))
        return offline_layout(load_bench(tmp_path / "bench.toml")).tiles

    return load


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("", None),
        ("serpentine = true", (0, 1, 2, 3, 7, 6, 5, 4)),
        ('order = "Columns"', (0, 2, 4, 6, 1, 3, 5, 7)),
        ('order = "columns", serpentine = true', (0, 3, 4, 7, 1, 2, 5, 6)),
        ('start = "bottom-right"', (7, 6, 5, 4, 3, 2, 1, 0)),
        ("block = [2, 2]", (0, 1, 4, 5, 2, 3, 6, 7)),
        ('block = [2, 2], block_start = "top-right"', (4, 5, 0, 1, 6, 7, 2, 3)),
        ("reverse_every = 4, serpentine = true", (3, 2, 1, 0, 4, 5, 6, 7)),
        ("map = [[3, 3, -1, 0], [1, 2, 4, 5]]", (3, 3, -1, 0, 1, 2, 4, 5)),
        ("shared = [2, 1], absent = [[0, 3]]", (0, 1, 2, -1, 0, 1, 2, 3)),
    ],
)
def test_a_declared_wiring_gives_each_element_its_entry(tiles, keys, expected):
    assert tiles(f"wiring = {{{keys}}}")[0].wiring == expected


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("block = [2, 3]", "blocks of 2×3 do not fill 2×4"),
        ("reverse_every = 3", "runs of 3"),
        ("shared = [1, 3]", "groups of 1×3"),
        ("map = [[0, 1, 2, 3]]", "needs 2 rows of 4"),
        ("map = [[1, 2, 3, 4], [5, 6, 7, 8]]", "count from 0 to 7"),
        ("map = [[0, 1, 2, 3], [4, 5, 6, 7]], serpentine = true", "says it all"),
        ("map = [[-1, -1, -1, -1], [-1, -1, -1, -1]]", "no element is left"),
        ("absent = [[2, 0]]", r"\[2, 0\], which is not on 2×4"),
        ("block_serpentine = true", "need 'block"),
        ("serpentin = true", "Did you mean 'serpentine'"),
    ],
)
def test_a_wiring_that_cannot_be_is_refused(tiles, keys, message):
    with pytest.raises(InputError, match=message):
        tiles(f"wiring = {{{keys}}}")


def test_a_calibration_replaces_only_the_parts_that_it_holds(tiles):
    declared = "coupling = [0.1, 0.2]\nwiring = {serpentine = true, absent = [[0, 0]]}\n" + NAMED
    (tile,) = tiles(declared, file=FILE + TILE + "states = [[0, 1], [1, 0]]")
    assert (tile.states, tile.coupling) == ((1j, 1), 0.1 + 0.2j)
    assert tile.wiring == (-1, 1, 2, 3, 7, 6, 5, 4)
    parts = 'coupling = [0, 0.5]\ndead = [[1, 1]]\nwiring = {order = "columns"}'
    (tile,) = tiles(declared, file=FILE + TILE + parts)
    assert (tile.states, tile.coupling) == ((1, -1), 0.5j)
    assert tile.wiring == (-1, 2, 4, 6, 1, -1, 5, 7)


def test_each_surface_takes_its_own_tile_of_the_file(tiles):
    file = FILE + TILE + "coupling = [1, 0]\n" + TILE + "coupling = [2, 0]\n"
    assert [tile.coupling for tile in tiles(NAMED, NAMED, file=file)] == [1, 2]
    assert [tile.coupling for tile in tiles("", NAMED)] == [None, 2]
    assert tiles(NAMED + "calibration_tile = 2")[0].coupling == 2
    for keys in (NAMED, NAMED + "calibration_tile = 3"):
        with pytest.raises(InputError, match="calibration_tile = 1 to 2"):
            tiles(keys)


@pytest.mark.parametrize(
    ("file", "message"),
    [
        (None, r"board\.toml"),
        (FILE.replace("5.53", "5.8") + TILE, r"made at 5\.8 GHz.* 5\.53 GHz"),
        (FILE + TILE.replace("rows = 2", "rows = 4"), "made for 4×4 elements with 2 states"),
        (FILE + TILE.replace("codes = 2", "codes = 4"), "made for 2×4 elements with 4 states"),
        (FILE.replace("version = 1", "version = 2") + TILE, "version 2"),
        ("carrier_hz = 5.53e9", "no calibration"),
        (FILE + TILE + "states = [[1, 0], [0, 1], [0, 0]]", "3 'states' for 2 'codes'"),
        (FILE + TILE + "states = [[1, 0], [nan, 1]]", "finite|less than"),
        (FILE + TILE + "dead = [[0, 4]]", r"'dead' holds \[0, 4\]"),
    ],
)
def test_a_calibration_of_something_else_is_refused(tiles, file, message):
    with pytest.raises(InputError, match=message):
        tiles(NAMED, file=file)


@pytest.mark.parametrize("shape", [(16, 16), (6, 8), (1, 32), (7, 1), (1, 1)])
def test_ordinary_wirings_are_permutations_and_no_two_are_mirror_images(shape):
    wirings, entries = ordinary_wirings(*shape)
    assert wirings[0] == Wiring()
    assert (np.sort(entries) == np.arange(entries.shape[1])).all()
    assert len({mirror_key(one.reshape(shape)) for one in entries}) == len(wirings)
