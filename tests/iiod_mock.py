"""A Pluto's `iiod`, as far as libiio 0.x needs one to tune and receive."""

import numpy as np

from wire_kit import Scripted

_ATTRIBUTES = "sampling_frequency rf_bandwidth gain_control_mode hardwaregain"


def _channel(name, kind, attributes="", index=None):
    scan = "" if index is None else f'<scan-element index="{index}" format="le:S12/16&gt;&gt;0"/>'
    inner = "".join(f'<attribute name="{attribute}"/>' for attribute in attributes.split())
    return f'<channel id="{name}" type="{kind}">{scan}{inner}</channel>'


def _converter(number, name, kind):
    channels = "".join(_channel(f"voltage{part}", kind, index=part) for part in (0, 1))
    return f'<device id="iio:device{number}" name="{name}">{channels}</device>'


_XML = (
    '<?xml version="1.0" encoding="utf-8"?><context name="network" description="mock">'
    '<device id="iio:device0" name="ad9361-phy">'
    + _channel("voltage0", "input", _ATTRIBUTES)
    + _channel("altvoltage0", "output", "frequency")
    + _channel("out", "input", "voltage_filter_fir_en")
    + '<attribute name="filter_fir_config"/></device>'
    + _converter(1, "cf-ad9361-lpc", "input")
    + _converter(2, "cf-ad9361-dds-core-lpc", "output")
    + "</context>"
).encode()


class PlutoModel(Scripted):
    """Hears a tone at 5.53 GHz. As the real one does, an open buffer holds what it heard then."""

    def __init__(self):
        super().__init__(None)
        self.amplitude = 0.0
        self.values = {"sampling_frequency": "30720000", "voltage_filter_fir_en": "0"}
        self.values["gain_control_mode"] = "slow_attack"
        self._unread, self._writing = b"", None

    def receive(self, data):
        self._unread += data
        while self._unread:
            if self._writing:
                name, size = self._writing
                if len(self._unread) < size:
                    return
                value, self._unread, self._writing = self._unread[:size], self._unread[size:], None
                yield self._write(name, value)
            elif b"\n" in self._unread:
                line, self._unread = self._unread.split(b"\n", 1)
                yield self._run(*line.decode().split()) if line.strip() else b""
            else:
                return

    def _write(self, name, value):
        text = value.decode().strip("\0")
        if name == "frequency" and float(text) > 6e9:
            return b"-22\n"
        self.values[name] = text
        return b"%d\n" % len(value)

    def _run(self, command, *words):
        if command == "VERSION":
            return b"0.24.v0.24  \n"
        if command == "PRINT":
            return b"%d\n%s\n" % (len(_XML), _XML)
        if command == "READ":
            value = self.values[words[-1]].encode() + b"\0"
            return b"%d\n%s\n" % (len(value), value)
        if command == "WRITE":
            self._writing = (words[-2], int(words[-1]))
            return b""
        if command == "OPEN":
            self._buffered = self.amplitude
        if command == "READBUF":
            return b"%s\n00000003\n%s" % (words[1].encode(), self._samples(int(words[1]) // 4))
        return b"0\n" if command in ("OPEN", "CLOSE", "TIMEOUT", "SET") else b"-22\n"

    def _samples(self, count):
        values, amplitude = self.values, 0.25
        if values["gain_control_mode"] == "manual":
            amplitude = self._buffered * 10 ** (float(values["hardwaregain"]) / 20)
        step = (5.53e9 + 31e3 - float(values["frequency"])) / float(values["sampling_frequency"])
        samples = 2048 * (amplitude * np.exp(2j * np.pi * step * np.arange(count)) + 0.05)
        return np.clip(samples.view(float).round(), -2048, 2047).astype("<i2").tobytes()
