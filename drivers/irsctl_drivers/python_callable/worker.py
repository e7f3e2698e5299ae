"""Runs a user's function in a process of its own. Standard library only, so it starts at once.

One JSON line each way. The first request says what to load, and each later one asks for a call.
"""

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
from collections.abc import Callable
from pathlib import Path
from typing import Any

_GRACE_S = 1.0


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
    function: Callable[[], Any] | None = None
    for line in iter(requests.get, b""):
        reply: dict[str, Any] = {}
        try:
            if function is None:
                function = _load(**json.loads(line))
            else:
                reply = _plain(function())
        except (Exception, SystemExit) as error:
            reply = {"error": _summary(error)}
        try:
            print(json.dumps(reply), file=replies)
        except OSError:
            os._exit(1)


def _load(source: str, name: str, path: list[str], arguments: dict[str, Any]) -> Callable[[], Any]:
    sys.path[:] = path
    if source.endswith(".py"):
        sys.path.insert(0, str(Path(source).parent))
        spec = importlib.util.spec_from_file_location("irsctl_user_receiver", source)
        assert spec is not None and spec.loader is not None
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    else:
        module = importlib.import_module(source)
    if not callable(function := getattr(module, name, None)):
        raise LookupError(f"{source} has no function {name!r}")
    return lambda: function(**arguments)


def _plain(value: Any) -> dict[str, Any]:
    """`real` for one real number, and `complex` for anything else that is numbers."""
    plain = value.tolist() if hasattr(value, "tolist") else value
    items = plain if isinstance(plain, list | tuple) else [plain]
    if not all(isinstance(item, numbers.Complex) and not isinstance(item, bool) for item in items):
        return {"error": f"it returned {value!r:.60}, which is not a number"}
    if isinstance(plain, numbers.Real):
        return {"real": float(plain)}
    return {"complex": [(complex(item).real, complex(item).imag) for item in items]}


def _summary(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if f.filename != __file__ and "importlib" not in f.filename]
    place = f" ({Path(own[0].filename).name}, line {own[0].lineno})" if own else ""
    return f"{type(error).__name__}: {error!s:.300}{place}"


if __name__ == "__main__":
    main()
