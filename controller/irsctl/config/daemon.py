"""The `[daemon]` table."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from irsctl.config.reading import Section
from irsctl.errors import InputError
from irsctl.messages import DEFAULT_ENDPOINT

Seconds = Annotated[float, Field(gt=0, le=86_400, strict=True)]

_HOST_AND_PORT = re.compile(r"(?:http://)?(\[[0-9A-Fa-f:.]+\]|[\w.*-]+):(\d{1,5}|\*)/?", re.ASCII)


def http_address(text: str) -> tuple[str, int]:
    match = _HOST_AND_PORT.fullmatch(text)
    if match is None or (port := int(match[2].replace("*", "0"))) > 65_535:
        raise ValueError('write HOST:PORT, or "" for no web page.')
    return match[1].replace("*", "0.0.0.0"), port


class DaemonConfig(Section):
    endpoint: str = DEFAULT_ENDPOINT
    events_endpoint: str | None = None
    """By default a free port beside `endpoint`, which clients learn from the status."""
    secret_key: Path | None = None
    allowed_keys: tuple[Path, ...] = ()
    insecure: bool = False

    http: str = "127.0.0.1:8570"
    http_token_file: Path | None = None
    http_hosts: tuple[str, ...] = ()

    state_dir: Path = Path("state")
    history_mb: Annotated[float, Field(ge=1, le=1e6, strict=True)] = 200.0

    watch_interval_s: Annotated[float, Field(ge=0, le=86_400, strict=True)] = 0.1
    retry_max_s: Seconds = 5.0
    stall_s: Seconds = 15.0

    @field_validator("endpoint", "events_endpoint")
    @classmethod
    def _is_endpoint(cls, endpoint: str) -> str:
        from irsctl.security import tcp_address

        try:
            tcp_address(endpoint)
        except InputError:
            raise ValueError("write tcp://HOST:PORT or ipc://PATH.") from None
        return endpoint

    @field_validator("http")
    @classmethod
    def _is_address(cls, text: str) -> str:
        if text:
            http_address(text)
        return text

    @field_validator("allowed_keys", "http_hosts", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value
