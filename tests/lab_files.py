"""Logs and configs as a lab would have them, made from a simulated bench."""

import numpy as np

from irsctl.estimate.base import Probe
from irsctl.files.patterns import format_hex
from irsctl_sim.worlds.kinds import opensourceris_wall

LAYOUT = opensourceris_wall()
TILES = [(16, 16, 2)]
OFFLINE_BENCH = 'carrier_hz = 5.53e9\n[[surface]]\ndriver = "opensourceris"\n'

SAVINGS = {
    "utf-8": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n").encode(),
    "upper case": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def random_patterns(count, seed=0):
    return np.random.default_rng(seed).integers(2, size=(count, 256), dtype=np.uint8)


def measure(world, patterns):
    return np.array([world.measure(Probe(states)).power_dbm for states in patterns])


def plain_log(patterns, powers):
    rows = (f"{format_hex(s, TILES)},{p:.2f}\n" for s, p in zip(patterns, powers, strict=True))
    return "pattern,power_dbm\n" + "".join(rows)
