import numpy as np
import pytest

from titod.models import polynomial
from titod.models.degrees import column_degrees, leading_columns, rescaled, row_degrees

POINTS = np.array([0.0, -1.3, 0.4 + 0.9j])


def at_points(matrix):
    return np.moveaxis(np.polynomial.polynomial.polyval(POINTS, matrix), -1, 0)


@pytest.mark.parametrize("seed", range(8))
def test_arithmetic_agrees_with_that_of_the_values(seed):
    rng = np.random.default_rng(seed)
    rows, inner, columns = rng.integers(1, 4, size=3)
    a, b = (rng.normal(size=(rng.integers(1, 5), rows, inner)) for _ in range(2))
    c = rng.normal(size=(rng.integers(1, 5), inner, columns))
    assert polynomial.evaluate(a, POINTS) == pytest.approx(at_points(a))
    assert at_points(polynomial.add(a, b)) == pytest.approx(at_points(a) + at_points(b))
    product = polynomial.multiply(a, c)
    assert at_points(product) == pytest.approx(at_points(a) @ at_points(c))
    differenced = (1 - POINTS)[:, None, None] * at_points(a)
    assert at_points(polynomial.difference(a)) == pytest.approx(differenced)
    assert at_points(rescaled(a, 3.0)) == pytest.approx(polynomial.evaluate(a, 3 * POINTS))
    stacked = polynomial.convolution_matrix(a, len(c), len(product)) @ c.reshape(-1, columns)
    assert stacked.reshape(product.shape) == pytest.approx(product)


def test_trimming_and_padding_keep_the_polynomial():
    matrix = polynomial.times_identity([1, 0, 1e-12, 0], 2)
    assert len(polynomial.trim(matrix)) == 3
    assert len(polynomial.trim(matrix, 1e-9)) == 1
    assert len(polynomial.trim(0 * matrix)) == 1
    assert (polynomial.pad(matrix, 2) == matrix).all()
    assert at_points(polynomial.pad(matrix, 7)) == pytest.approx(at_points(matrix))


def test_degrees_are_read_by_row_and_by_column():
    matrix = polynomial.diagonal([np.array([1.0, 2]), np.array([3.0])])
    matrix = polynomial.pad(matrix, 4)
    matrix[2, 1, 0] = 5
    assert row_degrees(matrix).tolist() == [1, 2]
    assert column_degrees(matrix).tolist() == [2, 0]
    assert leading_columns(matrix).tolist() == [[0, 0], [5, 3]]
