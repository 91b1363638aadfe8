"""The models' rules for derivatives give what plain autodiff, or mpmath, gives."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from scipy.interpolate import CubicHermiteSpline

from jaxcredit.models.firm_value.jump_passage import _position
from jaxcredit.models.firm_value.tsallis.coordinates import _shrinkage
from jaxcredit.models.firm_value.tsallis.noise import TsallisNoise, box_cox, log1p_ratio
from jaxcredit.models.firm_value.tsallis.scaled import claims_from_odds
from jaxcredit.models.firm_value.tsallis.series import basis
from jaxcredit.models.firm_value.tsallis.table import _section
from jaxcredit.models.firm_value.vasicek import _exponential_remainder
from jaxcredit.numerics.monotone import accumulate
from jaxcredit.numerics.quadrature import gauss_legendre


def derivatives(f, points):
    """To the third order, by both modes."""
    orders = f, jax.jacrev(f), jax.hessian(f), jax.jacfwd(jax.hessian(f))
    return jax.jit(jax.vmap(lambda x: [order(x) for order in orders]))(np.array(points))


@pytest.mark.parametrize(
    ("rule", "points"),
    [
        (claims_from_odds, [[-3.0, -0.7], [2.0, 0.4], [-1.0, 1e-3], [-12.0, -2.0]]),
        (_position, [[0.3, 0.9], [4.0, 0.05], [0.0, 0.5]]),
        (_shrinkage, [[-9.0], [-0.4], [1.2]]),
    ],
)
def test_a_rule_is_plain_autodiff(rule, points):
    found, plain = (derivatives(lambda x, f=f: jnp.array(f(*x)), points) for f in (rule, rule.fun))
    for ours, expected in zip(found, plain, strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-8, atol=1e-13)


def test_the_rule_for_a_section_of_the_table_is_plain_autodiff():
    def entries(section):
        return derivatives(lambda point: section(point).ravel()[:9], [[0.3, 0.6]])

    for ours, expected in zip(entries(_section), entries(_section.fun), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-9, atol=1e-11)


def test_the_rule_for_vasiceks_loadings_is_plain_autodiff_of_their_integral():
    nodes, weights = gauss_legendre(24)
    points = [-2.0, 0.0, 0.1, 0.7, 9.0]
    ours = derivatives(lambda x: _exponential_remainder(2, x), points)
    plain = derivatives(lambda x: weights @ ((1 - nodes) * jnp.exp(-x * nodes)), points)
    np.testing.assert_allclose(ours, plain, rtol=1e-9)


@pytest.mark.parametrize(
    ("ours", "integrand"),
    [
        (log1p_ratio, lambda x, u, k: mpmath.factorial(k) * (-u) ** k / (1 + x * u) ** (k + 1)),
        (lambda x: box_cox(1.0, x), lambda x, u, k: u**k * mpmath.exp(x * u)),
    ],
)
def test_a_ratio_keeps_its_derivatives_through_zero(ours, integrand):
    points = [-0.6, -9e-4, 0.0, 1e-9, 1.1e-3, 0.1, 8.0]
    for k, found in enumerate(derivatives(ours, points)):
        expected = [mpmath.quad(lambda u, x=x, k=k: integrand(x, u, k), [0, 1]) for x in points]
        # Just beyond its series, each order of a ratio loses three digits.
        np.testing.assert_allclose(found, np.array(expected, float), rtol=2e-15 * 1e3**k)


@pytest.mark.parametrize("is_continued", [False, True])
def test_the_basis_is_chebyshevs_within_and_flat_or_straight_beyond(is_continued):
    points = np.array([-0.2, 0.0, 0.3, 1.0, 1.4])
    within, fifth = points.clip(0, 1), Chebyshev.basis(5, domain=[0, 1])
    expected = [fifth.deriv(k)(within) * (points == within) for k in range(4)]
    expected[0] = fifth(within)
    if is_continued:
        expected[1] = fifth.deriv()(within)
        expected[0] += (points - within) * expected[1]
    found = derivatives(lambda x: basis(7, x, is_continued=is_continued)[5], points)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11)


def test_the_basis_takes_a_float32():
    beta = jax.jit(lambda q: TsallisNoise(q=q).beta(1.0))
    assert beta(np.float32(1.25)) == pytest.approx(float(beta(1.25)), rel=1e-6)


def test_the_monotone_curve_is_the_cubic_with_harmonic_means_for_slopes():
    ends, rises = np.array([1.0, 3.0, 4.0]), np.array([0.2, 0.1, 0.3])
    slopes = [0.2, 2 / (1 / 0.2 + 1 / 0.05), 2 / (1 / 0.05 + 1 / 0.3), 0.3]
    spline = CubicHermiteSpline([0.0, *ends], [0.0, *rises.cumsum()], slopes)
    times = [0.4, 1.0, 2.2, 3.9]
    found = derivatives(lambda t: accumulate(ends, rises, t), times)
    np.testing.assert_allclose(found[:2], [spline(times), spline(times, 1)], rtol=1e-13)
    np.testing.assert_allclose(np.array(found)[2:, 2], [spline(2.2, 2), spline(2.2, 3)], rtol=1e-12)
