"""Bounded least squares whose optimum can be differentiated."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

from calibrate.solver.arrow import Arrow, ArrowInverse, Split
from calibrate.solver.descent import CONVERGED, Found, SolverSettings, descend
from calibrate.solver.objective import (
    Evaluation,
    Objective,
    Penalty,
    Residuals,
    Values,
    WarmResiduals,
)
from calibrate.solver.parameters import Coordinates, Parameter
from calibrate.solver.sandwich import clustered_variances
from jaxcredit.numerics.roots import implicit_root
from jaxcredit.numerics.types import Real

_MIN_NOISE = 0.1  # weighted; even an exact fit says nothing of moves that shift quotes less


class Optimum(NamedTuple):
    """The result of `least_squares`.

    Each dictionary by parameter has the shape of the start for one that is shared, and otherwise
    a first axis of dates.

    Attributes:
        values: The fitted value of each free parameter, which is differentiable.
        converged: Whether one more step would leave the residuals all but unchanged.
        residuals: The model less the market for each quote, unweighted, of shape (dates, quotes).
        objective: Half the sum of squares of the weighted residuals and the penalties.
        rmse: The root mean square of the unweighted residuals of the quotes that have a weight.
        std_errors: Each parameter's standard error. It is NaN on a bound, where other parameters
            can undo this one's effect, or without more quotes than parameters.
        identified: False for each parameter that the quotes leave almost free; true on a bound.
        on_bound: Whether each parameter ended on one of its bounds.
        steps: The number of steps that the optimiser took from the best start.
        covariances: The covariance of each two shared parameters, keyed by their names in the order
            in which they were given. For arrays it has the axes of the first, then the second.
    """

    values: Values
    converged: jax.Array
    residuals: jax.Array
    objective: jax.Array
    rmse: jax.Array
    std_errors: Values
    identified: Values
    on_bound: Values
    steps: jax.Array
    covariances: dict[tuple[str, str], jax.Array]


class RobustOptimum(NamedTuple):
    """An `Optimum` with both kinds of error. Users unpack that tuple, so it cannot grow.

    Attributes:
        robust_errors: Each parameter's standard error if the errors within a cluster of quotes move
            together, or None without clusters. It is NaN where `std_errors` is, and with only
            one cluster.
    """

    values: Values
    converged: jax.Array
    residuals: jax.Array
    objective: jax.Array
    rmse: jax.Array
    std_errors: Values
    identified: Values
    on_bound: Values
    steps: jax.Array
    covariances: dict[tuple[str, str], jax.Array]
    robust_errors: Values | None


def least_squares(
    residuals: Residuals,
    parameters: Mapping[str, Parameter],
    data: Any,
    *,
    weights: Real | None = None,
    penalty: Penalty | None = None,
    optimizer: optax.GradientTransformation | None = None,
    starts: int = 1,
    max_steps: int | None = None,
    clusters: Any = None,
) -> Optimum:
    """Solve a bounded least-squares problem whose optimum can be differentiated.

    It fits one name to its quotes on one or more dates: use `jax.jit`, and `jax.vmap` for many
    names. The optimum's derivatives in `data`, `weights` and fixed parameters come from its
    first-order condition, never from the iterations.

    Args:
        residuals: A function of one date's parameter values, by name, and that date's `data`. It
            returns the model less the market for each quote, in a unit in which 1 is a small error,
            such as basis points.
        parameters: The start, bounds and kind of each parameter, by name.
        data: Any pytree whose arrays have the dates on their first axis.
        weights: The factors that multiply the residuals, of shape (dates, quotes); one over half
            the bid-ask width is usual. Zero leaves a quote out, which pads a batch.
        penalty: A function of the parameter values that returns further residuals, which are added
            on each date.
        optimizer: Any optax optimiser; by default `levenberg_marquardt()`.
        starts: The number of starting points to try, including the given one. The lowest objective
            wins, and of equally good fits the one from the earliest start.
        max_steps: The maximum number of steps from each start: 200 by default, or 5,000 with an
            `optimizer` of your own.
        clusters: A whole number for each quote, or for each date and quote, from zero to one less
            than the number of quotes. Quotes of one date with the same number form a cluster, as
            the options of one expiry do, and `std_errors` then let a cluster's errors move
            together. For a shared parameter, each of several dates is one cluster.

    Returns:
        The fitted values with their residuals, standard errors and status.

    Raises:
        ValueError: Every parameter is fixed, a lower bound is not below its upper bound, a start
            does not have one value for each date, or a cluster's number is out of range.
    """
    if clusters is not None and not isinstance(clusters, jax.core.Tracer):
        clusters = np.asarray(clusters)
        if not np.isin(clusters, np.arange(clusters.shape[-1])).all():
            raise ValueError(f"clusters must be numbered from 0 to {clusters.shape[-1] - 1}")
    objective = _objective(_without_guess(residuals), parameters, data, weights, penalty)
    objective = replace(objective, clusters=clusters)

    settings, start = SolverSettings(optimizer, starts, max_steps), objective.coordinates.start
    # No derivative is to pass through the search, whatever the residuals close over.
    search, closed_over = jax.closure_convert(partial(descend, objective, settings), start)
    found = search(*jax.lax.stop_gradient((start, *closed_over)))
    optimum = _diagnose(objective, found, _as_optimum(objective, found.best.x))
    return Optimum(*optimum[:-1])._replace(std_errors=optimum.robust_errors or optimum.std_errors)


def find_optimum(
    residuals: WarmResiduals,
    parameters: Mapping[str, Parameter],
    data: Any,
    *,
    weights: Real | None = None,
    penalty: Penalty | None = None,
    settings: SolverSettings,
    guesses: jax.Array | None = None,
    clusters: jax.Array | None = None,
) -> RobustOptimum:
    """`least_squares` without derivatives, which makes it much quicker to trace.

    Args:
        residuals: also takes a guess of any unknowns that it must solve for on its date, and
            returns their solution after the residuals. Each step hands it a new guess, from the
            best solution so far and its slopes.
        guesses: the first ones, of shape (dates, unknowns).
        clusters: may leave out the last residuals, if those are no quotes.
    """
    objective = _objective(residuals, parameters, data, weights, penalty, guesses)
    objective = replace(objective, clusters=clusters)
    found = descend(objective, settings, objective.coordinates.start)
    return _diagnose(objective, found, objective.coordinates.values(found.best.x))


def optimum_at(
    residuals: Residuals,
    parameters: Mapping[str, Parameter],
    data: Any,
    *,
    weights: Real,
    penalty: Penalty | None = None,
) -> Values:
    """An optimum that was found earlier, and that `parameters` hold as starts.

    It is differentiable to any order, as if `least_squares` had found it now.
    """
    objective = _objective(_without_guess(residuals), parameters, data, weights, penalty)
    return _as_optimum(objective, objective.coordinates.start)


def optimum_jacobian(
    residuals: Residuals,
    parameters: Mapping[str, Parameter],
    data_after: Callable[[Any], Any],
    no_move: Any,
    *,
    weights: Real,
    penalty: Penalty | None = None,
) -> dict[str, Any]:
    """The derivatives of an optimum that was found earlier, and that `parameters` hold as starts.

    They are those that `jax.jacfwd` gives of `least_squares`. Here one pass of second derivatives
    gives both the Hessian and the move of the gradient, so the model is compiled once.

    Args:
        data_after: gives the `data` of `least_squares` after a move, which may be any pytree.
        no_move: the move at which the derivatives are taken.
        weights: of shape (dates, quotes).

    Returns:
        For each parameter, a pytree like `no_move` whose arrays have the parameter's axes first.
    """
    coordinates = Coordinates(parameters, jnp.shape(weights)[0])
    start, (at_rest, unravel) = coordinates.start, ravel_pytree(no_move)
    shared = start.shared.size
    count = shared + start.own.shape[1]

    def optimality(step: jax.Array) -> Split:
        data = data_after(unravel(at_rest + step[count:]))
        objective = _objective(_without_guess(residuals), parameters, data, weights, penalty)
        # As in `Arrow.of_linear`, one probe moves a parameter on every date at once.
        moved = Split(start.shared + step[:shared], start.own + step[shared:count])
        return _optimality(objective, moved)

    of_shared, of_own = jax.jacfwd(optimality)(jnp.zeros(count + at_rest.size))
    hessian = Arrow(of_shared[:, :shared], of_own[..., :shared], of_own[..., shared:count])

    def along(push: Split) -> Values:
        return jax.jvp(coordinates.values, (start,), (_invertible(hessian).solve(push),))[1]

    found = jax.vmap(along, -1, -1)(Split(-of_shared[:, count:], -of_own[..., count:]))
    return {name: jax.vmap(unravel)(x) if x.ndim > 1 else unravel(x) for name, x in found.items()}


def _objective(
    residuals: WarmResiduals,
    parameters: Mapping[str, Parameter],
    data: Any,
    weights: Real | None,
    penalty: Penalty | None,
    guesses: jax.Array | None = None,
) -> Objective:
    dates = len(jax.tree.leaves(data)[0])
    given = jnp.atleast_2d(jnp.asarray(1.0 if weights is None else weights, float))
    per_date = jnp.broadcast_to(given, (dates, given.shape[1]))
    guesses = jnp.zeros((dates, 0)) if guesses is None else guesses
    return Objective(residuals, penalty, Coordinates(parameters, dates), data, per_date, guesses)


def _without_guess(residuals: Residuals) -> WarmResiduals:
    return lambda values, data, guess: (residuals(values, data), guess)


def _on_bound(coordinates: Coordinates, x: Split) -> Split:
    return jax.tree.map(jnp.logical_or, *coordinates.touching(x))


def _optimality(objective: Objective, x: Split) -> Split:
    """Zero at an optimum: the gradient, except that a coordinate on its bound stays there."""
    held, still = _on_bound(objective.coordinates, x), jax.lax.stop_gradient(x)
    gradient = objective.evaluate(jax.tree.map(jnp.where, held, still, x)).gradient
    return jax.tree.map(jnp.where, held, optax.tree.sub(x, still), gradient)


def _as_optimum(objective: Objective, x: Split) -> Values:
    """The values at an optimum, with the derivatives that keep it one."""
    flat, unravel = ravel_pytree(x)

    def optimality(flat: jax.Array) -> jax.Array:
        return ravel_pytree(_optimality(objective, unravel(flat)))[0]

    def solve(errors: Callable, root: jax.Array, moves: jax.Array) -> jax.Array:
        def linear(step: Split) -> Split:
            return unravel(jax.jvp(errors, (root,), (ravel_pytree(step)[0],))[1])

        hessian = _invertible(Arrow.of_linear(linear, unravel(root)))
        return ravel_pytree(hessian.solve(unravel(moves)))[0]

    return objective.coordinates.values(unravel(implicit_root(optimality, flat, solve)))


def _invertible(matrix: Arrow) -> Arrow:
    """A ridge within rounding, so that parameters that nothing pins down give no NaN."""
    ridge = jax.tree.map(lambda d: 1e-13 * jnp.abs(d) + 1e-30, matrix.diagonal())
    return matrix.plus_diagonal(ridge)


def _diagnose(objective: Objective, found: Found, values: Values) -> RobustOptimum:
    coordinates, best = objective.coordinates, found.best
    used = jnp.broadcast_to(objective.weights > 0, best.residuals.shape)
    errors = jnp.where(used, best.residuals, 0.0)
    fitted = best.x.shared.size + best.x.own.shape[1] * used.any(axis=1).sum()
    spare = used.sum() - fitted
    squares = ((objective.weights * errors) ** 2).sum()
    noise = jnp.sqrt(squares / jnp.maximum(spare, 1))

    inverse = _invertible(best.gauss_newton).inverse()
    variances = coordinates.by_name(inverse.diagonal())
    curvatures = coordinates.by_name(best.gauss_newton.diagonal())
    on_bound = coordinates.by_name(_on_bound(coordinates, best.x))
    std_errors, identified = {}, {}
    for name, value in jax.lax.stop_gradient(values).items():
        parameter, deviation = coordinates.parameters[name], jnp.sqrt(variances[name])
        if coordinates.is_logarithmic(name):
            deviation, room = deviation * value, value
        else:
            room = jnp.minimum(np.subtract(parameter.upper, parameter.lower), 1 + jnp.abs(value))
        distinct = variances[name] * curvatures[name] < 1e10  # else others can undo its effect
        pinned = distinct & (jnp.maximum(noise, _MIN_NOISE) * deviation < room)
        identified[name] = pinned | on_bound[name]
        defined = (spare > 0) & distinct & ~on_bound[name] & (curvatures[name] > 0)
        std_errors[name] = jnp.where(defined, noise * deviation, jnp.nan)
    covariances = {}
    for first, second in combinations(coordinates.shared, 2):
        rows, columns = coordinates.places[first], coordinates.places[second]
        left, right = (std_errors[name] / jnp.sqrt(variances[name]) for name in (first, second))
        block = inverse.shared[rows][..., columns]
        covariances[first, second] = block * jnp.tensordot(left, right, 0)
    robust_errors = None
    if objective.clusters is not None:
        # In the units of the parameter, and with the same correction for what has been fitted.
        robust = coordinates.by_name(_robust_variances(objective, best, inverse, used))
        per_deviation = jnp.sqrt((used.sum() - 1) / jnp.maximum(squares, 1e-300))
        robust_errors = {
            name: error * jnp.sqrt(robust[name] / variances[name]) * per_deviation
            for name, error in std_errors.items()
        }
    return RobustOptimum(
        values=values,
        converged=found.gain <= best.allowance(*CONVERGED),
        residuals=best.residuals,
        objective=best.value,
        rmse=jnp.sqrt((errors**2).sum() / jnp.maximum(used.sum(), 1)),
        std_errors=std_errors,
        identified=identified,
        on_bound=on_bound,
        steps=found.steps.astype(int),
        covariances=covariances,
        robust_errors=robust_errors,
    )


def _robust_variances(
    objective: Objective, best: Evaluation, inverse: ArrowInverse, used: jax.Array
) -> Split:
    assert best.scores is not None
    labels = jnp.asarray(objective.clusters, int)
    quotes, (shared, own) = labels.shape[-1], best.gauss_newton.diagonal()
    # A coordinate that presses on a bound has no curvature, and no quote moves it.
    moves = jnp.hstack([jnp.broadcast_to(shared, (len(own), len(shared))), own]) > 0
    scores = best.scores[..., :quotes] * moves[..., None]
    labels = jnp.where(used[:, :quotes], labels, -1)
    return clustered_variances(inverse, scores, labels)
