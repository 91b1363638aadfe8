"""Rules that shorten a derivative's program give what plain autodiff gives, to the third order."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr

from jaxcredit.numerics.first_passage import driftless_fall
from jaxcredit.numerics.reciprocals import logarithm, reciprocal


def plain_fall(x, side):
    distance, deviation = x[0], jnp.sqrt(x[1])
    comes_back = jnp.exp(distance) * ndtr(-deviation / 2 - distance / deviation)
    return ndtr(side * (deviation / 2 - distance / deviation)) + side * comes_back


@pytest.mark.parametrize(
    ("ours", "plain"),
    [
        (lambda x: reciprocal(x[0]) * logarithm(x[1]), lambda x: jnp.log(x[1]) / x[0]),
        (lambda x: driftless_fall(*x), lambda x: plain_fall(x, 1.0)),
        (lambda x: driftless_fall(*x, -1.0), lambda x: plain_fall(x, -1.0)),
    ],
)
def test_a_rule_is_plain_autodiff(ours, plain):
    def derivatives(f):
        orders = f, jax.grad(f), jax.hessian(f), jax.jacfwd(jax.hessian(f))
        points = np.array([[0.7, 0.3], [0.01, 4.0], [3.0, 0.05], [1.5, 30.0]])
        return jax.jit(jax.vmap(lambda x: [order(x) for order in orders]))(points)

    for found, expected in zip(derivatives(ours), derivatives(plain), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-14)
