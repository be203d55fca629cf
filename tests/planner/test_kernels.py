"""What a kernel accepts from Python, and the noise level that one measures."""

import pickle

import numpy as np
import pytest

from titod.controllers.noise import NoiseLevel

_VALUES = np.random.default_rng(0).normal(size=(400, 2)) * [1, 3]


@pytest.mark.parametrize(
    "form",
    [
        list,
        lambda x: x.astype(">f8"),
        np.asfortranarray,
        lambda rows: rows.tolist(),
        lambda x: pickle.loads(pickle.dumps(x)),
    ],
    ids=["arrays", "swapped", "strided", "lists", "unpickled"],
)
def test_the_noise_level_is_the_median_of_the_last_blocks(form):
    level = NoiseLevel([2.0, 0.0])
    renewed = [k for k, values in enumerate(form(_VALUES)) if level.add(values)]
    assert renewed == list(range(16, 400, 16))
    variances = np.square(np.diff(_VALUES[:385], axis=0)).reshape(-1, 16, 2).mean(axis=1) / 2
    assert level.sigma == pytest.approx([2, np.sqrt(np.median(variances[-15:, 1]))])
    assert level.mean_squares == pytest.approx(np.square(_VALUES[368:385]).mean(axis=0))


@pytest.mark.parametrize("values", [np.zeros(3), np.array(1.0), "12", [1.0, None], None])
def test_a_kernel_refuses_what_is_not_the_floats_that_it_expects(values):
    with pytest.raises((ValueError, TypeError)):
        NoiseLevel([0.0, 0.0]).add(values)
