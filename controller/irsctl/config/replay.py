"""The `[replay]` table: a measured codebook sweep that stands in for a bench."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from irsctl.config.reading import Section


class ReplayConfig(Section):
    file: Path
    column: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    """Needed where the file has more than one column of powers."""
    unit: Literal["dbm", "mw", "w"] | None = None
    """Needed where neither the column's name nor its values tell."""
