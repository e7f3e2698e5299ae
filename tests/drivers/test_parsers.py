"""What is written is read back, and any bytes give a reading or a `DeviceError`.

IRSCTL_FUZZ=20000 runs each property on that many random inputs, in place of 50 seeded ones.
"""

import json
import os
import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from irsctl.devices import DriverContext, Reading
from irsctl.errors import DeviceError
from irsctl.share.messages import DeviceService
from irsctl_drivers import nanovna, scpi_framing, scpi_replies, tinysa
from irsctl_drivers.checks import channel_reading, power_reading
from irsctl_drivers.contris import codec as contris
from irsctl_drivers.framed import codec as framed
from irsctl_drivers.gnuradio import codec as gnuradio
from irsctl_drivers.scpi_replies import Format
from irsctl_drivers.zmq_devices import ZmqReceiver
from irsctl_drivers.zmq_link import ZmqSettings, _parsed
from irsctl_sim.emulators.rig import Rig
from irsctl_sim.emulators.rig_devices import RigReceiver, RigSurface, RigTransmitter
from irsctl_sim.worlds.kinds import random_bench
from wire_kit import block

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
EXAMPLES = int(os.environ.get("IRSCTL_FUZZ", 0))
fuzzed = settings(max_examples=EXAMPLES, derandomize=False) if EXAMPLES else settings()

seeds = st.integers(0, 2**32)
line_ends = st.sampled_from([b"\n", b"\r", b"\r\n", b"\n\0"])
formats = st.builds(
    Format,
    st.sampled_from([None, "dbm", "dbuv", "w", "mw"]),
    st.sampled_from(["little", "big"]),
    st.sampled_from([None, 32, 64]),
    st.sampled_from([None, "point", "comma"]),
    st.sampled_from([None, 1, 2]),
)
KEYS = [
    *("op", "id", "states", "beam", "frequency_hz", "error", "observation", "antennas", "data"),
    *("frequencies_hz", "power_dbm", "spectrum_dbm", "channel", "channels", "component", "action"),
]
WORDS = ["describe", "apply", "read", "measure", "tune", "power", "coherent"]
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from([*WORDS, 10**400]),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=6,
)
messages = st.dictionaries(st.sampled_from(KEYS), json_values, max_size=4)


def pieced(*pieces):
    """Bytes that are near enough to a format to get past its first check."""
    return st.lists(st.sampled_from(pieces) | st.binary(max_size=4), max_size=10).map(b"".join)


scpi_bytes = pieced(
    *(b"#0", b"#14", b"#18", b"#216", b"-57.2", b"1", b"0", b"e", b"E+308", b"9.91E37", b"nan"),
    *(b",", b";", b" ", b"\n", b"\r", b"[", b"]", b'"', b"W", b"dBm", b"\xb5V", b"\xff" * 4),
)


@fuzzed
@given(
    st.floats(-150, -21),
    st.sampled_from(["{:.9e}", "{:+.9E}", "{:.25f}", "{:.10G}", " {:.9e}"]),
    st.sampled_from(["dBm", "dBuV", "W", "mW"]),
    st.booleans(),
    st.sampled_from(["{}", '"{}"', ":POW {}", "{},-120.5", "{};1", "#0{}"]),
    line_ends,
)
def test_a_power_is_read_as_meant(level_dbm, style, unit, named, frame, end):
    milliwatts = 10 ** (level_dbm / 10)
    value = {
        "dBm": level_dbm,
        "dBuV": level_dbm + 106.9897,
        "W": milliwatts / 1e3,
        "mW": milliwatts,
    }
    reply = frame.format(style.format(value[unit]).strip() + f" {unit}" * named).encode() + end
    assume(not re.match(rb"\d+[;,]|1[\r\n]", reply))  # refused, as these may be status codes
    assert scpi_framing.is_whole(reply)
    form = Format(None if named else unit.lower(), decimal="point")
    assert scpi_replies.powers_dbm(reply, form, first_only=True)[0] == pytest.approx(
        [level_dbm], abs=1e-4
    )


@fuzzed
@given(
    seeds, st.integers(8, 40), st.sampled_from(["<f4", ">f4", "<f8", ">f8"]), st.booleans(), formats
)
def test_a_block_is_read_in_its_own_format_and_in_no_other(seed, points, dtype, narrow, form):
    rng = np.random.default_rng(seed)
    parts = 10 ** rng.uniform(-6, -0.5) * rng.normal(size=2 * points)
    parts = parts.astype("f4") if narrow else parts
    reply = block(parts, dtype)
    assert not any(scpi_framing.is_whole(reply[:cut]) for cut in range(len(reply) - 1))
    is_right = (dtype[0] == "<") == (form.byte_order == "little")
    if is_right and 8 * int(dtype[2]) == (form.float_bits or 32):
        s21, _ = scpi_replies.complex_points(reply, form)
        assert s21.view(float) == pytest.approx(parts, rel=1e-6)
    elif form.float_bits is None or not is_right:  # a width that the config states is believed
        with pytest.raises(DeviceError, match=r"float_bits|9\.9|-999"):
            scpi_replies.complex_points(reply, form)


@fuzzed
@given(scpi_bytes, formats, st.booleans())
def test_any_scpi_reply(reply, form, first_only):
    answer = scpi_framing.answer_to("*OPC?;READ?", reply)
    assert reply.endswith(answer)
    scpi_framing.is_whole(answer), scpi_framing.holds_more(answer)
    with suppress(DeviceError):
        levels_dbm, _ = scpi_replies.powers_dbm(reply, form, first_only=first_only)
        assert -300 <= power_reading(levels_dbm).power_dbm <= 100.001
    with suppress(DeviceError):
        assert np.isfinite(
            channel_reading(scpi_replies.complex_points(reply, form)[0]).channel
        ).all()
    with suppress(DeviceError):
        assert len(scpi_replies.frequencies_hz(reply, form))


