"""Failures that users see as one message and an exit status, never as a traceback."""

from typing import Self


class IrsctlError(Exception):
    """Says what failed, where, and what to try."""

    exit_status = 1

    def noting(self, line: str) -> Self:
        """The same error, with one more line in its message."""
        self.args = (f"{self}\n{line}",)
        return self


class InputError(IrsctlError):
    """Bad usage, config or file."""

    exit_status = 2


class DeviceError(IrsctlError):
    """A device did not answer, or its answer cannot be trusted."""

    device: str | None = None
    """Such as `surface 1`, `receiver` or `receiver desk`, once the bench has said which."""


class MethodError(InputError):
    """A plug-in method cannot be loaded, raised an exception, or asked for an impossible probe."""
