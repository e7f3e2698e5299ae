"""The `[replay]` table: a measured codebook sweep that stands in for a bench."""

from pathlib import Path

from irsctl.config.reading import Section


class ReplayConfig(Section):
    file: Path
    column: str
