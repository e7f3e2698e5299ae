import json
import re
from importlib.metadata import entry_points

import pytest
from serial.tools.list_ports_common import ListPortInfo

from commands import run, run_json
from irsctl.cli.commands import init, ports
from irsctl.config import attached
from irsctl.config.bench import load_bench
from irsctl.errors import InputError
from irsctl_drivers.framed import SKETCH
from irsctl_sim.emulators.bench import EmulatedBench


@pytest.fixture
def plug(tmp_path, monkeypatch):
    """Stands in for the system's list of USB devices, which starts out empty."""
    listed, links = [], tmp_path / "by-id"
    links.mkdir()
    monkeypatch.setattr(attached.list_ports, "comports", lambda: listed)
    monkeypatch.setattr(attached, "STABLE_NAMES", links)

    def plug_in(name, usb_id, product, serial_number=None):
        info = ListPortInfo(str(tmp_path / name))
        info.vid, info.pid = usb_id
        info.product, info.serial_number = product, serial_number
        (tmp_path / name).touch()
        if serial_number:
            (links / serial_number).symlink_to(tmp_path / name)
        listed.append(info)

    return plug_in


@pytest.fixture
def lab(plug):
    plug("ttyS0", (None, None), None)
    plug("ttyUSB1", (0x0403, 0x6015), "FT230X Basic UART", "B")
    plug("ttyUSB0", (0x0403, 0x6015), "FT230X Basic UART", "A")
    plug("ttyACM0", (0x0483, 0x5740), "tinySA4")
    plug("ttyACM1", (0x0483, 0x5740), "NanoVNA-H4")
    plug("ttyACM2", (0x2341, 0x0043), "Uno \x1b[2J[bold]")
    plug("ttyACM3", (0x0483, 0x5740), "STM32 Virtual ComPort")


def test_ports_names_the_likely_drivers(lab, capsys, tmp_path):
    ports.command(as_json=True)
    listed = json.loads(capsys.readouterr().out)["ports"]
    drivers = ["tinysa", "nanovna", "framed", None, "opensourceris", "opensourceris", None]
    assert [port["driver"] for port in listed] == drivers
    assert listed[4]["stable_port"] == str(tmp_path / "by-id" / "A")
    assert listed[4]["usb_id"] == "0403:6015"
    ports.command()
    assert "Uno  [2J[bold]" in capsys.readouterr().out


def test_ports_with_nothing_attached(plug, capsys):
    ports.command()
    assert "No USB serial device" in capsys.readouterr().out
    assert isinstance(run_json("ports")["ports"], list)


def test_init_takes_what_is_attached(lab, tmp_path):
    init.command(tmp_path / "bench.toml")
    bench = load_bench(tmp_path / "bench.toml")
    stable = [str(tmp_path / "by-id" / name) for name in "AB"]
    assert [surface.settings.port for surface in bench.surfaces] == stable
    assert bench.receiver.driver == "tinysa"


def test_init_marks_what_it_cannot_know(plug, tmp_path, capsys):
    init.command(tmp_path / "bench.toml")
    marked = re.findall(r"^(\w+) = .*# EDIT", (tmp_path / "bench.toml").read_text(), re.M)
    assert marked == ["carrier_hz", "port", "resource", "query"]
    assert "marked EDIT: carrier_hz, port" in capsys.readouterr().out


@pytest.mark.parametrize("role", ["surface", "receiver"])
def test_every_driver_gets_a_config_that_loads_with_its_comments_on_or_off(plug, tmp_path, role):
    for driver in entry_points(group=f"irsctl.{role}s").names:
        path = tmp_path / f"{driver}.toml"
        init.command(path, **{role: [driver, driver] if role == "surface" else driver})
        plain = load_bench(path)
        path.write_text(re.sub(r"^# (?=\w+ = )", "", path.read_text(), flags=re.M))
        spelt_out = load_bench(path)
        devices = [(*bench.surfaces, bench.receiver) for bench in (plain, spelt_out)]
        for one, other in zip(*devices, strict=True):
            assert one.settings.model_dump() == other.settings.model_dump()
        assert driver in (plain.surfaces[0].driver, plain.receiver.driver)


def test_tiles_on_one_openris_server_are_numbered(plug, tmp_path):
    init.command(tmp_path / "bench.toml", ["openris=a", "openris=a", "OpenRIS=b"])
    bench = load_bench(tmp_path / "bench.toml")
    assert [surface.settings.tile for surface in bench.surfaces] == [1, 2, 1]
    assert bench.carrier_hz == 3.5e9


def test_an_address_stays_text(plug, tmp_path):
    address = 'C:\\new "é😀" {n}#=1'
    init.command(tmp_path / "bench.toml", [f"opensourceris={address}"])
    assert load_bench(tmp_path / "bench.toml").surfaces[0].settings.port == address


def test_nothing_is_overwritten_unasked_and_own_code_never(plug, tmp_path):
    bench, sketch = tmp_path / "bench.toml", tmp_path / "irsctl_board" / "irsctl_board.ino"
    init.command(bench, ["framed"], "python")
    assert sketch.read_bytes() == SKETCH.read_bytes()
    for path in (bench, sketch, tmp_path / "meter.py"):
        assert path.exists()
        path.write_text("mine")
    assert "--force" in run("init", cwd=tmp_path, status=2).stderr
    assert bench.read_text() == "mine"
    init.command(bench, ["framed"], "python", force=True)
    assert load_bench(bench).receiver.driver == "python"
    assert sketch.read_text() == (tmp_path / "meter.py").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"surface": ["opensorceris=COM3"]}, "Did you mean 'opensourceris'"),
        ({"surface": ["framed"], "receiver": "gnuradio=5555"}, "'endpoint' is '5555'"),
        ({"surface": ["openris"] * 4}, "'tile' is 4"),
        ({"surface": ["framed=a\nb"]}, "control character"),
        ({"carrier_hz": 5.53}, "in hertz"),
        ({"carrier_hz": float("nan")}, "in hertz"),
    ],
)
def test_a_mistake_writes_nothing(plug, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        init.command(tmp_path / "bench.toml", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["by-id"]


def test_from_init_to_an_optimized_pattern(tmp_path):
    with EmulatedBench("chamber", surface="framed", receiver="tinysa") as sim:
        surface, receiver = (emulator.table["port"] for emulator in sim.emulators.values())
        devices = ["--surface", f"framed={surface}", "--receiver", f"tinysa={receiver}"]
        assert run_json("init", *devices, "--carrier-hz", "5.53e9", cwd=tmp_path)["to_edit"] == []
        run("optimize", tmp_path / "bench.toml", "--probes", 64, "--seed", 0)
        assert sim.truth()["loss_db"] < 1.5
