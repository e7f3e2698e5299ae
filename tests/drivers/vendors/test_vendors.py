"""The drivers on makers' packages. Nothing here seeks a device, or leaves the loopback."""

import json
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from gnuradio_kit import python_with
from iiod_mock import PlutoModel
from irsctl.config.reading import validate
from irsctl.devices import DriverContext
from irsctl.errors import DeviceError, InputError
from irsctl_drivers.vendors.radios import Pluto, Usrp
from irsctl_drivers.vendors.xrifle import XRifle
from irsctl_sim.emulators.streams import TcpEmulator
from wire_kit import random_pattern, running


def built(factory, folder, carrier_hz=5.53e9, **keys):
    settings = validate(factory.Settings, keys, "test")
    return closing(factory(settings, DriverContext(carrier_hz, folder)))


def stand_in(package, folder):
    """The config's folder comes first on the child's path."""
    shutil.copy(Path(__file__).with_name(f"stand_in_{package}.py"), folder / f"{package}.py")


@pytest.fixture
def pluto():
    if subprocess.run([sys.executable, "-c", "import iio"], capture_output=True).returncode:
        pytest.skip("needs pyadi-iio and libiio")
    table = lambda port: {"uri": f"ip:127.0.0.1:{port}"}  # noqa: E731
    with running(TcpEmulator(PlutoModel(), table)) as emulator:
        yield emulator


def test_a_pluto_reads_fresh_samples_at_a_fixed_gain_without_its_leakage(pluto, tmp_path):
    with built(Pluto, tmp_path, **pluto.table, gain_db=20, offset_db=-30) as radio:
        radio.open()
        for level_db in (-30, -60, -40):
            pluto.model.amplitude = 10 ** (level_db / 20)
            assert radio.measure().power_dbm == pytest.approx(level_db - 10, abs=0.05)
        pluto.model.amplitude = 0.2
        with pytest.raises(DeviceError, match="overloaded"):
            radio.measure()
        pluto.unplug()
        with pytest.raises(DeviceError):
            radio.measure()
        with pytest.raises(DeviceError, match=r"^no Pluto answers at ip:127"):
            radio.open()


def test_a_pluto_says_which_setting_it_refused(pluto, tmp_path):
    with (
        built(Pluto, tmp_path, 28e9, **pluto.table) as radio,
        pytest.raises(DeviceError, match="refused rx_lo = 27999375000"),
    ):
        radio.open()


@pytest.fixture
def usrp(tmp_path):
    stand_in("uhd", tmp_path)
    return {"args": "serial=30AD2C5", "python": python_with("uhd")}


def test_a_usrp_reads_one_burst_without_its_transient_and_leakage(usrp, tmp_path):
    with built(Usrp, tmp_path, **usrp, gain_db=20) as radio:
        radio.open()
        for level_db in (-30, -90):
            (tmp_path / "amplitude.txt").write_text(str(10 ** (level_db / 20)))
            assert radio.measure().power_dbm == pytest.approx(level_db + 20, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"carrier_hz": 28e9}, "cannot reach 'carrier_hz'"),
        ({"rate_hz": 30e6}, "nearest is 33333333"),
        ({"args": "serial=0"}, "No devices found"),
    ],
)
def test_a_usrp_that_cannot_do_as_it_is_told(usrp, tmp_path, keys, message):
    with built(Usrp, tmp_path, **usrp | keys) as radio, pytest.raises(DeviceError, match=message):
        radio.open()


XRIFLE = {"host": "127.0.0.1", "serial": "RIS-1", "device_type": 22}


def calls(folder):
    return [json.loads(line) for line in (folder / "calls.jsonl").read_text().splitlines()]


def test_two_xrifle_modules_share_one_service(tmp_path):
    stand_in("tlkcore", tmp_path)
    pattern = random_pattern(0, 1024)
    with (
        built(XRifle, tmp_path, 28e9, **XRIFLE) as first,
        built(XRifle, tmp_path, 4.7e9, **XRIFLE, module=3) as third,
    ):
        first.open()
        third.open()
        board = first.describe()
        assert (board.rows, board.columns, board.pitch_m) == (32, 32, (0.0054, 0.0054))
        assert not first.advice() and "26000 to 30000 MHz" in third.advice()[0]
        third.apply(pattern)
    assert len({call[0] for call in calls(tmp_path)}) == 1
    assert [call[1:] for call in calls(tmp_path)] == [
        ["initDev", "RIS-1", "127.0.0.1", 22],
        ["getRISModuleInfo", "RIS-1"],
        ["setRISPattern", "RIS-1", {"3": pattern.reshape(32, 32).tolist()}],
        ["DeInitDev", "RIS-1"],
    ]


def test_an_xrifle_failure_is_an_error_and_it_recovers(tmp_path):
    stand_in("tlkcore", tmp_path)
    with (
        built(XRifle, tmp_path, **XRIFLE, module=2) as board,
        pytest.raises(DeviceError, match=r"no module 2\. Plugged in: 1, 3"),
    ):
        board.open()
    with built(XRifle, tmp_path, **XRIFLE) as board:
        board.open()
        (tmp_path / "unplugged").touch()
        with pytest.raises(DeviceError, match=r"^setRISPattern gave NO_RESPONSE: timed out$"):
            board.apply(np.zeros(1024, np.uint8))
        (tmp_path / "unplugged").unlink()
        board.apply(np.ones(1024, np.uint8))
    assert calls(tmp_path)[-2][3] == {"1": [[1] * 32] * 32}


@pytest.mark.parametrize(
    ("factory", "package", "keys", "advice"),
    [
        (XRifle, "tlkcore", XRIFLE, r"irsctl\[xrifle\]"),
        (Pluto, "adi", {"uri": "ip:127.0.0.1"}, r"irsctl\[pluto\]"),
        (Usrp, "uhd", {"args": "serial=0"}, "set 'python'"),
    ],
)
def test_a_missing_package_is_named(tmp_path, factory, package, keys, advice):
    (tmp_path / f"{package}.py").write_text("raise ImportError('not here')")
    with built(factory, tmp_path, **keys) as device, pytest.raises(DeviceError, match=advice):
        device.open()


@pytest.mark.parametrize(("factory", "keys"), [(Pluto, {"uri": "ip:"}), (Usrp, {"args": ""})])
def test_an_address_that_would_start_a_search_is_refused(factory, keys):
    with pytest.raises(InputError):
        validate(factory.Settings, keys, "test")
