"""What to send to each family of instruments. A preset is only defaults for `[receiver]` keys.

Each one starts a sweep of its own and waits for it, since a free-running sweep may predate the
pattern. None sends MEAS, CONF or *RST, which would undo what the user has set up.
"""

from typing import Any

_SINGLE_SWEEP = {"setup": ["INIT:CONT OFF"], "trigger": "INIT;*WAI", "finish": ["INIT:CONT ON"]}
_NETWORK_ANALYSER = {
    "setup": ["INIT1:CONT OFF", "FORM ASC"],
    "trigger": "INIT1;*WAI",
    "finish": ["INIT1:CONT ON"],
    "reply": "complex",
}

PRESETS: dict[str, dict[str, Any]] = {
    "rs-channel-power": {**_SINGLE_SWEEP, "query": "CALC:MARK:FUNC:POW:RES? CPOW"},
    "rs-marker": {**_SINGLE_SWEEP, "query": "CALC:MARK1:Y?"},
    "rs-zero-span": {**_SINGLE_SWEEP, "query": "FORM REAL,32;:TRAC:DATA? TRACE1", "reply": "trace"},
    "keysight-channel-power": {"query": ":READ:CHP?"},
    "rigol-channel-power": {"query": ":READ:CHP?"},
    "rs-znb": {**_NETWORK_ANALYSER, "query": "CALC1:DATA? SDAT"},
    "keysight-pna": {**_NETWORK_ANALYSER, "query": "CALC1:MEAS1:DATA:SDATA?", "byte_order": "big"},
}
