"""UHD's real package with only `MultiUSRP` replaced, so that no radio is sought.

The radio hears a tone at 5.53 GHz, whose amplitude is in amplitude.txt, and its own leakage.
"""

import importlib
import sys
from pathlib import Path

import numpy as np

sys.path = [folder for folder in sys.path if Path(folder).resolve() != Path.cwd().resolve()]
del sys.modules["uhd"]
uhd = importlib.import_module("uhd")
REAL = uhd.usrp.MultiUSRP


class Radio:
    def __init__(self, args):
        if args != "serial=30AD2C5":
            raise RuntimeError(f"LookupError: KeyError: No devices found for ----->\n{args}")
        self.left = np.zeros(0)

    def set_rx_rate(self, rate, channel):
        self.rate = 100e6 / round(100e6 / rate)

    def set_rx_freq(self, request, channel):
        self.centre = min(request.target_freq, 6e9)

    def set_rx_agc(self, enable, channel):
        raise RuntimeError("NotImplementedError: set_rx_agc() is not supported on this radio")

    def set_rx_gain(self, gain, channel):
        self.gain = 10 ** (gain / 20)

    def get_rx_rate(self, channel):
        return self.rate

    def get_rx_freq(self, channel):
        return self.centre

    def get_rx_stream(self, form):
        assert isinstance(form, uhd.usrp.StreamArgs)
        return Stream(self)


class Stream:
    def __init__(self, radio):
        self.radio = radio

    def issue_stream_cmd(self, command):
        radio, times = self.radio, np.arange(command.num_samps) / self.radio.rate
        assert command.stream_now and not radio.left.size
        amplitude = radio.gain * float(Path("amplitude.txt").read_text())
        radio.left = amplitude * np.exp(2j * np.pi * (5.53e9 + 31e3 - radio.centre) * times) + 0.05
        radio.left[:200] = 0.9

    def recv(self, buffer, metadata, timeout=0.1):
        assert buffer.dtype == np.complex64 and buffer.flags.c_contiguous
        count = min(2040, len(self.radio.left))
        buffer[0, :count], self.radio.left = self.radio.left[:count], self.radio.left[count:]
        return count


for stand_in, real in ((Radio, REAL), (Stream, uhd.usrp.RXStreamer)):
    assert all(hasattr(real, name) for name in vars(stand_in) if not name.startswith("_"))
uhd.usrp.MultiUSRP = Radio
