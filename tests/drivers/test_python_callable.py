import os
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from commands import wait_for
from irsctl.errors import DeviceError, InputError
from scripted_devices import built


def meter(folder, source, **keys):
    (folder / "meter.py").write_text(textwrap.dedent(source))
    return built("receiver", {"driver": "python", "function": "meter.py:read"}, 1e9, folder, **keys)


def test_the_file_is_loaded_once_and_what_it_prints_stays_off_stdout(tmp_path, capfd):
    (tmp_path / "neighbour.py").write_text("START = -50")
    source = """
        import itertools, numpy, neighbour
        calls = itertools.count()
        def read(step):
            print("measuring")
            return numpy.float32(neighbour.START + step * next(calls))
    """
    with meter(tmp_path, source, arguments={"step": 2}) as receiver:
        receiver.open()
        assert [receiver.measure().power_dbm for _ in range(3)] == pytest.approx([-50, -48, -46])
    assert capfd.readouterr() == ("", "measuring\n" * 3)


@pytest.mark.parametrize(("value", "gains"), [("2j", [2j]), ("[1, 1 - 1j]", [1, 1 - 1j])])
def test_a_module_can_give_complex_gains(tmp_path, value, gains):
    keys = {"function": "meter:read", "observation": "phase_free", "antennas": len(gains)}
    with meter(tmp_path, f"read = lambda: {value}", **keys) as receiver:
        receiver.open()
        assert receiver.describe().observation == "phase_free"
        assert receiver.measure().channel.tolist() == gains


def test_what_is_no_power_is_no_reading(tmp_path):
    complaints = {
        "None": "returned None",
        "'-50'": "not a number",
        "True": "not a number",
        "float('nan')": "cannot be a power",
        "9.91e37": "cannot be a power",
        "-999": "cannot be a power",
        "10**400": "OverflowError",
        "1j": "set 'observation'",
        "1 / 0": r"ZeroDivisionError: .* \(meter.py, line 2\)",
        "__import__('sys').exit(3)": "SystemExit",
    }
    source = f"values = {list(complaints)}\nread = lambda: eval(values.pop(0))"
    with meter(tmp_path, source) as receiver:
        receiver.open()
        for complaint in complaints.values():
            with pytest.raises(DeviceError, match=complaint):
                receiver.measure()


def test_gains_are_counted(tmp_path):
    with meter(tmp_path, "read = lambda: [1j]", observation="coherent", antennas=2) as receiver:
        receiver.open()
        with pytest.raises(DeviceError, match="1 complex gains, and 'antennas' is 2"):
            receiver.measure()


@pytest.mark.parametrize(
    ("failure", "message"), [("time.sleep(600)", "took over 1 s"), ("os._exit(7)", "status 7")]
)
def test_a_hang_or_a_crash_ends_only_the_child(tmp_path, failure, message):
    source = f"""
        import os, time
        def read():
            if not os.path.exists("pid"):
                with open("pid", "w") as file:
                    print(os.getpid(), file=file)
                {failure}
            return -40
    """
    with meter(tmp_path, source, timeout_s=1) as receiver:
        receiver.open()
        with pytest.raises(DeviceError, match=message):
            receiver.measure()
        with pytest.raises(ProcessLookupError):
            os.kill(int((tmp_path / "pid").read_text()), 0)
        receiver.open()
        assert receiver.measure().power_dbm == -40


def test_a_hung_child_does_not_outlive_a_killed_controller(tmp_path):
    (tmp_path / "meter.py").write_text("import time\nopen('loading', 'w')\ntime.sleep(600)")
    controller = """
        from irsctl.devices import DriverContext
        from irsctl_drivers.python_callable import CallableReceiver as Receiver
        Receiver(Receiver.Settings(function="meter.py:read"), DriverContext(1e9)).open()
    """
    command = [sys.executable, "-c", textwrap.dedent(controller)]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE) as process:
        wait_for((tmp_path / "loading").exists)
        process.kill()
        # The child shares this pipe, which therefore ends only when the child does.
        assert process.communicate(timeout=60)[1] == b""


@pytest.mark.parametrize(
    ("source", "keys", "message"),
    [
        ("def read(:", {}, "SyntaxError"),
        ("import no_such_library", {}, r"no_such_library' \(meter.py, line 1\)"),
        ("read = 3", {}, "has no function 'read'"),
        ("", {"function": "other.py:read"}, "No such file"),
    ],
)
def test_a_file_that_does_not_load_says_why(tmp_path, source, keys, message):
    with meter(tmp_path, source, **keys) as receiver, pytest.raises(DeviceError, match=message):
        receiver.open()


def test_the_function_must_be_named(tmp_path):
    with pytest.raises(InputError, match=r"meter\.py:read_power"):
        meter(tmp_path, "", function="meter.py")


def test_watts_need_their_unit(tmp_path):
    with meter(tmp_path, "read = lambda: 1.905461e-9") as receiver:
        receiver.open()
        with pytest.raises(DeviceError, match="Set `unit`"):
            receiver.measure()
    with meter(tmp_path, "read = lambda: 1.905461e-9", unit="w") as receiver:
        receiver.open()
        assert receiver.measure().power_dbm == pytest.approx(-57.2)


def test_a_trace_must_keep_its_length(tmp_path):
    source = "traces = [[-50, -60], [-50]]\nread = lambda: traces.pop(0)"
    with meter(tmp_path, source, frequencies_hz=[0.9e9, 1.1e9]) as receiver:
        receiver.open()
        assert receiver.measure().spectrum_dbm.tolist() == [-50, -60]
        with pytest.raises(DeviceError, match="changed its length: 1 points came for 2"):
            receiver.measure()


def test_a_surface_is_given_a_list_and_its_read_back_is_checked(tmp_path):
    source = """
        held = []
        def write(states, port):
            assert type(states) is list and port == "COM3"
            held[:] = [[states[:3], states[3:]], states[1:], [state + 0.5 for state in states]]
            return object()
        def read(port):
            return held.pop(0)
    """
    (tmp_path / "board.py").write_text(textwrap.dedent(source))
    table = {"driver": "python", "function": "board.py:write", "arguments": {"port": "COM3"}}
    table |= {"rows": 2, "columns": 3, "pitch_m": [0.02, 0.02], "bits": 2}
    with built("surface", table, 1e9, tmp_path, read="read") as board:
        assert board.describe().states == pytest.approx([1, 1j, -1, -1j])
        board.open()
        board.apply(np.array([0, 1, 2, 3, 2, 1], np.uint8))
        assert board.read().tolist() == [0, 1, 2, 3, 2, 1]
        for _ in range(2):
            with pytest.raises(DeviceError, match="6 whole numbers from 0 to 3"):
                board.read()
    with (
        built("surface", table, 1e9, tmp_path, read="raed") as board,
        pytest.raises(DeviceError, match="no function 'raed'"),
    ):
        board.open()


def test_another_python_gets_its_own_packages_and_not_ours(tmp_path):
    source = (
        "import importlib.util\nread = lambda: -9 if importlib.util.find_spec('irsctl') else -50"
    )
    with meter(tmp_path, source, python=sys._base_executable) as receiver:
        receiver.open()
        assert receiver.measure().power_dbm == -50
