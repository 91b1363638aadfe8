"""The root finders, against roots that are known in closed form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import lambertw

from jaxcredit.numerics.roots import (
    Bracket,
    bracketed_step,
    find_root,
    implicit_root,
    search_root,
    solve_2x2,
)

pytestmark = pytest.mark.optimised


def test_no_search_leaves_the_root_on_a_sign_that_is_only_rounding():
    """Many roots at once, since few searches end on a residual whose sign is in doubt."""
    targets = np.geomspace(1e-3, 1e3, 20_001)
    solve = jax.jit(lambda y: search_root(lambda x: x * jnp.exp(x) - y, jnp.ones_like(y), 0.0, 8.0))
    np.testing.assert_allclose(solve(targets), lambertw(targets).real, rtol=1e-13)


def test_bisection_saves_a_search_where_newton_diverges():
    roots = np.linspace(-20.0, 20.0, 41)
    found = search_root(lambda x: jnp.arctan(x - roots), np.full(41, 25.0), -30.0, 30.0)
    np.testing.assert_allclose(found, roots, atol=1e-14)


def test_without_a_root_the_search_ends_on_the_bracket():
    shifts = np.array([-5.0, 5.0])
    found = search_root(lambda x: x - shifts, np.zeros(2), -1.0, 1.0)
    np.testing.assert_allclose(found, [-1.0, 1.0], atol=1e-14)


def test_a_root_has_the_derivatives_of_its_closed_form():
    def cube_root(y):
        return find_root(lambda x: x**3 - y, 1.0, 0.0, 10.0)

    found = jax.jit(lambda y: (*jax.value_and_grad(cube_root)(y), jax.hessian(cube_root)(y)))(8.0)
    np.testing.assert_allclose(found, [2.0, 1 / 12, -1 / 144], rtol=1e-13)


def test_a_known_root_of_a_triangular_system_has_its_derivatives():
    def root(y):  # (sqrt(y0), y1 / sqrt(y0))
        return implicit_root(lambda x: x[0] * x - y, jnp.array([2.0, 3.0]))

    found = jax.jit(jax.jacfwd(root))(np.array([4.0, 6.0]))
    np.testing.assert_allclose(found, [[1 / 4, 0.0], [-3 / 8, 1 / 2]], atol=1e-15)


@pytest.mark.parametrize(
    "over",
    [jax.lax.map, lambda f, sizes: jax.vmap(jax.jit(f))(sizes)],
    ids=["map", "vmap"],
)
@pytest.mark.parametrize(
    "cube_root",
    [
        lambda y: find_root(lambda x: x**3 - y, 1.0, 0.0, 10.0),
        lambda y: implicit_root(lambda x: x**3 - y, jnp.cbrt(y)[None])[0],
    ],
    ids=["found", "known"],
)
def test_roots_in_a_loop_or_a_batch_keep_their_second_derivatives(cube_root, over):
    def derivatives(root):
        def total(y, weight):
            return over(lambda size: weight * size * root(size * y), np.array([1.0, 2, 3])).sum()

        # The last passes a gradient through the loop without moving the root.
        orders = jax.hessian(total), jax.grad(jax.grad(total)), jax.grad(jax.grad(total, 1))
        return jax.jit(lambda *x: [order(*x) for order in orders])(2.0, 0.5)

    np.testing.assert_allclose(derivatives(cube_root), derivatives(jnp.cbrt), rtol=1e-12)


def test_only_a_final_step_may_leave_the_bracket():
    bracket = Bracket(jnp.zeros(4), jnp.full(4, 4.0))
    following = bracketed_step(
        jnp.array([1.0, 1.0, 5.0, 5.0]),
        bracket,
        is_safe=jnp.array([True, False, True, False]),
        is_final=jnp.array([False, False, False, True]),
    )
    assert following.tolist() == [1.0, 2.0, 2.0, 5.0]


def test_two_equations_are_solved_as_lapack_solves_them():
    random = np.random.default_rng(0)
    matrices, vectors = random.normal(size=(50, 2, 2)), random.normal(size=(50, 2))
    expected = np.linalg.solve(matrices, vectors[..., None])[..., 0]
    np.testing.assert_allclose(jax.vmap(solve_2x2)(matrices, vectors), expected, rtol=1e-11)
    np.testing.assert_allclose(solve_2x2(matrices.transpose(1, 2, 0), vectors.T), expected.T, 1e-11)
