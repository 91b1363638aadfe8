"""The normal CDF against mpmath."""

import jax
import mpmath
import numpy as np

from jaxcredit.numerics.special import normal_cdf

POINTS = np.append(np.linspace(-37, 9, 461), np.linspace(-0.1, 0.1, 41))


def test_the_normal_cdf_keeps_its_digits_in_the_tail():
    with mpmath.workdps(30):
        exact = np.array([float(mpmath.ncdf(x)) for x in POINTS])
    # Rounding the square in the exponent costs x**2 / 2 units of the last place.
    allowed = np.finfo(float).eps * (4 + np.minimum(POINTS, 0) ** 2 / 2)
    np.testing.assert_array_less(np.abs(normal_cdf(POINTS) / exact - 1), allowed)


def test_the_normal_cdf_at_its_edges():
    edges = np.array([-np.inf, -1e200, 0.0, 1e200, np.inf, np.nan])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(normal_cdf)))(edges)
    np.testing.assert_array_equal(values, [0, 0, 0.5, 1, 1, np.nan])
    np.testing.assert_allclose(slopes, [0, 0, (2 * np.pi) ** -0.5, 0, 0, np.nan], rtol=1e-15)
