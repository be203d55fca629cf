"""A resonance that lasts for the whole record is kept only if the inputs move it."""

import numpy as np
import pytest
from scipy import signal

from titod.identification.batch.orders import _rings_like_a_drift
from titod.identification.batch.output_error import Regression
from titod.identification.batch.series import Series

POLES = np.array([0.999 + 0.032j, 0.999 - 0.032j, 0.98])


@pytest.mark.parametrize(("share", "is_false"), [(0.0, True), (0.2, False)])
def test_it_is_judged_by_its_share_of_the_response(share, is_false):
    random, rows = np.random.default_rng(0), 1200
    u = random.choice([-1.0, 1.0], rows // 10).repeat(10)
    ringing = np.poly(POLES[:2]).real
    y = signal.lfilter([0, 0.02], [1, -0.98], u) + 0.01 * random.standard_normal(rows)
    y += share * signal.lfilter([0, ringing.sum()], ringing, u)
    series = Series(u[None], y, np.ones(rows, dtype=bool), (slice(0, rows),), 0.0)
    fit = Regression(series, POLES, (range(1, 4),)).fit
    assert _rings_like_a_drift(series, fit) == is_false
