"""The `[control]` table."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from irsctl.config.reading import Section, suggestion
from irsctl.estimate.methods import DEFAULT_METHOD, METHODS


class ControlConfig(Section):
    goal: Literal["maximize", "minimize"] = "maximize"
    method: str = DEFAULT_METHOD
    probes: Annotated[int, Field(ge=1, strict=True)] | None = None
    """The most readings that one acquisition may take."""
    seed: Annotated[int, Field(ge=0, strict=True)] | None = None
    max_probe_share: Annotated[float, Field(ge=0, le=1, strict=True)] = 0.5
    """While tracking, the largest share of readings that may be taken under another pattern."""

    @field_validator("method")
    @classmethod
    def _is_known(cls, method: str) -> str:
        method = method.lower()
        if method not in METHODS:
            raise ValueError(f"there is no such method. {suggestion(method, METHODS)}")
        return method
