"""The `[daemon]` table."""

from pathlib import Path

from irsctl.config.reading import Section


class DaemonConfig(Section):
    endpoint: str = "tcp://127.0.0.1:5570"
    http: str = "127.0.0.1:8570"
    state_dir: Path = Path("state")
