"""Runs a user's function in a process of its own. Standard library only, so it starts at once.

One JSON line each way. The first request says what to load, and each later one asks for a call.
"""

from __future__ import annotations

import importlib
import importlib.util
import json
import numbers
import os
import queue
import sys
import threading
import time
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

COMPLEX, OPAQUE = "__complex__", "__opaque__"
"""The keys of the JSON objects that stand for what JSON lacks."""

_GRACE_S = 1.0
"""From the controller's leaving until this process ends, whatever it is doing."""


def encode(message: dict[str, Any]) -> str:
    return json.dumps(message, default=_plain)


def revived(table: dict[str, Any]) -> Any:
    return complex(*table[COMPLEX]) if COMPLEX in table else table


def main() -> None:
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    incoming, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "w", buffering=1)
    # What the function prints goes to stderr, away from these replies and from --json.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def listen() -> None:
        for line in incoming:
            requests.put(line)
        requests.put(b"")
        # A function that hangs must not hold its instrument after the controller has gone.
        time.sleep(_GRACE_S)
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    module: ModuleType | None = None
    for line in iter(requests.get, b""):
        try:
            request, result = json.loads(line, object_hook=revived), None
            if module is None:
                module = _load(**request)
            else:
                result = getattr(module, request["name"])(*request["values"], **request["keywords"])
            reply = encode({"result": result})
        except (Exception, SystemExit) as error:
            reply = encode({"error": _summary(error)})
        try:
            print(reply, file=replies)
        except OSError:
            os._exit(1)


def _load(source: str, names: list[str], path: list[str]) -> ModuleType:
    # This file's neighbours must not hide the user's modules.
    sys.path[:] = path + [folder for folder in sys.path if Path(folder) != Path(__file__).parent]
    if source.endswith(".py"):
        sys.path.insert(0, str(Path(source).parent))
        spec = importlib.util.spec_from_file_location("irsctl_user_device", source)
        assert spec is not None and spec.loader is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    else:
        module = importlib.import_module(source)
    for name in names:
        if not callable(getattr(module, name, None)):
            raise LookupError(f"{source} has no function {name!r}")
    return module


def _plain(value: Any) -> Any:
    """What stands in JSON for a value of a type that it lacks."""
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, numbers.Complex):
        return {COMPLEX: (float(value.real), float(value.imag))}
    return value.tolist() if hasattr(value, "tolist") else {OPAQUE: f"{value!r:.60}"}


def _summary(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if f.filename != __file__ and "importlib" not in f.filename]
    place = f" ({Path(own[0].filename).name}, line {own[0].lineno})" if own else ""
    return f"{type(error).__name__}: {error!s:.300}{place}"


if __name__ == "__main__":
    main()
