"""What to send to each family of instruments. A preset is only defaults for `[receiver]` keys.

Each one starts a sweep of its own and waits for it, since a free-running sweep may predate the
pattern. None sends MEAS, CONF or *RST, which would undo what the user has set up. What one changes
is named in `restore`, and `finish` holds the usual values for an instrument that does not tell.
docs/devices/scpi.md names the models, and what each preset was checked against.
"""

from typing import Any

_SINGLE_SWEEP = {
    "restore": ["INIT:CONT"],
    "setup": ["INIT:CONT OFF"],
    "trigger": "INIT;*WAI",
    "finish": ["INIT:CONT ON"],
}
_SWEPT_TRACE = {
    "restore": ["INIT:CONT", "FORM"],
    "setup": ["INIT:CONT OFF", "FORM ASC"],
    "trigger": "INIT;*WAI",
    "query": "TRAC:DATA? TRACE1",
    "finish": ["INIT:CONT ON"],
    "reply": "trace",
    "band": True,
}
_NETWORK_ANALYSER = {
    "restore": ["INIT1:CONT", "FORM"],
    "setup": ["INIT1:CONT OFF", "FORM ASC"],
    "trigger": "INIT1;*WAI",
    "tune": "SENS1:FREQ:CENT",
    "finish": ["INIT1:CONT ON"],
    "reply": "complex",
}

PRESETS: dict[str, dict[str, Any]] = {
    "rs-channel-power": {**_SINGLE_SWEEP, "query": "CALC:MARK:FUNC:POW:RES? CPOW"},
    "rs-marker": {**_SINGLE_SWEEP, "query": "CALC:MARK1:Y?"},
    "rs-zero-span": {
        **_SINGLE_SWEEP,
        "restore": ["FORM", "INIT:CONT"],
        "query": "FORM REAL,32;:TRAC:DATA? TRACE1",
        "finish": ["FORM ASC", "INIT:CONT ON"],
        "reply": "trace",
    },
    "rs-trace": _SWEPT_TRACE,
    "keysight-channel-power": {"query": ":READ:CHP?"},
    "keysight-trace": _SWEPT_TRACE,
    "rigol-channel-power": {"query": ":READ:CHP?"},
    "rigol-adjacent-channel": {"query": ":READ:ACP:MAIN?"},
    "rs-znb": {
        **_NETWORK_ANALYSER,
        "query": "CALC1:DATA? SDAT",
        "frequency_query": "CALC1:DATA:STIM?",
    },
    "keysight-pna": {
        **_NETWORK_ANALYSER,
        "query": "CALC1:MEAS1:DATA:SDATA?",
        "frequency_query": "CALC1:MEAS1:X?",
        "byte_order": "big",
    },
    "copper-mountain": {
        "restore": ["TRIG:SOUR", "FORM:DATA"],
        "setup": ["TRIG:SOUR BUS", "FORM:DATA ASC"],
        "trigger": "TRIG:SING;*OPC?",
        "query": "CALC1:DATA:SDAT?",
        "frequency_query": "SENS1:FREQ:DATA?",
        "tune": "SENS1:FREQ:CENT",
        "finish": ["TRIG:SOUR INT"],
        "reply": "complex",
    },
    "librevna": {
        "restore": ["VNA:ACQ:SINGLE"],
        # SINGLE starts no sweep while the last one still counts as running, hence the STOP.
        "trigger": "VNA:ACQ:STOP;:VNA:ACQ:SINGLE TRUE",
        "done_query": "VNA:ACQ:FIN?",
        "query": "VNA:TRAC:DATA? S21",
        "tune": "VNA:FREQ:CENT",
        "finish": ["VNA:ACQ:SINGLE FALSE", "VNA:ACQ:RUN"],
        "reply": "complex",
    },
}

NO_REPLY_ADVICE = {
    "rigol-channel-power": 'An RSA5000 has no such query: use preset = "rigol-adjacent-channel".',
}
"""For a preset that is easily chosen for a model that it does not fit."""
