"""The calls into `pyadi-iio` and `uhd`. This may run in another Python, so it needs only numpy."""

from __future__ import annotations

import atexit
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

_PLUTO_FULL_SCALE = 2048
"""Its converter has 12 bits."""
_USRP_TRANSIENT = 1024
"""Samples at the start of a burst, in which its filters still hold the last one."""
_USRP_WAIT_S = 1.0

_capture: Callable[[], Any]
"""Samples that are all taken after the call, with a full scale of 1."""


def connect(kind: str, **settings: Any) -> tuple[float, float]:
    """The frequency and the sample rate that the radio took."""
    global _capture
    _capture, centre_hz, rate_hz = _pluto(**settings) if kind == "pluto" else _usrp(**settings)
    return centre_hz, rate_hz


def measure(low: float, high: float) -> dict[str, float]:
    """The power between two frequencies, in cycles a sample, and the largest part of a sample."""
    samples = np.asarray(_capture(), np.complex128)
    window = np.hanning(len(samples))
    powers = np.abs(np.fft.fft(samples * window)) ** 2 / (len(samples) * np.sum(window**2))
    frequencies = np.fft.fftfreq(len(samples))
    return {
        "power": float(powers[(low <= frequencies) & (frequencies <= high)].sum()),
        "peak": float(np.abs(samples.view(np.float64)).max()),
    }


def _pluto(
    uri: str, centre_hz: float, rate_hz: float, gain_db: float, samples: int
) -> tuple[Callable[[], Any], float, float]:
    try:
        import adi
        import iio
    except Exception as error:  # without libiio, the binding fails in several ways
        raise RuntimeError(f"this needs irsctl[pluto], and libiio 0.x: {error}") from None
    if iio.version[0] >= 1:
        raise RuntimeError("with libiio 1, pyadi-iio keeps old samples. Install libiio 0.x.")
    try:
        radio = adi.Pluto(uri)
    except Exception as error:
        raise RuntimeError(f"no Pluto answers at {uri} ({error}).") from None
    for name, value in (
        ("sample_rate", round(rate_hz)),
        ("rx_rf_bandwidth", round(rate_hz)),
        ("rx_lo", round(centre_hz)),
        ("gain_control_mode_chan0", "manual"),  # first, or the gain is ignored
        ("rx_hardwaregain_chan0", gain_db),
        ("rx_buffer_size", samples),
    ):
        try:
            setattr(radio, name, value)
        except (OSError, ValueError) as error:
            raise RuntimeError(f"the Pluto refused {name} = {value}: {error}") from None
    atexit.register(radio.rx_destroy_buffer)  # libiio crashes if its context goes first

    def capture() -> Any:
        # While a buffer exists, the radio fills several ahead with what would be old samples.
        try:
            return radio.rx() / _PLUTO_FULL_SCALE
        finally:
            radio.rx_destroy_buffer()

    return capture, radio.rx_lo, radio.sample_rate


def _usrp(
    args: str,
    channel: int,
    antenna: str | None,
    centre_hz: float,
    rate_hz: float,
    gain_db: float,
    samples: int,
) -> tuple[Callable[[], Any], float, float]:
    try:
        import uhd
    except ImportError as error:
        raise RuntimeError(f"set 'python' to one that has UHD's package: {error}") from None
    radio = uhd.usrp.MultiUSRP(args)
    radio.set_rx_rate(rate_hz, channel)
    radio.set_rx_freq(uhd.types.TuneRequest(centre_hz), channel)
    with suppress(RuntimeError):  # most models have no automatic gain to turn off
        radio.set_rx_agc(False, channel)
    radio.set_rx_gain(gain_db, channel)
    if antenna is not None:
        radio.set_rx_antenna(antenna, channel)
    form = uhd.usrp.StreamArgs("fc32", "sc16")
    form.channels = [channel]
    stream = radio.get_rx_stream(form)

    def capture(_keep_alive: Any = radio) -> Any:
        # One burst for each reading: nothing streams in between, so nothing queues up.
        burst = uhd.types.StreamCMD(uhd.types.StreamMode.num_done)
        burst.num_samps, burst.stream_now = _USRP_TRANSIENT + samples, True
        stream.issue_stream_cmd(burst)
        report, parts, missing = uhd.types.RXMetadata(), [], burst.num_samps
        while missing > 0:
            part = np.empty((1, missing), np.complex64)
            count = stream.recv(part, report, _USRP_WAIT_S + missing / rate_hz)
            if not count or report.error_code != uhd.types.RXMetadataErrorCode.none:
                raise RuntimeError(f"the samples broke off: {report.strerror()}.")
            parts.append(part[0, :count])
            missing -= count
        return np.concatenate(parts)[_USRP_TRANSIENT:]

    return capture, radio.get_rx_freq(channel), radio.get_rx_rate(channel)
