import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def measured_data():
    """Other labs' measurements, which are not part of this project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("IRSCTL_DATA", default))
    if not folder.is_dir():
        pytest.skip("set IRSCTL_DATA to a folder that holds the published measurements")
    return folder
