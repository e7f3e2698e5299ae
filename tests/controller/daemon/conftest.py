import pytest

from daemons import quiet_bench


@pytest.fixture
def sim():
    with quiet_bench() as bench:
        yield bench
