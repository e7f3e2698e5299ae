import re
import tomllib
from importlib.metadata import entry_points

import pytest

from commands import ROOT
from irsctl.config import bench as bench_module
from irsctl.config.bench import TileConfig, load_bench
from irsctl.config.control import ControlConfig
from irsctl.config.daemon import DaemonConfig
from irsctl.config.receivers import ReceiverKeys
from irsctl.config.replay import ReplayConfig
from irsctl.control.bench import Bench
from irsctl.control.tiles import offline_layout
from irsctl.errors import InputError

BENCH = """\
carrier_hz = 5.53e9

[[surface]]
driver = "opensourceris"
port = "board"

[receiver]
driver = "scpi"
resource = "TCPIP::127.0.0.1::5025::SOCKET"
query = ":READ:CHP?"

[control]
goal = "maximize"
"""
TILE = '\n[[surface]]\ndriver = "opensourceris"\n'
SHIPPED = [
    p
    for p in sorted((ROOT / "configs").glob("*.toml"))
    if "carrier_hz" in tomllib.loads(p.read_text())
]


@pytest.fixture
def load(tmp_path):
    def write_and_load(text):
        (tmp_path / "lab.toml").write_text(text)
        return load_bench(tmp_path / "lab.toml")

    return write_and_load


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("carrier_hz", "carier_hz", "unknown key 'carier_hz'. Did you mean 'carrier_hz'?"),
        ("carrier_hz = 5.53e9", "", "'carrier_hz' is missing"),
        ("5.53e9", "5.53", "'carrier_hz' is 5.53"),
        ("[[surface]]", "[[surfaces]]", "Did you mean 'surface'?"),
        ('"opensourceris"', '"opensourcris"', "Did you mean 'opensourceris'?"),
        ('driver = "opensourceris"', "", "[[surface]] 1: 'driver' is missing"),
        ('driver = "scpi"', 'drivr = "scpi"', "unknown key 'drivr'. Did you mean 'driver'?"),
        ('"scpi"', "3", "unknown 'driver' 3"),
        ("port =", "prot =", "[[surface]] 1: unknown key 'prot'. Did you mean 'port'?"),
        ('"board"', '"board"\nrotation = 180', "Did you mean 'rotation_deg'?"),
        ('"board"', '"board"\nrows = 0', "'rows' is 0"),
        ('"board"', '"board"\nrows = 60000\ncolumns = 60000', "1,048,576"),
        ('"board"', '"board"\norigin_m = [nan, 0]', "'origin_m[0]'"),
        ('"board"', '"board"\nstates = [[1, 0], [1, 0]]', "differ"),
        ("query =", "settle = 1\nquery =", "Did you mean 'settle_s'?"),
        ("query =", "discard = -1\nquery =", "[receiver]: 'discard' is -1"),
        ('"maximize"', '"maximise"', "Did you mean 'maximize'?"),
        ("[receiver]", f'{TILE}port = "board"\n[receiver]', "same board as surface 1"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_fix(load, right, wrong, message):
    with pytest.raises(InputError) as error:
        load(BENCH.replace(right, wrong))
    assert "lab.toml" in str(error.value) and message in str(error.value)


def test_forgiven_spellings(load):
    config = load(
        BENCH.replace("[[surface]]", "[surface]").replace("opensourceris", "OpenSourceRIS")
    )
    assert config.surfaces[0].label == "surface 1 (board)"


def test_a_port_is_needed_only_to_open_the_board(load):
    config = load(BENCH.replace('port = "board"', ""))
    assert offline_layout(config).elements == 256
    with pytest.raises(InputError, match="surface 1: 'port' is missing"):
        Bench(config)


def test_tiles_stand_side_by_side_unless_placed(load):
    more = f"{TILE}rotation_deg = 90\n{TILE}origin_m = [0, 1]\nrows = 8\n"
    tiles = offline_layout(load(BENCH + more)).tiles
    assert [tile.origin_m for tile in tiles] == [(0, 0), pytest.approx((0.16 + 0.104, 0)), (0, 1)]
    assert [tile.elements for tile in tiles] == [256, 256, 128]


def test_a_table_overrides_what_the_driver_knows(load):
    keys = f"{TILE}pitch_m = [0.03, 0.04]\nstates = [[1, 0], [0, 1]]"
    tile = offline_layout(load(BENCH + keys)).tiles[1]
    assert (tile.pitch_m, tile.states) == ((0.03, 0.04), (1, 1j))
    with pytest.raises(InputError, match="2 states, not 16×16 and 3"):
        offline_layout(load(BENCH + keys.replace("[0, 1]]", "[0, 1], [-1, 0]]")))


def test_a_board_that_must_be_asked_its_size_can_be_described_instead(load):
    text = 'carrier_hz = 3.5e9\n[[surface]]\ndriver = "zmq"\nendpoint = "ipc://board"\n'
    with pytest.raises(InputError, match="Give its rows, columns, pitch_m and states"):
        offline_layout(load(text))
    text += "rows = 2\ncolumns = 3\npitch_m = [0.1, 0.1]\nstates = [[1, 0], [-1, 0]]"
    assert offline_layout(load(text)).elements == 6


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_a_shipped_bench_loads_and_is_commented(path):
    assert path.read_text().startswith("# ")
    config = load_bench(path)
    assert Bench(config, surfaces_only=config.receiver is None).surfaces


def documented(page):
    return set(re.findall(r"`(\w+)`", (ROOT / "docs" / page).read_text()))


@pytest.mark.parametrize(
    "model", [TileConfig, ReceiverKeys, ControlConfig, DaemonConfig, ReplayConfig]
)
def test_the_reference_has_every_key(model):
    assert set(model.model_fields) - documented("config.md") == set()


def test_the_reference_has_every_table_and_driver():
    text = (ROOT / "docs" / "config.md").read_text()
    assert all(re.search(rf"`\[*{name}\]*`", text) for name in bench_module._BenchFile.model_fields)
    for role in ("surface", "receiver", "transmitter"):
        points = [p for p in entry_points(group=f"irsctl.{role}s") if p.module.startswith("irsctl")]
        assert {point.name for point in points} - documented("config.md") == set()


@pytest.mark.parametrize(
    ("role", "driver", "page"),
    [
        ("surface", "opensourceris", "devices/opensourceris.md"),
        ("receiver", "scpi", "devices/scpi.md"),
        ("surface", "zmq", "devices/zmq.md"),
        ("surface", "sim", "simulator.md"),
    ],
)
def test_a_drivers_page_has_every_key(role, driver, page):
    settings = entry_points(group=f"irsctl.{role}s")[driver].load().Settings
    assert set(settings.model_fields) - documented(page) == set()
