import json
import re
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from commands import wait_for
from irsctl.config.reading import validate
from irsctl.errors import DeviceError, InputError
from irsctl.positioning import LimitedPositioner, PositionerConfig, parse_positions
from irsctl_sim.emulators.base import Site
from irsctl_sim.emulators.positioners import POSITIONERS, RigPositioner
from irsctl_sim.emulators.rep import RepEmulator
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.streams import PtyEmulator
from irsctl_sim.worlds.kinds import random_bench
from wire_kit import Scripted, driver, running

SHARED = ("limits", "settle_s")


def limited(table, **keys):
    table = table | keys
    shared = validate(PositionerConfig, {k: table[k] for k in SHARED if k in table}, "test")
    own = {k: v for k, v in table.items() if k not in SHARED or table["driver"] != "zmq"}
    return LimitedPositioner(driver("positioner", own), shared)


@pytest.fixture(params=POSITIONERS)
def emulated(request, tmp_path):
    rig = Rig(random_bench("chamber", 0))
    with running(POSITIONERS[request.param].start(Site(rig, 0, tmp_path))) as emulator:
        yield emulator, RigPositioner(rig)


def test_a_move_returns_only_once_the_positioner_is_there(emulated):
    emulator, truth = emulated
    start = truth.position
    with limited(emulator.table) as positioner:
        assert positioner.axes == ("azimuth_deg", "elevation_deg")
        assert truth.position == start
        positioner.move({"azimuth_deg": -90})
        assert truth.position == pytest.approx(start | {"azimuth_deg": -90})
        positioner.move({"azimuth_deg": 12.5, "elevation_deg": 3})
        assert truth.position == pytest.approx({"azimuth_deg": 12.5, "elevation_deg": 3})


@pytest.mark.parametrize(
    ("position", "message"),
    [
        ({"elevation_deg": 5, "azimuth_deg": 30.001}, "30.001 is outside its limits, -30 to 30"),
        ({"azimuth_deg": float("nan")}, "not a position"),
        ({"azimuth": 0}, "Did you mean 'azimuth_deg'"),
    ],
)
def test_nothing_moves_if_one_axis_is_refused(emulated, position, message):
    emulator, truth = emulated
    start = truth.position
    limits = {"azimuth_deg": [-30, 30], "elevation_deg": [-10, 10]}
    positioner = limited(emulator.table, limits=limits)
    with positioner, pytest.raises(InputError, match=message):
        positioner.move(position)
    assert truth.position == start


def test_a_positioner_that_went_away_is_an_error_and_can_be_reopened(emulated):
    emulator, truth = emulated
    with limited(emulator.table, timeout_s=1) as positioner:
        emulator.unplug()
        with pytest.raises(DeviceError, match=r"^positioner: "):
            positioner.move({"azimuth_deg": 1})
        emulator.replug()
        positioner.close()
        positioner.open()
        positioner.move({"azimuth_deg": 2})
    assert truth.position["azimuth_deg"] == pytest.approx(2)


def test_the_best_pattern_radiates_toward_where_the_receiver_stood():
    rig = Rig(random_bench("chamber", 1))
    positioner, best = RigPositioner(rig), rig.world.best()
    positioner.open()
    start, angles, powers = positioner.position["azimuth_deg"], np.arange(-90, 91), []
    for angle in angles:
        positioner.move({"azimuth_deg": angle})
        powers.append(rig.world.mean_power_dbm(best))
    powers = np.array(powers)
    assert powers[abs(angles - start) < 2].max() > powers.max() - 1
    assert np.median(powers) < powers.max() - 12


def test_a_python_function_gets_the_axes_by_name(tmp_path):
    script, log = tmp_path / "table.py", tmp_path / "moves.txt"
    script.write_text(
        "def move(log, azimuth_deg):\n"
        "    assert azimuth_deg != 13, 'jammed'\n"
        "    print(azimuth_deg, file=open(log, 'a'), flush=True)\n"
    )
    table = {"driver": "python", "function": f"{script}:move", "arguments": {"log": str(log)}}
    with limited(table, limits={"azimuth_deg": [0, 20]}) as positioner:
        positioner.move({"azimuth_deg": 20})
        with pytest.raises(InputError):
            positioner.move({"azimuth_deg": 21})
        with pytest.raises(DeviceError, match="jammed"):
            positioner.move({"azimuth_deg": 13})
    assert log.read_text() == "20.0\n"


def zmq_peer(description, requests):
    def answer(data):
        requests.append(request := json.loads(data))
        reply = description if request["op"] == "describe" else {}
        return json.dumps({"id": request["id"], **reply}).encode()

    return running(RepEmulator(Scripted(answer), {"driver": "zmq"}))


def test_the_zmq_messages():
    requests = []
    with zmq_peer({"axes": ["azimuth_deg"]}, requests) as peer, limited(peer.table) as positioner:
        positioner.move({"azimuth_deg": 10})
    assert [{k: v for k, v in request.items() if k != "id"} for request in requests] == [
        {"op": "describe"},
        {"op": "move", "position": {"azimuth_deg": 10}},
    ]


def test_a_slow_move_is_awaited_but_not_once_the_peer_has_gone():
    requests = []
    with zmq_peer({"axes": ["azimuth_deg"]}, requests) as peer, limited(peer.table) as positioner:
        peer.arm("late", seconds=0.5)
        positioner.move({"azimuth_deg": 1})
        peer.arm("timeout")
        with ThreadPoolExecutor() as pool:
            move = pool.submit(positioner.move, {"azimuth_deg": 2})
            wait_for(lambda: len(requests) == 3)
            peer.unplug()
            assert isinstance(move.exception(timeout=30), DeviceError)
    assert len(requests) == 3


