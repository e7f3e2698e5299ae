"""A real flowgraph with every kind of sink, run by the Python that has GNU Radio.

Prints the sinks' endpoints as JSON. Each line on stdin then sets the tone's amplitude.
"""

import json
import sys

import pmt
from gnuradio import blocks, gr, zeromq

RATE_HZ = 200_000
ANY_PORT = "tcp://127.0.0.1:*"
UNIFORM = ("u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64")
VALUES = [
    pmt.PMT_T,
    pmt.PMT_F,
    pmt.PMT_NIL,
    pmt.intern("rx_freq"),
    pmt.from_long(5),
    pmt.from_long(2**40),
    pmt.from_complex(1 + 2j),
    pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.5)),
    pmt.cons(pmt.PMT_T, pmt.make_vector(2, pmt.PMT_F)),
    pmt.to_pmt({"gain": 40, "antenna": "RX2"}),
    *(getattr(pmt, f"init_{kind}vector")(3, [1, 2, 3]) for kind in UNIFORM),
]

graph, gains, sinks = gr.top_block(), [], {}
tags = [
    gr.tag_utils.python_to_tag((offset, pmt.intern("key"), value, pmt.intern("source")))
    for offset, value in enumerate(VALUES)
]
for name in ("pub", "pub-tags", "pub-key", "pub-float", "pub-db", "push", "push-tags"):
    # A chain each, since a PUSH sink without a reader holds up all that is before it.
    gains.append(blocks.multiply_const_cc(1))
    chain = [
        blocks.vector_source_c([1, 1j, -1, -1j] * 1000, True, 1, tags),
        blocks.throttle(gr.sizeof_gr_complex, RATE_HZ),
        gains[-1],
    ]
    size = gr.sizeof_gr_complex
    if name in ("pub-float", "pub-db"):
        chain.append(blocks.complex_to_mag_squared())
        size = gr.sizeof_float
    if name == "pub-db":
        chain.append(blocks.nlog10_ff(10))
    make = zeromq.pub_sink if name.startswith("pub") else zeromq.push_sink
    key = ["rx0"] if name == "pub-key" else []
    sinks[name] = make(size, 1, ANY_PORT, 100, name.endswith("tags"), -1, *key)
    graph.connect(*chain, sinks[name])

graph.start()
print(json.dumps({name: sink.last_endpoint() for name, sink in sinks.items()}), flush=True)
for line in sys.stdin:
    for gain in gains:
        gain.set_k(float(line))
    print("set", flush=True)
