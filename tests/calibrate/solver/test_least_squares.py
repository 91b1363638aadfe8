"""The engine on problems whose answers SciPy or algebra give."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.optimize

from calibrate import Parameter, least_squares, levenberg_marquardt
from calibrate.solver.least_squares import optimum_at

T = np.linspace(0.2, 4, 9)
NOISE = np.random.default_rng(0).normal(0, 0.3, (3, 9))
Y = np.array([[5.0], [8.0], [3.0]]) * np.exp(-0.7 * T) + NOISE
DECAY = {
    "rate": Parameter(start=0.2, lower=0.01, upper=5),
    "size": Parameter(start=1.0, shared=False),
}


def decay_errors(values, y):
    return values["size"] * jnp.exp(-values["rate"] * T) - y


def by_scipy(y=Y, sigma=None, **options):
    def model(_, rate, *sizes):
        return np.outer(sizes, np.exp(-rate * T)).ravel()

    tolerances = dict.fromkeys(["xtol", "ftol", "gtol"], 1e-15)
    return scipy.optimize.curve_fit(
        model,
        None,
        y.ravel(),
        [0.3, 4, 4, 4],
        sigma,
        method="trf",
        jac="3-point",
        **tolerances,
        **options,
    )


def flat(values):
    return np.append(values["rate"], values["size"])


def test_values_and_standard_errors_with_weights():
    weights = np.random.default_rng(1).uniform(0.5, 2, Y.shape)
    expected, covariance = by_scipy(sigma=1 / weights.ravel())
    optimum = jax.jit(lambda y: least_squares(decay_errors, DECAY, y, weights=weights))(Y)
    assert optimum.converged
    assert flat(optimum.identified).all()
    np.testing.assert_allclose(flat(optimum.values), expected, rtol=1e-6)
    np.testing.assert_allclose(flat(optimum.std_errors), np.sqrt(np.diag(covariance)), rtol=1e-5)


@pytest.mark.parametrize(
    "optimizer", [optax.lbfgs(), optax.adam(optax.exponential_decay(0.1, 500, 0.3))]
)
def test_any_optax_optimiser_finds_the_same_optimum(optimizer):
    optimum = jax.jit(lambda y: least_squares(decay_errors, DECAY, y, optimizer=optimizer))(Y)
    assert optimum.converged
    np.testing.assert_allclose(flat(optimum.values), by_scipy()[0], rtol=1e-5)


@pytest.mark.parametrize(
    ("upper", "differentiate"),
    [
        (5.0, jax.jacrev),
        (0.5, jax.jacfwd),
        pytest.param(5.0, jax.jacfwd, marks=pytest.mark.slow),
        pytest.param(0.5, jax.jacrev, marks=pytest.mark.slow),
    ],
)
def test_the_optimum_is_differentiable_in_the_quotes(upper, differentiate):
    parameters = DECAY | {"rate": Parameter(start=0.2, lower=0.01, upper=upper)}
    direction = np.random.default_rng(2).normal(size=Y.shape)

    def solved(step):
        optimum = least_squares(decay_errors, parameters, Y + step * direction)
        return optimum.values, optimum.on_bound["rate"]

    slopes, on_bound = jax.jit(differentiate(solved, has_aux=True))(0.0)
    bounds = (-np.inf, [upper, *[np.inf] * 3])
    up, down = (by_scipy(Y + step * direction, bounds=bounds)[0] for step in (1e-3, -1e-3))
    assert on_bound == (upper == 0.5)
    np.testing.assert_allclose(flat(slopes), (up - down) / 2e-3, atol=2e-5)


@pytest.mark.parametrize("is_known", [False, True])
def test_an_optimum_in_a_loop_keeps_its_second_derivative(is_known):
    def cube_root(y):
        def errors(values, power):
            return values["x"] ** power - y  # it closes over what moves

        start = jax.lax.stop_gradient(jnp.cbrt(y)) if is_known else 1.0
        problem = errors, {"x": Parameter(start=start, lower=0.1, upper=9.0)}, np.array([3.0])
        if is_known:
            return optimum_at(*problem, weights=np.ones((1, 1)))["x"]
        return least_squares(*problem).values["x"]

    def curvature(root):
        def total(y):
            return jax.lax.map(lambda size: size * root(size * y), np.array([1.0, 2, 3])).sum()

        return float(jax.jit(jax.hessian(total))(2.0))

    assert curvature(cube_root) == pytest.approx(curvature(jnp.cbrt), rel=1e-8)


def test_fixed_parameters_and_a_penalty_give_ridge_regression():
    parameters = DECAY | {"rate": Parameter(start=0.7, fixed=True)}
    optimum = least_squares(decay_errors, parameters, Y, penalty=lambda values: 2 * values["size"])
    shape = np.exp(-0.7 * T)
    np.testing.assert_allclose(optimum.values["size"], Y @ shape / (shape @ shape + 4), rtol=1e-6)


def test_several_starts_escape_a_local_minimum():
    def errors(values, y):
        return jnp.sin(values["frequency"] * T) - y

    parameters = {"frequency": Parameter(start=0.5, lower=0.0, upper=6.0)}
    one, many = (
        least_squares(errors, parameters, np.sin(4.5 * T)[None], starts=n) for n in (1, 12)
    )
    assert one.rmse > 0.5
    assert many.values["frequency"] == pytest.approx(4.5)


def test_parameters_that_only_act_together_are_not_identified():
    parameters = {name: Parameter(start=1.0, lower=0.01) for name in "abc"}
    optimum = least_squares(
        lambda v, y: v["a"] * v["b"] * T + v["c"] - y, parameters, (3 * T + 2)[None]
    )
    assert optimum.converged
    assert optimum.values["a"] * optimum.values["b"] == pytest.approx(3)
    assert optimum.identified == {"a": False, "b": False, "c": True}


def test_a_failure_stays_within_its_name():
    batch = np.stack([Y, Y * np.nan])
    optima = jax.jit(jax.vmap(lambda y: least_squares(decay_errors, DECAY, y)))(batch)
    assert optima.converged.tolist() == [True, False]
    assert optima.values["rate"][0] == pytest.approx(by_scipy()[0][0], rel=1e-6)


def test_stopping_early_is_not_convergence():
    assert not least_squares(decay_errors, DECAY, Y, max_steps=2).converged


def test_the_transformation_alone_follows_rosenbrocks_valley():
    def residuals(x):
        return jnp.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])

    optimizer = levenberg_marquardt()

    def step(carry, _):
        x, state = carry
        r, jacobian = residuals(x), jax.jacfwd(residuals)(x)
        updates, state = optimizer.update(
            jacobian.T @ r, state, x, value=r @ r / 2, gauss_newton=jacobian.T @ jacobian
        )
        return (optax.apply_updates(x, updates), state), None

    start = jnp.array([-1.2, 1.0])
    (x, _), _ = jax.lax.scan(step, (start, optimizer.init(start)), length=60)
    np.testing.assert_allclose(x, 1.0, rtol=1e-9)


LINE = T[:, None] ** np.arange(2)
GROUPS = np.arange(9) // 3


def sandwich(design, errors, clusters):
    """Least squares' errors by the textbook, before the correction for few clusters."""
    inverse = np.linalg.inv(design.T @ design)
    pulls = np.array([design[clusters == k].T @ errors[clusters == k] for k in set(clusters)])
    scale = (len(errors) - 1) / (len(errors) - design.shape[1])
    return np.sqrt(scale * np.diag(inverse @ pulls.T @ pulls @ inverse))


