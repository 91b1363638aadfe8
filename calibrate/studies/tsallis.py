"""What a Tsallis fit says across firms, and how its spread depends on each input."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from calibrate.api.result import Fit
from calibrate.studies.rows import curve_key, ok_rows
from calibrate.tables.cds import BASIS_POINT
from calibrate.tables.status import InputError
from jaxcredit.market.discount import Discount
from jaxcredit.models.firm_value.tsallis.model import Tsallis

_SIZES = ("small", "medium", "large")
_MAD_TO_DEVIATION = 1.4826  # of a normal sample
_INPUTS = ("assets", "asset_vol", "debt", "horizon", "q", "alpha")


def tsallis_summary(
    fit: Fit | pd.DataFrame,
    by: str = "sector",
    *,
    size_limits: tuple[float, float] = (10_000.0, 50_000.0),
) -> pd.DataFrame:
    """Summarise the fitted q and alpha of the Tsallis model by sector, size or any other group.

    Each firm counts once, with the mean of its dates. Failed rows are left out.

    Args:
        fit: A fit of "tsallis", or its `parameters` table with any further columns.
        by: "size", or the column by which to group the firms, such as "sector".
        size_limits: The mean assets at which medium and large firms begin. Assets are
            `total_assets` if that column is there, and otherwise the model's. The default suits
            money in millions.

    Returns:
        A row for each group and one for "all", with the number of firms, the mean, standard
        deviation, minimum and maximum of q and of alpha, their correlation, and the median of the
        firms' rmse in basis points.

    Raises:
        InputError: A column is missing, no row is ok, or `size_limits` are not positive and
            increasing.
    """
    rows = ok_rows(fit, "parameters", "q", "alpha", "rmse", "assets" if by == "size" else by)
    size = "total_assets" if "total_assets" in rows else "assets"
    curves = rows.assign(square=rows["rmse"] ** 2).groupby(curve_key(rows))
    firms = curves[["q", "alpha", "square"]].mean()
    if by != "size":
        groups = curves[by].last().replace("", np.nan).fillna("unknown").astype(str)
    elif 0 < size_limits[0] < size_limits[1]:
        edges = [-np.inf, *size_limits, np.inf]
        groups = pd.cut(curves[size].mean(), edges, right=False, labels=list(_SIZES))
    else:
        raise InputError(f"size_limits: {size_limits!r} are not two positive, increasing amounts")

    def line(label: Any, group: pd.DataFrame) -> dict[str, Any]:
        figures = {
            f"{name}_{figure}": group[name].agg(figure)
            for name in ("q", "alpha")
            for figure in ("mean", "std", "min", "max")
        }
        varied = (group[["q", "alpha"]].std() > 1e-9).all()
        figures["q_alpha_correlation"] = group["q"].corr(group["alpha"]) if varied else np.nan
        figures["median_rmse"] = (group["square"] ** 0.5).median()
        return {by: label, "firms": len(group)} | figures

    lines = [line(*pair) for pair in firms.groupby(groups, observed=True)]
    return pd.DataFrame([*lines, line("all", firms)])


def tsallis_outliers(fit: Fit | pd.DataFrame, *, threshold: float = 3.0) -> pd.DataFrame:
    """Rank firms by how badly the Tsallis model fits their spreads.

    Args:
        fit: A fit of "tsallis", or its `quotes` table. Failed rows are left out.
        threshold: The `score` above which a firm is an outlier.

    Returns:
        A row for each firm, worst first, with mean_market, mean_error and rmse in basis points,
        score and outlier. The score is how far the firm's rmse lies above the median firm's, in
        robust standard deviations from the median absolute deviation. A negative mean_error means
        that the market charges more for protection than the model does.

    Raises:
        InputError: A column is missing, or no row is ok.
    """
    rows = ok_rows(fit, "quotes", "market", "model")
    errors = rows["model"] - rows["market"]
    curves = rows.assign(error=errors, square=errors**2).groupby(curve_key(rows))
    firms = curves.agg(
        quotes=("error", "size"),
        mean_market=("market", "mean"),
        mean_error=("error", "mean"),
        rmse=("square", "mean"),
    )
    firms["rmse"] **= 0.5
    excess = firms["rmse"] - firms["rmse"].median()
    firms["score"] = excess / (_MAD_TO_DEVIATION * excess.abs().median())
    firms["outlier"] = firms["score"] > threshold
    return firms.sort_values("rmse", ascending=False).reset_index()


def tsallis_sensitivity(
    model: Tsallis, discount: Discount, parameter: str, values: Sequence[float] | np.ndarray
) -> pd.DataFrame:
    """Tabulate a Tsallis firm's credit spread and its exact derivative as one field varies.

    Every other field stays fixed, so a `reference_assets` that is left unset moves with the assets.

    Args:
        model: The model of one firm, such as the first result of `Fit.select`.
        discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
        parameter: The field to vary: "assets", "asset_vol", "debt", "horizon", "q" or "alpha".
        values: The values that the field takes, in its own unit.

    Returns:
        A row for each value, with spread_bp, slope_bp in basis points per unit of the field, and a
        message where an interpolated model is read beyond its table.

    Raises:
        InputError: The field is unknown, the model is a batch of firms, or a value lies outside the
            field's domain.
    """
    if parameter not in _INPUTS:
        raise InputError(f"parameter: {parameter!r} is not one of {', '.join(_INPUTS)}")
    if any(np.ndim(leaf) for leaf in jax.tree.leaves(model)):
        raise InputError("model: this is a batch of firms; take one with `Fit.select`")
    points = np.asarray(values, float).ravel()
    if not (np.isfinite(points) & (points >= 0)).all() or (parameter == "assets" and 0 in points):
        raise InputError(f"values: {parameter} must be finite and positive")
    try:
        _with(model, parameter, points)
    except ValueError as error:
        raise InputError(f"values: {error}") from None
    spreads, slopes, covered = map(np.asarray, _curve(parameter, model, discount, points))
    message = "extrapolated beyond the model's table" if model.interpolated else ""
    table = {parameter: points, "spread_bp": spreads / BASIS_POINT}
    table |= {"slope_bp": slopes / BASIS_POINT, "message": np.where(covered, "", message)}
    return pd.DataFrame(table)


def _with(model: Tsallis, parameter: str, value: Any) -> Tsallis:
    return replace(model, **{parameter: value})


@partial(jax.jit, static_argnums=0)
def _curve(parameter: str, model: Tsallis, discount: Discount, points: jax.Array) -> Any:
    def at(point: jax.Array) -> tuple[jax.Array, ...]:
        spread, slope = jax.jvp(
            lambda x: _with(model, parameter, x).credit_spread(discount), (point,), (jnp.ones(()),)
        )
        return spread, slope, _with(model, parameter, point).within_table(discount)

    return jax.lax.map(at, points)
