"""Pattern files that come from the page or go to it, in the formats of the command line."""

import base64
import binascii
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from irsctl.errors import InputError
from irsctl.files.patterns import Codebook, read_patterns, write_patterns
from irsctl.messages import DaemonError, Status

# Binary files are parsed by compiled code, whose failure on a damaged one would end the daemon.
_TEXT_ENDINGS = (".csv", ".json", ".txt", ".hex")
_BINARY_MARKS = (b"\x93NUMPY", b"MATLAB")


def pattern_csv(status: Status) -> bytes:
    if status.states is None:
        raise DaemonError(f"there is no pattern yet: {status.reason}")
    with _scratch_file("pattern.csv") as path:
        write_patterns(path, Codebook.of(np.array(status.states, dtype=np.uint8), status.tiles))
        return path.read_bytes()


def read_upload(file: dict[str, Any], status: Status) -> list[int]:
    """`file` has a `name`, and its `content` in base64."""
    try:
        name, content = f"{file['name']!s:.200}", base64.b64decode(file["content"], validate=True)
    except (KeyError, TypeError, ValueError, binascii.Error):
        raise InputError("an upload has a `name`, and `content` in base64.") from None
    ending = Path(name).suffix.lower()
    if ending not in _TEXT_ENDINGS or content.startswith(_BINARY_MARKS):
        endings = ", ".join(_TEXT_ENDINGS)
        raise InputError(f"{name}: the page takes {endings}. For other files, use `irsctl set`.")
    if not status.tiles:
        raise DaemonError(f"the surface has not answered yet: {status.reason}")
    with _scratch_file(f"upload{ending}") as path:
        path.write_bytes(content)
        try:
            codebook = read_patterns(path, status.tiles)
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None
    if len(codebook) > 1:
        raise InputError(f"{name} holds {len(codebook)} patterns. Pick one with `irsctl set --id`.")
    return list(codebook.states[0].tolist())


@contextmanager
def _scratch_file(name: str) -> Iterator[Path]:
    try:
        with TemporaryDirectory(prefix="irsctl-") as folder:
            yield Path(folder) / name
    except OSError as error:
        raise DaemonError(f"no temporary file can be written: {error.strerror}.") from None