def test_vectors_are_fitted_with_their_errors_and_derivatives():
    parameters = {
        "bends": Parameter(start=np.zeros(2), lower=[-9.0, -8.0]),
        "wave": Parameter(start=0.0),
        "line": Parameter(start=np.ones((1, 2)), shared=False),
        "offsets": Parameter(start=np.zeros(9), fixed=True),
    }
    of_shared = np.stack([T**2, T**3, np.sin(3 * T)], axis=1)

    def errors(v, y):
        shared = of_shared @ jnp.append(v["bends"], v["wave"])
        return shared + LINE @ v["line"] + v["offsets"] - y

    def solved(y):
        optimum = least_squares(errors, parameters, y)
        return optimum.values["bends"][1], optimum

    def in_order(by_name):
        return np.concatenate([np.ravel(by_name[name]) for name in ("bends", "wave", "line")])

    slopes, optimum = jax.jit(jax.grad(solved, has_aux=True))(Y)
    design = np.hstack([np.tile(of_shared, (3, 1)), np.kron(np.eye(3), LINE)])
    best, (squares,), *_ = np.linalg.lstsq(design, Y.ravel())
    covariance = np.linalg.inv(design.T @ design) * squares / (27 - 9)
    assert optimum.values["line"].shape == (3, 2)
    np.testing.assert_allclose(in_order(optimum.values), best, rtol=1e-5)
    np.testing.assert_allclose(in_order(optimum.std_errors), np.diag(covariance) ** 0.5, rtol=1e-6)
    np.testing.assert_allclose(optimum.covariances["bends", "wave"], covariance[:2, 2], rtol=1e-6)
    np.testing.assert_allclose(slopes.ravel(), np.linalg.pinv(design)[1], atol=1e-8)

    # Shared parameters cluster by date. The first date's own split that date into its groups.
    left, dates = design @ best - Y.ravel(), np.arange(27) // 9
    split = np.append(GROUPS + 3, dates[9:])
    expected = np.append(sandwich(design, left, dates)[:3], sandwich(design, left, split)[3:5])
    clustered = jax.jit(lambda y: least_squares(errors, parameters, y, clusters=GROUPS))(Y)
    found = in_order(clustered.std_errors)[:5]
    np.testing.assert_allclose(found, expected * (3 / 2) ** 0.5, rtol=1e-4)


@pytest.mark.parametrize(
    ("parameter", "clusters", "cause"),
    [
        (Parameter(start=np.zeros(2), shared=False), None, r"3 dates.*give start\[None\]"),
        (Parameter(start=np.zeros(2), lower=[0, 1], upper=1), None, "not below its upper"),
        (Parameter(start=0.0), GROUPS + 2020, "numbered from 0 to 8"),
    ],
)
def test_shapes_and_labels_that_make_no_sense_are_refused(parameter, clusters, cause):
    with pytest.raises(ValueError, match=cause):
        least_squares(lambda v, y: v["a"].sum() - y, {"a": parameter}, Y, clusters=clusters)
