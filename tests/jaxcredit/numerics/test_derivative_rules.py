"""Rules that shorten a derivative's program give what plain autodiff gives, to the third order."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr

from jaxcredit.numerics.black import black, implied_deviation
from jaxcredit.numerics.first_passage import driftless_fall, hit_probability, knockout_odds
from jaxcredit.numerics.lattice import capped_mean
from jaxcredit.numerics.node_sums import sum_over_nodes
from jaxcredit.numerics.quadrature import gauss_legendre
from jaxcredit.numerics.reciprocals import logarithm, reciprocal
from jaxcredit.numerics.roots import as_root, in_pairs
from jaxcredit.numerics.special import decay_moment, normal_cdf
from jaxcredit.numerics.tridiagonal import Tridiagonal, solve_between

NODES, WEIGHTS = gauss_legendre(24)


def plain_fall(x, side):
    distance, deviation = x[0], jnp.sqrt(x[1])
    comes_back = jnp.exp(distance) * ndtr(-deviation / 2 - distance / deviation)
    return ndtr(side * (deviation / 2 - distance / deviation)) + side * comes_back


def motion(x):
    """A distance, a margin, a mean of either sign and a variance."""
    return x[0], 0.6 * x[0], 0.4 - 0.3 * x[0], x[1]


def plain_knockout(distance, margin, mean, variance):
    deviation, tilt = jnp.sqrt(variance), jnp.exp(-2 * mean * distance / variance)
    score = (margin + mean) / deviation
    return ndtr(-score) + tilt * ndtr(score - 2 * distance / deviation)


def wave(node, arguments, _):
    (u, weight), (size, speed) = node, arguments
    height = weight * jnp.sin(speed * u)
    return size * height, height, size * weight * u * jnp.cos(speed * u)


def root_of_a_pair(x):
    """Solves a**2 = x[0] and a b = x[1] for b."""
    known = jax.lax.stop_gradient(jnp.stack([jnp.sqrt(x[0]), x[1] / jnp.sqrt(x[0])]))
    return as_root(lambda x, root: root[0] * root - x, in_pairs, x, known)[1]


def on_an_obstacle(x):
    """The first of three nodes is free, and the others are held at x[0]."""
    matrix = Tridiagonal(-np.array([0.0, 1, 1]), jnp.full(3, 2 + x[1]), -np.array([1.0, 1, 0]))
    target = np.array([200.0, -200, -200])
    return solve_between(matrix, target, x[0], np.inf, jnp.zeros(3))[0]


def implied_again(x):
    return implied_deviation(black(1.0, 1 + x[0] / 4, x[1] ** 0.25, 1.0), 1.0, 1 + x[0] / 4, 1.0)


def capped(mean, x):
    chances = jax.nn.sigmoid(x[0] * np.array([[-1.0, 0.2, 0.5], [0.3, -0.4, 1.0]]))
    steps, weights = np.array([1, 2, 1]), jnp.stack([x[0], 1.0]) / (1 + x[0])
    return mean(weights, chances, steps * (1 + x[1] / 500), 2.5 + x[0] / 10, steps, 5)


@pytest.mark.parametrize(
    ("ours", "plain"),
    [
        (lambda x: reciprocal(x[0]) * logarithm(x[1]), lambda x: jnp.log(x[1]) / x[0]),
        (lambda x: driftless_fall(*x), lambda x: plain_fall(x, 1.0)),
        (lambda x: driftless_fall(*x, -1.0), lambda x: plain_fall(x, -1.0)),
        (lambda x: normal_cdf(x[0] - x[1] / 4), lambda x: ndtr(x[0] - x[1] / 4)),
        (
            lambda x: decay_moment(1, x[0] - x[1] / 2.5),
            lambda x: WEIGHTS @ (NODES * jnp.exp((x[1] / 2.5 - x[0]) * NODES)),
        ),
        (
            lambda x: hit_probability(x[0], *motion(x)[2:]),
            lambda x: plain_knockout(x[0], x[0], *motion(x)[2:]),
        ),
        (lambda x: knockout_odds(*motion(x))[0], lambda x: plain_knockout(*motion(x))),
        (lambda x: knockout_odds(*motion(x))[1], lambda x: 1 - plain_knockout(*motion(x))),
        (
            lambda x: sum_over_nodes(wave, (NODES, WEIGHTS), (x[0], x[1]), None),
            lambda x: x[0] * WEIGHTS @ jnp.sin(x[1] * NODES),
        ),
        (root_of_a_pair, lambda x: x[1] / jnp.sqrt(x[0])),
        (on_an_obstacle, lambda x: (200 + x[0]) / (2 + x[1])),
        (lambda x: implied_again(x).value * jnp.exp(x[0]), lambda x: x[1] ** 0.25 * jnp.exp(x[0])),
        (lambda x: capped(capped_mean, x), lambda x: capped(capped_mean.fun, x)),
    ],
)
def test_a_rule_is_plain_autodiff(ours, plain):
    def derivatives(f):
        orders = f, jax.grad(f), jax.hessian(f), jax.jacfwd(jax.hessian(f))
        points = np.array([[0.7, 0.3], [0.01, 4.0], [3.0, 0.05], [1.5, 30.0]])
        return jax.jit(jax.vmap(lambda x: [order(x) for order in orders]))(points)

    for found, expected in zip(derivatives(ours), derivatives(plain), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-14)
