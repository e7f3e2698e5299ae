"""The `[control]` table."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator

from irsctl.config.reading import Section
from irsctl.errors import MethodError
from irsctl.estimate.methods import DEFAULT_METHOD, METHODS


class ControlConfig(Section):
    goal: Literal["maximize", "minimize"] = "maximize"
    method: str = DEFAULT_METHOD
    probes: Annotated[int, Field(ge=1, strict=True)] | None = None
    """The most readings that one acquisition may take."""
    seed: Annotated[int, Field(ge=0, strict=True)] | None = None
    max_probe_share: Annotated[float, Field(ge=0, le=1, strict=True)] = 0.5
    """While tracking, the largest share of readings that may be taken under another pattern."""
    across_receivers: Literal["worst", "mean"] = "worst"
    across_band: Literal["mean", "worst", "capacity"] = "mean"

    @field_validator("method")
    @classmethod
    def _is_known(cls, method: str) -> str:
        """A plug-in is not imported here: reading a config runs none of the user's code."""
        if method.lower() in METHODS:
            return method.lower()
        from irsctl.estimate.plugins import split_reference

        try:
            split_reference(method)
        except MethodError as error:
            raise ValueError(str(error)) from None
        return method

    def beside(self, folder: Path) -> Self:
        """With a method's file, or its module if that is there, taken from `folder`."""
        source, _, name = self.method.rpartition(":")
        if source and not source.endswith(".py") and (folder / f"{source}.py").is_file():
            source += ".py"
        if not source.endswith(".py"):
            return self
        return self.model_copy(update={"method": f"{folder / Path(source).expanduser()}:{name}"})
