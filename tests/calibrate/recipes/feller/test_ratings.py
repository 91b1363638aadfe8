import jax
import numpy as np
import pytest

import jaxcredit as jc
from jaxcredit.models.ratings import RatingMigration

MATRIX = np.array([[0.9, 0.1, 0, 0], [0.05, 0.85, 0.09, 0.01], [0, 0.1, 0.7, 0.2], [0, 0, 0, 1]])

default_probability = jax.jit(RatingMigration.default_probability)


@pytest.mark.parametrize("rating", range(3))
def test_whole_periods_follow_chapman_and_kolmogorov(rating):
    periods = np.array([0, 1, 2, 7, 30, 301])
    model = RatingMigration.from_matrix(MATRIX, rating, period=0.5)
    expected = [np.linalg.matrix_power(MATRIX, n)[rating, -1] for n in periods]
    np.testing.assert_allclose(default_probability(model, periods / 2), expected, rtol=1e-12)


def test_one_rating_prices_as_a_flat_hazard_even_when_shocked():
    model = RatingMigration.from_matrix([[np.exp(-0.03), -np.expm1(-0.03)]], 0)
    cds = jc.CDS.standard("2026-06-15", "5Y")
    flat = float(jc.price(cds, jc.HazardCurve.flat(0.05), 0.03))
    assert jc.price(cds, model.shocked("hazard", 0.02), 0.03) == pytest.approx(flat, rel=1e-10)


@pytest.mark.parametrize(
    ("matrix", "rating", "cause"),
    [
        (100 * MATRIX, 0, "its sum is 100"),
        ([[1.1, -0.1]], 0, "its least -0.1"),
        (MATRIX[::-1], 0, "last state must be default"),
        (MATRIX[:2], 0, "shape"),
        (MATRIX, 3, "from 0 to 2"),
    ],
)
def test_a_faulty_matrix_is_refused_with_the_reason(matrix, rating, cause):
    with pytest.raises(ValueError, match=cause):
        RatingMigration.from_matrix(matrix, rating)
