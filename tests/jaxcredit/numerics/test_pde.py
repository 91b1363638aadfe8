from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import lsq_linear
from scipy.stats import norm

from jaxcredit.numerics.grids import interpolate, smooth_maximum, stretched_nodes, time_steps
from jaxcredit.numerics.pde import Terms, generator, solve_backward, solve_forward
from jaxcredit.numerics.tridiagonal import Tridiagonal, solve_between


def test_errors_fall_at_least_fourfold_with_each_halving():
    """A call, and a bond with a coupon, killed at 5% and paid 0.4 when killed, in one solve."""

    def errors(n):
        x = jnp.exp(stretched_nodes(-2.0, 0.0, 2.0, 0.2, 40 * n))
        source = np.array([[0.0], [0.05 * 0.4]])
        values = solve_backward(
            x,
            jnp.stack([smooth_maximum(x - 1.07, 0.0), jnp.ones_like(x)]),
            time_steps(1.0, 10 * n, np.array([0.5]), rough=False),
            lambda step: Terms(0.18 * step.middle * x**2, 0.05 * x, 0.05, source),
            lambda values, step: values + (step.date == 0) * np.array([[0.0], [0.03]]),
        )
        d2 = (0.05 - np.log(1.07)) / 0.3 - 0.15
        call = norm.cdf(d2 + 0.3) - 1.07 * np.exp(-0.05) * norm.cdf(d2)
        bond = 0.4 + 0.6 * np.exp(-0.05) + 0.03 * np.exp(-0.025)
        return interpolate(x, values, 1.0) - np.array([call, bond])

    coarse, fine = jax.jit(lambda: (errors(2), errors(4)))()
    assert np.abs(fine).max() < 2e-5
    assert (np.abs(coarse) > 3.8 * np.abs(fine)).all()


def test_forward_is_the_transpose_of_backward_with_its_derivatives():
    """The backward solve is differentiated step by step, and the forward one as a whole."""
    x = np.linspace(0, 3, 31) ** 1.5
    payoff, start = np.sin(x), np.eye(31)[10]

    def terms(levels, step):
        return Terms((levels[0] + step.middle) * x, levels[1] - 0.2 * x, levels[2] * x)

    def backward(levels):
        return solve_backward(x, payoff, time_steps(2.0, 12), partial(terms, levels))[10]

    def solved(levels):
        steps = jax.tree.map(lambda each: jnp.append(0, each), time_steps(2.0, 12))
        now = jax.vmap(partial(terms, levels))(steps)
        over_step = Terms(*(term * steps.years[:, None] for term in now[:3]))
        masses, during = solve_forward(generator(x, over_step), steps.implicit.at[0].set(1), start)
        return masses, (over_step.killing * during).sum(axis=1).cumsum()

    def forward(levels):
        return solved(levels)[0][-1] @ payoff

    def derivatives(value):
        return jax.jit(lambda at: (value(at), jax.grad(value)(at), jax.hessian(value)(at)))(levels)

    levels = np.array([0.1, 0.3, 0.1])
    for found, expected in zip(derivatives(forward), derivatives(backward), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)
    masses, killed = jax.jit(solved)(levels)
    np.testing.assert_allclose(np.sum(np.asarray(masses), axis=1) + killed, 1.0, atol=1e-13)


def test_two_obstacles_match_bounded_least_squares():
    n, rng = 40, np.random.default_rng(1)
    side = np.append(0.0, np.full(n - 1, -20.0))
    matrix = Tridiagonal(side, np.full(n, 41.0), side[::-1])
    root = np.linalg.cholesky(41 * np.eye(n) - 20 * (np.eye(n, k=1) + np.eye(n, k=-1)))
    targets = 8 * np.sin(np.arange(n) / 4 + rng.uniform(0, 6, (5, 1))) + rng.normal(size=(5, n))
    lower, upper = rng.uniform(-1.2, -1, n), np.where(np.arange(n) < 30, 1.5, np.inf)
    solved = jax.jit(solve_between)(matrix, targets, lower, upper, np.zeros(n))
    for values, target in zip(np.asarray(solved), targets, strict=True):
        best = lsq_linear(root.T, np.linalg.solve(root, target), (lower, upper), "bvls", 1e-14).x
        np.testing.assert_allclose(values, best, atol=1e-10)


def test_each_date_starts_one_step():
    dates = np.array([0.5, 2.0, 0.25, 0.25, -1.0])
    steps = jax.tree.map(np.asarray, jax.jit(lambda: time_steps(1.0, 20, dates))())
    assert (steps.start[0], steps.end[-1]) == (0, 1)
    assert (steps.years >= 0).all()
    for index, date in enumerate(dates):
        assert steps.start[steps.date == index].tolist() == [np.clip(date, 0, 1)]
