"""A batch of fits written to the curves: values, standard errors, warnings and failures."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from calibrate.fitting.panels import Batch
from calibrate.fitting.parameters import FreeParameter
from calibrate.solver.least_squares import RobustOptimum
from calibrate.tables.table import Table


class BatchFit(NamedTuple):
    """The fits of one batch of panels.

    Attributes:
        batch: The curves.
        free: The parameters that were fitted to their quotes.
        optimum: With a first axis of panels.
        offsets: For each kind of quote, the position of its first residual on a date.
    """

    batch: Batch
    free: tuple[FreeParameter, ...]
    optimum: RobustOptimum
    offsets: np.ndarray


def record_fit(
    table: Table, fit: BatchFit, kept: np.ndarray, informed: Mapping[str, np.ndarray], why: str
) -> None:
    """Write the results of the `kept` curves.

    Args:
        table: The market's curves.
        fit: The results.
        kept: For each curve, whether this fit is its last.
        informed: For each parameter and curve, whether the fit says anything of it.
        why: The likely reason if the model has no value where a fit starts, if one is known.
    """
    batch, optimum, curves = fit.batch, fit.optimum, fit.batch.real_curves
    kept, robust_errors = kept[curves], optimum.robust_errors
    assert robust_errors is not None
    for name, lower, upper, *_ in fit.free:
        reached = kept & informed[name][curves]
        parts = optimum.values, optimum.std_errors, optimum.on_bound, optimum.identified
        value, error, on_bound, identified = (batch.on_curves(x[name])[reached] for x in parts)
        rows, nearer_lower = curves[reached], value - lower < upper - value
        table.fill(name, rows, value)
        table.fill(f"{name}_std_error", rows, error)
        table.fill(f"{name}_robust_error", rows, batch.on_curves(robust_errors[name])[reached])
        warnings = {
            f"{name} is on its lower bound, {lower:g}": on_bound & nearer_lower,
            f"{name} is on its upper bound, {upper:g}": on_bound & ~nearer_lower,
            f"the quotes do not identify {name}": ~identified,
            "too few quotes for a standard error": np.isnan(error) & ~on_bound & identified,
        }
        for message, flagged in warnings.items():
            table.status.warn(rows[flagged], message)

    for (first, second), covariance in optimum.covariances.items():
        product = optimum.std_errors[first] * optimum.std_errors[second]
        correlation = covariance / np.where(product > 0, product, np.nan)
        for label, figure in (("covariance", covariance), ("correlation", correlation)):
            table.fill(f"{first}_{second}_{label}", curves[kept], batch.on_curves(figure)[kept])

    if why:
        is_lost = kept & ~np.isfinite(batch.on_curves(optimum.objective))
        cause = f"the model has no value for some quote where the fit starts; {why}"
        table.status.fail(curves[is_lost], "no_solution", cause)
    names = ", ".join(free.name for free in fit.free)
    cause = f"the fit of {names} to the quotes did not converge; try more starts or other bounds"
    table.status.fail(curves[kept & ~batch.on_curves(optimum.converged)], "not_converged", cause)
