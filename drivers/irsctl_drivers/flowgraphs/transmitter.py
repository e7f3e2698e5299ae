"""Sends a tone under irsctl's beam from several antennas, and each antenna's own pilots.

tone ─┬─ × beam[0] ─ + pilots[0] ─ antenna 0
      └─ × beam[1] ─ + pilots[1] ─ antenna 1 ...
"""

from __future__ import annotations

import argparse
import time
from typing import Any

import numpy as np
import pilots
import serving
from gnuradio import blocks, gr, zeromq
from serving import Message, Refusal

TONE_RMS, PILOT_RMS = 0.4, 0.15
"""Of full scale. Pilots peak at under 3.5 times their RMS, so no beam makes the sum clip."""
_START_S = 1.0
"""Time enough to start the flowgraph before the radios begin together."""


class Transmitter(gr.top_block):
    def __init__(self, given: argparse.Namespace) -> None:
        super().__init__("irsctl transmitter")
        self.ops = {"describe": self.describe, "apply": self.apply}
        self.stream_endpoint: str | None = None
        self._given = given
        even = TONE_RMS / given.antennas**0.5
        self._weights = [blocks.multiply_const_cc(even) for _ in range(given.antennas)]

        # To send your own signal under the beam, put its source here.
        signal = blocks.vector_source_c(pilots.tone().tolist(), True)
        if given.stream:
            clock = blocks.throttle(gr.sizeof_gr_complex, given.rate_hz)
            self.connect(signal, clock)
            signal = clock
        radio = self._stream() if given.stream else self._usrp()
        frames = pilots.waveforms(given.antennas) * (0 if given.no_pilots else PILOT_RMS)
        for antenna, weight in enumerate(self._weights):
            total = blocks.add_cc()
            self.connect(signal, weight, (total, 0))
            self.connect(blocks.vector_source_c(frames[antenna].tolist(), True), (total, 1))
            self.connect(total, (radio, antenna))

    def describe(self, _: Message) -> Message:
        return {"antennas": self._given.antennas}

    def apply(self, request: Message) -> Message:
        try:
            beam = np.array([complex(real, imaginary) for real, imaginary in request["beam"]])
        except (KeyError, TypeError, ValueError, OverflowError):
            beam = np.zeros(0)
        if len(beam) != len(self._weights) or not abs(np.linalg.norm(beam) - 1) < 1e-3:
            raise Refusal(f"'beam' must be {len(self._weights)} pairs [re, im], of unit norm.")
        for antenna, block in enumerate(self._weights):
            block.set_k(TONE_RMS * complex(beam[antenna]))
        time.sleep(self._given.settle_s)
        return {}

    def _stream(self) -> Any:
        antennas = self._given.antennas
        vectors = blocks.streams_to_vector(gr.sizeof_gr_complex, antennas)
        # PUB drops what nobody reads, as the air does, so that no old beam waits in a queue.
        sink = zeromq.pub_sink(gr.sizeof_gr_complex, antennas, self._given.stream, 100, False, -1)
        self.stream_endpoint = sink.last_endpoint()
        self.connect(vectors, sink)
        return vectors

    def _usrp(self) -> Any:
        from gnuradio import uhd

        given, channels = self._given, list(range(self._given.antennas))
        usrp = uhd.usrp_sink(given.usrp, uhd.stream_args(cpu_format="fc32", channels=channels), "")
        boards = range(usrp.get_num_mboards())
        if len(boards) > 1 and given.clock == "internal":
            raise ValueError("several USRPs need one 10 MHz and PPS. Give --clock external.")
        for board in boards if given.clock != "internal" else ():
            usrp.set_clock_source(given.clock, board)
            usrp.set_time_source(given.clock, board)
        usrp.set_samp_rate(given.rate_hz)
        serving.require_rate(usrp.get_samp_rate(), given)
        for channel in channels:
            usrp.set_center_freq(given.carrier_hz, channel)
            serving.require_carrier(usrp.get_center_freq(channel), given)
            usrp.set_gain(given.gain_db, channel)
            if given.port_name:
                usrp.set_antenna(given.port_name, channel)
        usrp.set_time_unknown_pps(uhd.time_spec(0))
        usrp.set_start_time(uhd.time_spec(usrp.get_time_now().get_real_secs() + _START_S))
        return usrp


def main() -> None:
    options = serving.parser(
        "Send a tone under irsctl's beam, and pilots for receiver.py.",
        5582,
        "in place of a radio, bind a ZMQ PUB sink of vectors with one sample an antenna",
    )
    options.add_argument("--no-pilots", action="store_true", help="for a power meter")
    options.add_argument(
        "--settle-s",
        type=serving.number(0, 2),
        default=0.1,
        help="how long a new beam takes to pass the buffers (%(default)s)",
    )
    serving.serve("transmitter", Transmitter, serving.parse(options))


if __name__ == "__main__":
    main()
