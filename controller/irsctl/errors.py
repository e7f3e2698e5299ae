"""Failures that users see as one message and an exit status, never as a traceback."""


class IrsctlError(Exception):
    """Says what failed, where, and what to try."""

    exit_status = 1


class InputError(IrsctlError):
    """Bad usage, config or file."""

    exit_status = 2


class DeviceError(IrsctlError):
    """A device did not answer, or its answer cannot be trusted."""

    device: str | None = None
    """`surface 1`, `receiver` or `transmitter`, once the bench has said which."""