def test_the_narrower_of_the_configs_and_the_devices_limits_holds():
    description = {"axes": ["azimuth_deg"], "limits": {"azimuth_deg": [-20, 90]}}
    with zmq_peer(description, []) as peer:
        with limited(peer.table, limits={"azimuth_deg": [-45, 45]}) as positioner:
            assert positioner.limits == {"azimuth_deg": (-20, 45)}
        with pytest.raises(InputError, match="'limits' names 'azimut_deg'"):
            limited(peer.table, limits={"azimut_deg": [0, 1]}).open()


def test_another_kind_of_zmq_device_is_refused():
    with zmq_peer({"antennas": 4}, []) as peer, pytest.raises(DeviceError, match="a positioner"):
        limited(peer.table).open()


def serial_peer(folder, answer, axis, **keys):
    table = {"driver": "serial", "limits": {"azimuth_deg": [-89.6, 89.6]}, **keys}
    return running(PtyEmulator(Scripted(answer), folder, table | {"axes": {"azimuth_deg": axis}}))


def test_a_stepper_that_echoes_acknowledges_and_announces(tmp_path):
    axis = {"move": "G{position:+06d}", "scale": -10}
    keys = {"line_end": "\r", "command_reply": "ok", "arrival_reply": "at .*"}
    with serial_peer(tmp_path, lambda data: data + b"ok\rat rest\r\n", axis, **keys) as peer:
        with limited(peer.table) as positioner:
            positioner.move({"azimuth_deg": 12.34})
        assert peer.model.heard == b"G-00123\r"


def test_rounding_never_takes_a_command_past_a_limit(tmp_path):
    with serial_peer(tmp_path, lambda _: b"", {"move": "M {position:.0f}"}, settle_s=0.01) as peer:
        with limited(peer.table) as positioner:
            with pytest.raises(DeviceError, match="sent as 90, which is past a limit"):
                positioner.move({"azimuth_deg": 89.6})
            positioner.move({"azimuth_deg": 89.4})
        assert wait_for(lambda: peer.model.heard) == b"M 89\n"


def test_a_jammed_positioner_is_stopped(tmp_path):
    def answer(data):
        return b"<Run|MPos:3.000,0.000>\n" if b"?" in data else b""

    axis = {"move": "X{position}", "position_query": "?", "position_reply": "MPos:([^,]+)"}
    with serial_peer(tmp_path, answer, axis, stop="HALT", move_s=0.2) as peer:
        positioner = limited(peer.table)
        with positioner, pytest.raises(DeviceError, match="was at 3, not at rest at 10"):
            positioner.move({"azimuth_deg": 10})
        wait_for(lambda: peer.model.heard.endswith(b"HALT\n"))


def test_passing_through_the_target_is_not_arriving(tmp_path):
    places = iter([0, 5, 10, 11, 10.05, 10, 10])
    axis = {"move": "X{position}", "position_query": "P?"}
    with (
        serial_peer(tmp_path, lambda d: b"%g\n" % next(places) if b"?" in d else b"", axis) as peer,
        limited(peer.table) as positioner,
    ):
        positioner.move({"azimuth_deg": 10})
    assert next(places, None) is None


def test_done_query_and_settling(tmp_path):
    rig = Rig(random_bench("chamber", 0))
    with running(POSITIONERS["scpi"].start(Site(rig, 0, tmp_path))) as peer:
        keys = {"axes": {"azimuth_deg": {"move": "AZ {position}"}}, "done_query": "DONE?"}
        limits = {"azimuth_deg": [0, 50]}
        with limited(peer.table, **keys, limits=limits, settle_s=0.3) as positioner:
            started = time.monotonic()
            positioner.move({"azimuth_deg": 40})
            assert time.monotonic() - started >= 0.3
    assert RigPositioner(rig).position["azimuth_deg"] == pytest.approx(40)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"limits": {}}, "'limits' has nothing for azimuth_deg"),
        ({"limits": {"azimuth_deg": [5, -5]}}, "lower limit first"),
        ({"settle_s": 0}, "nothing tells when azimuth_deg has arrived"),
        ({"axes": {"azimuth_deg": {"move": "GO {angle}"}}}, "it needs {position}"),
        ({"done_reply": "("}, "not a regular expression"),
    ],
)
def test_mistakes_in_the_commands_are_named(keys, message):
    axes, limits = {"azimuth_deg": {"move": "GO {position}"}}, {"azimuth_deg": [0, 1]}
    table = {"driver": "serial", "axes": axes, "limits": limits, "settle_s": 1}
    with pytest.raises(InputError, match=re.escape(message)):
        driver("positioner", table | keys)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-10:10:10", [-10, 0, 10]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("0:10:4", [0, 4, 8]),
        ("10:0:-5", [10, 5, 0]),
        ("10:0:5", [10, 5, 0]),
        ("5:5:1", [5]),
        ("7", [7]),
        ("3, -1.5", [3, -1.5]),
    ],
)
def test_ranges(text, values):
    assert parse_positions([f"azimuth_deg={text}"]) == [{"azimuth_deg": v} for v in values]


def test_a_grid_runs_its_last_axis_fastest():
    grid = parse_positions(["a_m=0,1", "b_m=2,3"])
    assert [(p["a_m"], p["b_m"]) for p in grid] == [(0, 2), (0, 3), (1, 2), (1, 3)]
    assert parse_positions([]) == []


@pytest.mark.parametrize(
    "text",
    [
        "0:9:1",
        "a=",
        "a=0:9",
        "a=0:9:0",
        "a=0:9:-1",
        "a=nan",
        "a=1e999",
        "a=0:9:1e-9",
        "a=x",
        "a=snan",
    ],
)
def test_bad_ranges_name_the_flag(text):
    with pytest.raises(InputError, match=r"^--position "):
        parse_positions([text])
