"""The driver against GNU Radio itself."""

import json
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from irsctl.devices import DriverContext
from irsctl.errors import DeviceError
from irsctl_drivers.gnuradio import GnuRadioReceiver


@pytest.fixture(scope="module")
def flowgraph():
    """The sinks' endpoints, and a function that sets the tone's power."""
    for python in filter(lambda name: Path(name).exists(), (sys.executable, "/usr/bin/python3")):
        trial = subprocess.run([python, "-c", "from gnuradio import zeromq"], capture_output=True)
        if trial.returncode == 0:
            break
    else:
        pytest.skip("needs GNU Radio")
    script = Path(__file__).with_name("gnuradio_flowgraph.py")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, script], **pipes) as process:

        def set_power(power_db):
            print(10 ** (power_db / 20), file=process.stdin, flush=True)
            assert process.stdout.readline() == "set\n"

        try:
            yield json.loads(process.stdout.readline()), set_power
        finally:
            process.kill()


def receiver(endpoint, **keys):
    settings = GnuRadioReceiver.Settings(endpoint=endpoint, **keys)
    return closing(GnuRadioReceiver(settings, DriverContext(5.53e9)))


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("pub", {}),
        ("pub-tags", {}),
        ("pub-key", {}),
        ("pub-key", {"key": "rx0"}),
        ("pub-float", {"item": "float"}),
        ("pub-db", {"item": "db"}),
        ("push", {"sink": "push"}),
        ("push-tags", {"sink": "push"}),
    ],
)
def test_each_reading_shows_the_newest_level(flowgraph, name, keys):
    endpoints, set_power = flowgraph
    with receiver(endpoints[name], guard_s=0.2, timeout_s=30, **keys) as device:
        device.open()
        for power_db in (0, -60, -25):
            set_power(power_db)
            assert device.measure().power_dbm == pytest.approx(power_db, abs=0.001)


@pytest.mark.parametrize("name", ["pub-float", "pub-db"])
def test_floats_are_not_read_as_samples(flowgraph, name):
    flowgraph[1](-40)
    with (
        receiver(flowgraph[0][name], guard_s=0.2, timeout_s=30) as device,
        pytest.raises(DeviceError, match="`item`"),
    ):
        device.open()
        device.measure()


def test_a_tone_at_a_quarter_of_the_rate_is_above_the_carrier(flowgraph):
    flowgraph[1](-40)
    keys = {"band": True, "sample_rate_hz": 200e3, "span_hz": 100e3, "points": 3}
    with receiver(flowgraph[0]["pub-tags"], guard_s=0.2, timeout_s=30, **keys) as device:
        device.open()
        *others, above = device.measure().spectrum_dbm
    assert above == pytest.approx(-40, abs=0.01) and max(others) < -100


@pytest.mark.parametrize(("name", "sink"), [("pub", "push"), ("push", "pub")])
def test_the_wrong_kind_of_sink_is_named(flowgraph, name, sink):
    with (
        receiver(flowgraph[0][name], sink=sink, timeout_s=0.2) as device,
        pytest.raises(DeviceError, match=f"ZMQ {sink.upper()} Sink"),
    ):
        device.open()
