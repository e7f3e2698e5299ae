"""Builds both flowgraphs for a USRP, with blocks that only note their calls. No radio is sought."""

import sys
from argparse import Namespace

from gnuradio import gr, uhd
from gnuradio.uhd import uhd_python

sys.path.insert(0, sys.argv[1])
calls = []
ANSWERS = {
    "get_num_mboards": 2,
    "get_samp_rate": 1e6,
    "get_center_freq": 5.53e9,
    "get_time_now": uhd.time_spec(3),
}


def stand_in(real, inputs, outputs):
    class Block(gr.hier_block2):
        def __init__(self, *_):
            ports = (gr.io_signature(n, n, gr.sizeof_gr_complex) for n in (inputs, outputs))
            super().__init__("stand-in", *ports)

    for name in dir(real):
        if name.startswith(("set_", "get_")):
            setattr(
                Block, name, lambda _, *a, name=name: calls.append((name, *a)) or ANSWERS.get(name)
            )
    return Block


uhd.usrp_sink = stand_in(uhd_python.usrp_sink, 4, 0)
uhd.usrp_source = stand_in(uhd_python.usrp_source, 0, 1)
given = Namespace(usrp="", stream=None, antennas=4, rate_hz=1e6, carrier_hz=5.53e9, gain_db=20)
vars(given).update(port_name="TX/RX", clock="external", no_pilots=False)

__import__("transmitter").Transmitter(given)
assert {("set_gain", 20, 3), ("set_time_source", "external", 1)} <= {
    c for c in calls if len(c) == 3
}
calls.clear()
__import__("receiver").Receiver(given)
assert ("set_center_freq", 5.53e9, 0) in calls
