"""The coefficients that one sample of quotes teaches, and the steps that find them."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from calibrate.pooling.design import Design, Driver
from calibrate.quotes.base import Params
from calibrate.runtime.kernels import cached_jit
from calibrate.runtime.padding import pad_size
from calibrate.solver.levenberg_marquardt import levenberg_marquardt

_SIZES = (32, 64)  # to which the coefficients are padded
_UNSOLVED = 5.0  # the gap that a quote counts as where the model has no spread
# Beside the squared gaps, as from one further name that is 30% out. Without it, a few names could
# be matched exactly, and nothing would be drawn towards its prior.
_PRIOR_SQUARES = 0.3**2
_SHORTEST_STEP = 1e-7
_TOLERANCE, _LOOSE_TOLERANCE = 1e-5, 1e-3  # how far one more step may move the gaps, relatively


class Link(NamedTuple):
    """A parameter as a linear function of drivers, or if it cannot be negative, its logarithm.

    Attributes:
        name: The parameter's.
        start: Its value where the search begins, and the centre of its prior.
        lower: Its lower bound.
        upper: Its upper bound.
        drivers: Without any, all names share one value.
        signs: For the drivers whose slope may have only one sign, that sign.
        width: Of the prior on the constant, which by default only keeps it from drifting.
    """

    name: str
    start: float
    lower: float
    upper: float
    drivers: Sequence[Driver] = ()
    signs: Mapping[str, int] = {}
    width: float = 10.0

    @property
    def is_logarithmic(self) -> bool:
        """Whether the coefficients are those of the parameter's logarithm."""
        return self.lower >= 0

    def linear(self, value: Any) -> Any:
        """The sum of terms that gives this value."""
        return np.log(np.maximum(value, 1e-12)) if self.is_logarithmic else value

    def value(self, linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The parameter, which stays within its bounds, and its slope in the sum of terms."""
        inside = np.clip(linear, self.linear(self.lower), self.linear(self.upper))
        value = np.exp(inside) if self.is_logarithmic else inside
        return value, (inside == linear) * (value if self.is_logarithmic else 1.0)


class Regression:
    """The coefficients of all links on one sample. It minimises the squared gaps in log spread.

    The priors count in proportion to the squared gaps that are left. So they steady a noisy
    sample, and leave alone one that the model matches.

    Attributes:
        links: What is fitted.
        rows: The sample, as rows of the spreads.
        designs: The terms of each link.
        coefficients: The best so far, of all the links in turn.
        is_done: Whether the search has ended.
        converged: Whether it has found an optimum.
        is_at_edge: Whether it has ended instead where any further step leaves some quote unsolved.
    """

    def __init__(
        self, links: Sequence[Link], rows: np.ndarray, curves: np.ndarray, weights: np.ndarray
    ) -> None:
        """`curves` and `weights` go with `rows`. The weights of one name add up to one."""
        self.links, self.rows, self._weights = links, rows, weights
        self.designs = [Design(link.drivers, curves) for link in links]
        ends = np.cumsum([0, *(len(design.terms) for design in self.designs)])
        self._parts = [slice(*pair) for pair in pairwise(ends)]
        self._matrices = [design.matrix(curves) for design in self.designs]
        self._prior, self._widths = np.zeros(ends[-1]), np.hstack([d.widths for d in self.designs])
        self._lower, self._upper = np.full(ends[-1], -np.inf), np.full(ends[-1], np.inf)
        for link, design, first in zip(links, self.designs, ends, strict=False):
            self._prior[first], self._widths[first] = link.linear(link.start), link.width
            if len(design.terms) == 1:
                self._lower[first], self._upper[first] = link.linear([link.lower, link.upper])
            for place, term in enumerate(design.terms, first):
                if term.driver is not None and term.code < 0 and term.driver.name in link.signs:
                    (self._lower if link.signs[term.driver.name] > 0 else self._upper)[place] = 0.0
        self.coefficients = self._trial = self._prior.copy()
        self.is_done = self.converged = self.is_at_edge = self._was_blocked = False
        self._unsolved = len(rows)
        self._value, self._state, self._errors = np.inf, None, (np.eye(ends[-1]), np.nan)

    def start_at(self, values: Params) -> None:
        """Begin the search with these values of some parameters for every name."""
        for link, part in zip(self.links, self._parts, strict=True):
            if link.name in values:
                self._trial[part.start] = link.linear(values[link.name])

    def squares(self, gaps: np.ndarray) -> float:
        """The weighted sum of squares of a gap for each row of the sample."""
        return self._weights @ np.where(np.isfinite(gaps), gaps, _UNSOLVED) ** 2

    def trial(self) -> Params:
        """The parameters on each row of the sample, at the point that is to be tried next."""
        parts = zip(self.links, self._matrices, self._parts, strict=True)
        self._tried = {link.name: link.value(x @ self._trial[part]) for link, x, part in parts}
        return {name: value for name, (value, _) in self._tried.items()}

    def advance(self, gaps: np.ndarray, slopes: Params, optimizer: Any) -> None:
        """Take one step, given the model less the market at `trial` and its slopes."""
        value, gradient, matrix = self._objective(gaps, slopes)
        x, is_first = self._trial, self._state is None
        is_free = ~self._presses(x, gradient)
        uphill = _solved(matrix, gradient, is_free)
        if value <= self._value * (1 + 1e-12):
            gain = gradient @ uphill / (2 * value)
            self.coefficients, self._value, self._unsolved = x, value, np.isnan(gaps).sum()
            self._errors = matrix * is_free * is_free[:, None], 2 * value / self._weights.sum()
            self.is_done = gain < _TOLERANCE**2
            self.converged = gain < _LOOSE_TOLERANCE**2 and bool(np.isfinite(gaps).any())
        else:
            self._was_blocked = bool(np.isnan(gaps).sum() > self._unsolved)
        if not self.is_done:
            # In a narrow valley a step may cross a bound although the gradient points away from it.
            is_free &= ~self._presses(x, uphill)
            step = self._step(
                optimizer, value, gradient * is_free, matrix * is_free * is_free[:, None]
            )
            self._trial = np.clip(x + step, self._lower, self._upper)
            # A schedule may begin with a learning rate of zero, so the first step never stalls.
            self.is_done = not is_first and not np.abs(self._trial - x).max() > _SHORTEST_STEP
            self.is_at_edge = self.is_done and self._was_blocked and not self.converged

    def finish(self) -> None:
        """Let go of what only the search needs, which is large."""
        self._matrices, self._tried, self._state = [], {}, None

    def parameters(self, curves: np.ndarray) -> Params:
        """Each parameter on any rows of the market's curves."""
        parts = zip(self.links, self.designs, self._parts, strict=True)
        return {
            link.name: link.value((design.matrix(curves) * self.coefficients[part]).sum(axis=1))[0]
            for link, design, part in parts
        }

    def slope(self, parameter: str, driver: str) -> float:
        """The coefficient of one unit of a driver; zero if it has none."""
        for link, design, part in zip(self.links, self.designs, self._parts, strict=True):
            for term, coefficient in zip(design.terms, self.coefficients[part], strict=True):
                is_slope = term.driver is not None and term.driver.name == driver and term.code < 0
                if link.name == parameter and is_slope:
                    return coefficient / term.scale
        return 0.0

    def std_errors(self) -> np.ndarray:
        """Of the coefficients, with each name as one observation; NaN on a bound."""
        matrix, variance = self._errors
        is_free, errors = matrix.diagonal() > 0, np.full(len(matrix), np.nan)
        inverse = np.linalg.inv(matrix[np.ix_(is_free, is_free)])
        errors[is_free] = np.sqrt(variance * inverse.diagonal())
        return errors

    def _objective(self, gaps: np.ndarray, slopes: Params) -> tuple[float, np.ndarray, np.ndarray]:
        """The value, its gradient and its Gauss-Newton matrix."""
        is_used, roots = np.isfinite(gaps), np.sqrt(self._weights)
        blocks = []
        for link, matrix in zip(self.links, self._matrices, strict=True):
            slope = slopes[link.name] * self._tried[link.name][1] * roots
            blocks.append(matrix * np.where(is_used & np.isfinite(slope), slope, 0.0)[:, None])
        jacobian, squares = np.hstack(blocks), self.squares(gaps) + _PRIOR_SQUARES
        count, departures = self._weights.sum() + 1, (self._trial - self._prior) / self._widths
        # This is the likelihood at the best variance of the gaps, times the priors, to a power.
        factor, variance = np.exp(min(departures @ departures / count, 500.0)), squares / count
        gradient = (roots * np.where(is_used, gaps, 0.0)) @ jacobian
        gradient += variance * departures / self._widths
        matrix = jacobian.T @ jacobian + np.diag(variance / self._widths**2)
        return factor * squares / 2, factor * gradient, factor * matrix

    def _presses(self, x: np.ndarray, uphill: np.ndarray) -> np.ndarray:
        return ((x <= self._lower) & (uphill > 0)) | ((x >= self._upper) & (uphill < 0))

    def _step(
        self, optimizer: Any, value: float, gradient: np.ndarray, matrix: np.ndarray
    ) -> np.ndarray:
        count, size = len(gradient), pad_size(len(gradient), _SIZES)
        (x, slope), curvature = np.zeros((2, size)), np.zeros((size, size))
        x[:count], slope[:count], curvature[:count, :count] = self._trial, gradient, matrix
        if self._state is None:
            self._state = _first_state(optimizer, x)
        # As NumPy arrays, the first state and the later ones have one type and so one program.
        state = jax.tree.map(np.asarray, self._state)
        step, self._state = _update(optimizer, x, np.asarray(value), slope, curvature, state)
        return np.asarray(step)[:count]


def _solved(matrix: np.ndarray, vector: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    solution = np.zeros(len(vector))
    solution[is_free] = np.linalg.solve(matrix[np.ix_(is_free, is_free)], vector[is_free])
    return solution


def _initial_state(optimizer: Any, x: jax.Array) -> Any:
    return (optimizer or levenberg_marquardt()).init(x)


def _optimiser_step(
    optimizer: Any,
    x: jax.Array,
    value: jax.Array,
    gradient: jax.Array,
    matrix: jax.Array,
    state: Any,
) -> tuple[jax.Array, Any]:
    def nearby(point: jax.Array, gauss_newton: Any = None) -> jax.Array:
        """The quotes are valued outside this program, so a line search gets the quadratic model."""
        return value + (point - x) @ (gradient + matrix @ (point - x) / 2)

    update = optax.with_extra_args_support(optimizer or levenberg_marquardt()).update
    terms = {"value": value, "grad": gradient, "value_fn": nearby, "gauss_newton": matrix}
    return update(gradient, state, x, **terms)


_first_state, _update = cached_jit(_initial_state, 1), cached_jit(_optimiser_step, 1)
