"""Runs one of the `*_calls.py` files, and words its failures as the device's."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from irsctl.config.reading import Section, Timeout
from irsctl.errors import DeviceError
from irsctl_drivers.python_callable.process import FunctionProcess, FunctionSettings


class VendorSettings(Section):
    python: str | None = None
    """The Python that has the maker's package, if irsctl's own does not."""
    timeout_s: Timeout = 30.0
    """For one call. The first may load firmware."""


class VendorProcess:
    def __init__(self, calls: str, settings: VendorSettings, base_dir: Path) -> None:
        self._file = str(Path(__file__).with_name(calls))
        keys = settings.model_dump(include=set(VendorSettings.model_fields), exclude_none=True)
        self._process = FunctionProcess(
            FunctionSettings(function=f"{self._file}:connect", **keys), base_dir
        )

    def open(self, **keywords: Any) -> Any:
        """The result of the file's `connect`."""
        with self._reworded():
            self._process.open()
            return self._process.call(**keywords)

    def call(self, name: str, **keywords: Any) -> Any:
        with self._reworded():
            return self._process.call_other(name, **keywords)

    def close(self) -> None:
        self._process.close()

    @contextmanager
    def _reworded(self) -> Iterator[None]:
        """After a failure the package's state is unknown, so its process ends."""
        try:
            yield
        except DeviceError as error:
            self.close()
            text = re.sub(rf"^{re.escape(self._file)}:(\w+: (RuntimeError: )?)?", "", str(error))
            raise DeviceError(re.sub(r" \(\w+_calls\.py, line \d+\)$", "", text)) from None
