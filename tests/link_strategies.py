"""Random links and statistics, edge cases included."""

import math

from hypothesis import strategies as st

from irsctl.core import Leg, Link, Statistics
from irsctl.core.link import complex_normal

seeds = st.integers(0, 2**32 - 1)
_steps = st.sampled_from([0.0, math.pi / 2, math.pi]) | st.floats(-7, 7)
_k_factors = st.sampled_from([1.0, 0.0, math.inf]) | st.floats(0.01, 100)


@st.composite
def links(draw, most_columns=16):
    rows = draw(st.sampled_from([1, 2]))
    on_surface = _steps if rows == 1 else st.tuples(_steps, _steps)
    direct = st.builds(Leg, st.floats(100, 600), st.just(3.5), _k_factors, _steps)
    return Link(
        antennas=draw(st.sampled_from([4, 1, 2, 8])),
        elements=rows * draw(st.integers(1, most_columns)),
        rows=rows,
        power_dbm=-40,
        noise_dbm=-117,
        direct=draw(direct) if draw(st.integers(0, 4)) < 4 else None,
        incident=Leg(250, 2.5, draw(_k_factors), draw(_steps), draw(on_surface)),
        reflected=Leg(50, 2.2, draw(_k_factors), draw(on_surface)),
    )


def random_statistics(rng, elements, antennas, rank):
    def covariance():
        factor = complex_normal(rng, (antennas, rng.integers(1, antennas + 1)), rng.uniform(0, 9))
        return factor @ factor.conj().T

    cascade = complex_normal(rng, (elements, rank)) @ complex_normal(rng, (rank, antennas))
    direct = complex_normal(rng, (antennas,), rng.uniform(0, 20))
    return Statistics(cascade, direct, covariance(), covariance())
