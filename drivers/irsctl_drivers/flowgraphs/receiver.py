"""Measures the channel from each of transmitter.py's antennas, from their pilots.

antenna ─ capture ··· pilots.estimate ··· irsctl
"""

from __future__ import annotations

import argparse
import queue
import time
from typing import Any

import numpy as np
import pilots
import serving
from gnuradio import gr, zeromq
from serving import Message, Refusal

_FULL_SCALE = 0.99
"""A radio's samples end at ±1."""
_MOST_MISSES = 20
"""A deep fade may hide the pilots under some patterns, but not under this many in a row."""
_WAIT_S = 2.0
"""For samples, beyond the time that they should take. Within irsctl's default `timeout_s`."""


class Capture(gr.sync_block):
    """Drops every sample, except while `fresh` waits for some."""

    def __init__(self, rate_hz: float) -> None:
        super().__init__("capture", [np.complex64], None)
        self._rate_hz = rate_hz
        self._chunks: queue.SimpleQueue[Any] | None = None

    def work(self, inputs: Any, _: Any) -> int:
        if (chunks := self._chunks) is not None:
            chunks.put(inputs[0].copy())
        return len(inputs[0])

    def fresh(self, count: int, guard_s: float) -> pilots.Complexes:
        """Samples from after this call, if the radio's own delay is under `guard_s`."""
        deadline = time.monotonic() + guard_s + count / self._rate_hz + _WAIT_S
        self._chunks = queue.SimpleQueue()
        try:
            while True:
                started = time.monotonic()
                self._take(max(round(guard_s * self._rate_hz), 1), deadline)
                # Samples that come much faster than the radio makes them are a backlog.
                if time.monotonic() - started >= guard_s / 2:
                    return self._take(count, deadline)
        finally:
            self._chunks = None

    def _take(self, count: int, deadline: float) -> pilots.Complexes:
        assert self._chunks is not None
        taken, missing = [], count
        while missing > 0:
            try:
                taken.append(self._chunks.get(timeout=deadline - time.monotonic()))
            except (queue.Empty, ValueError):
                raise Refusal("samples do not come at --rate-hz. Is the radio running?") from None
            missing -= len(taken[-1])
        return np.concatenate(taken)[:count].astype(np.complex128)


class Receiver(gr.top_block):
    def __init__(self, given: argparse.Namespace) -> None:
        super().__init__("irsctl receiver")
        self.ops = {"describe": self.describe, "measure": self.measure}
        self.stream_endpoint = given.stream
        self._given, self._pilots = given, pilots.spectra(given.antennas)
        self._misses = _MOST_MISSES  # until pilots have been seen once, their absence is no fade
        self._capture = Capture(given.rate_hz)
        if given.stream:
            radio = zeromq.sub_source(gr.sizeof_gr_complex, 1, given.stream, 100, False, -1)
        else:
            radio = self._usrp()
        self.connect(radio, self._capture)

    def describe(self, _: Message) -> Message:
        return {"observation": "phase_free", "antennas": self._given.antennas}

    def measure(self, _: Message) -> Message:
        given = self._given
        samples = self._capture.fresh(given.frames * pilots.FRAME, given.guard_s)
        if not (np.isfinite(samples).all() and samples.any()):
            raise Refusal("the samples are all zero, or not finite.")
        if given.usrp is not None and np.abs(samples.view(np.float64)).max() > _FULL_SCALE:
            raise Refusal("the radio is overloaded. Lower --gain-db.")
        most_offset = min(given.most_offset_hz / given.rate_hz, 0.25)
        channel = pilots.estimate(samples, self._pilots, most_offset)
        self._misses = 0 if channel.detected else self._misses + 1
        if self._misses > _MOST_MISSES:
            raise Refusal(
                "no pilots. Is transmitter.py running, with the same --antennas and --rate-hz? "
                "If the link is weak, raise --frames; if the clocks are poor, --most-offset-hz."
            )
        gains = channel.gains * 10 ** (given.offset_db / 20)
        return {"channel": [[gain.real, gain.imag] for gain in gains]}

    def _usrp(self) -> Any:
        from gnuradio import uhd

        given = self._given
        usrp = uhd.usrp_source(given.usrp, uhd.stream_args(cpu_format="fc32", channels=[0]))
        if given.clock != "internal":
            usrp.set_clock_source(given.clock, 0)
        usrp.set_samp_rate(given.rate_hz)
        serving.require_rate(usrp.get_samp_rate(), given)
        usrp.set_center_freq(given.carrier_hz, 0)
        serving.require_carrier(usrp.get_center_freq(0), given)
        usrp.set_gain(given.gain_db, 0)
        if given.port_name:
            usrp.set_antenna(given.port_name, 0)
        return usrp


def main() -> None:
    options = serving.parser(
        "Measure the channel from each antenna of transmitter.py.",
        5581,
        "in place of a radio, connect to a ZMQ PUB sink of complex samples",
    )
    for flag, kind, default, meaning in (
        ("--frames", serving.number(2, 1024, int), 16, "of 1024 samples, in one reading"),
        ("--guard-s", serving.number(0, 10), 0.05, "samples to drop before each reading"),
        ("--most-offset-hz", serving.number(0, 1e7), 50e3, "between the radios' carriers"),
        ("--offset-db", serving.number(-200, 200), 0.0, "turns dB of full scale into dBm"),
    ):
        options.add_argument(flag, type=kind, default=default, help=f"{meaning} (%(default)s)")
    serving.serve("receiver", Receiver, serving.parse(options))


if __name__ == "__main__":
    main()