@fuzzed
@given(pieced(b"900 ", b"0.5 ", b"-1e999 ", b"\r\n", b"174dBm", b"3.5kHz", b"zero?"))
def test_any_shell_reply(reply):
    text = reply.decode("ascii", "replace")
    tinysa.decode_rbw_khz(text)
    with suppress(DeviceError):
        assert abs(tinysa.decode_zero_db(text)) < 1000
    with suppress(DeviceError):
        assert len(nanovna.decode_scan(text, 900, 1)) == 1


@fuzzed
@given(st.lists(st.tuples(st.sampled_from(b"xxxy"), st.integers(-(2**15), 2**15 - 1)), min_size=1))
def test_a_tinysa_scan(points):
    raw = b"".join(bytes([mark]) + n.to_bytes(2, "little", signed=True) for mark, n in points)
    try:
        levels_dbm = tinysa.decode_scan(b"{" + raw + b"}", 174)
    except DeviceError:
        assert any(mark != ord("x") for mark, _ in points)
    else:
        assert levels_dbm.tolist() == [n / 32 - 174 for _, n in points]


@fuzzed
@given(
    pieced(
        bytes.fromhex("f05f01") + bytes(8),
        b"\1" + bytes(7),
        b"\xff" * 8,
        b"\x0c",
        b"\x0a",
        bytes(4),
    ),
    st.sampled_from(["complex", "float", "db"]),
)
def test_any_gnu_radio_message(message, item):
    with suppress(DeviceError):
        powers = gnuradio.item_powers(message, item)
        assert np.isfinite(powers).all() and (powers >= 0).all()


@fuzzed
@given(seeds, st.floats(-120, 60), st.integers(64, 2048), st.integers(1, 64), st.booleans())
def test_powers_are_never_taken_for_samples_nor_samples_for_powers(
    seed, level_db, n, mean_of, in_db
):
    rng = np.random.default_rng(seed)
    samples = 10 ** (level_db / 20) * rng.normal(size=2 * n)
    gnuradio.ComplexCheck()(samples)
    powers = 10 ** (level_db / 10) * rng.gamma(mean_of, 1 / mean_of, 2 * n)
    if not in_db or abs(level_db) > 60 / mean_of**0.5:  # decibels about 0 can pass for samples
        with pytest.raises(DeviceError, match="`item`"):
            gnuradio.ComplexCheck()(10 * np.log10(powers) if in_db else powers)


@fuzzed
@given(st.integers(0, 0xFFFF), pieced(b"\xc0", b"\xdb", b"\xdc", b"\xdd"), st.integers(0, 2**16))
def test_a_frame_survives_the_wire_and_no_flipped_bit_makes_another(sequence, payload, place):
    frame = framed.Frame(sequence, framed.Kind.APPLY, payload)
    wire = bytearray(framed.encode(frame)[1:-1])
    assert framed.decode(bytes(wire)) == frame
    at, before = place // 8 % len(wire), bytes(wire)
    wire[at] ^= 1 << place % 8
    # A flip that makes or breaks an escape shifts bytes, which a CRC misses once in 65,536.
    if 0xDB not in before[max(at - 1, 0) : at + 1] + wire[at : at + 1]:
        assert framed.decode(bytes(wire)) is None
    with suppress(DeviceError):
        framed.unpack_board(payload)


@fuzzed
@given(messages)
def test_any_contris_message(message):
    if decoded := contris.decode(
        json.dumps({"component": "rx", "id": 0, "action": "a"} | message).encode()
    ):
        with suppress(DeviceError):
            assert np.isfinite(power_reading(contris.powers_db(decoded.data)).power_dbm)


@fuzzed
@given(st.sampled_from(["power", "coherent"]), st.sampled_from([None, [1e9]]), messages, messages)
def test_any_zmq_reply(observation, band, described, measured):
    replies = {
        "describe": {"observation": observation, "frequencies_hz": band} | described,
        "measure": measured,
    }
    receiver = ZmqReceiver(ZmqSettings(endpoint="tcp://127.0.0.1:1"), DriverContext(1e9))
    receiver._link.open = lambda: None  # only the parsing is at issue here
    receiver._link.request = lambda op: _parsed(
        [json.dumps(replies[op] | {"id": 1}).encode()], op, 1
    )
    with suppress(DeviceError):
        receiver.open()
        assert isinstance(receiver.reading_check(receiver.measure(), receiver.describe()), Reading)


@pytest.fixture(scope="module")
def services():
    rig = Rig(random_bench("chamber", 0))
    devices = {"surface": RigSurface, "receiver": RigReceiver, "transmitter": RigTransmitter}
    return rig, [DeviceService(role, kind(rig)) for role, kind in devices.items()]


@fuzzed
@given(st.sampled_from(WORDS), messages, st.binary(max_size=3), st.integers(0, 9))
def test_any_request_to_share_is_answered_and_a_refused_one_changes_nothing(
    services, op, message, junk, place
):
    request = json.dumps({"op": op, "id": float("inf")} | message).encode()
    rig, roles = services
    for service in roles:
        for frames in ([request], [request[:place] + junk + request[place:]], [request, b""]):
            held = rig.probe
            reply = json.loads(service.answer(frames), parse_constant=pytest.fail)
            assert "id" in reply and "Error(" not in reply.get("error", "")
            assert rig.probe is held or "error" not in reply
