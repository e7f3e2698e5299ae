"""The `[control]` table."""

from typing import Literal

from irsctl.config.reading import Section


class ControlConfig(Section):
    goal: Literal["maximize", "minimize"] = "maximize"
