"""What a fit says by itself: survival, hazard and parameters."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from calibrate.api.display import main_columns
from calibrate.market.rates import RateCurve
from calibrate.plots import panels as p
from calibrate.plots.fit_rows import MAX_CURVES, FitRows
from calibrate.plots.panels import Panel, Scale
from calibrate.quotes.base import Builder, Params
from calibrate.runtime.batches import run_batch
from jaxcredit import HazardCurve
from jaxcredit.models.base import default_probability_if_alive

_STEPS, _USUAL_YEARS, _MIN_YEARS = 80, 10.0, 5.0
_ONE_AT_A_TIME = 2**20  # as a `cost`: a handful of curves is not padded to a full chunk
_SHORTEST_STEP = 1e-6  # years
_MIN_SURVIVAL = 1e-10  # below which the hazard is lost in rounding
_MAX_PARAMETERS, _MIN_FOR_HISTOGRAM = 6, 12


def survival_curves(rows: FitRows) -> list[Panel]:
    """Survival and hazard of curves from the riskiest to the safest."""
    days = rows.typical_days(MAX_CURVES)
    if not days.size:
        return []
    labels = [rows.label(day) for day in days]
    if rows.days["date"][days].nunique() == 1:
        labels = rows.days["curve"][days].tolist()
    survival_lines, hazard_lines, levels = [], [], []
    for times, defaulted, color in zip(*_default_curves(rows, days), p.SERIES, strict=False):
        kept = np.diff(times, prepend=-1.0) > _SHORTEST_STEP
        times, defaulted = times[kept], defaulted[kept]
        survival_lines.append(p.line(times, 1 - defaulted, color, label="curve"))
        alive = np.where(1 - defaulted > _MIN_SURVIVAL, defaulted, np.nan)
        # Hazards are in bp so that a safe name stays visible beside a distressed one.
        hazards = -1e4 * (np.diff(np.log1p(-alive)) / np.diff(times))
        levels.append(hazards)
        if rows.fit.model_name == "hazard":
            steps = np.repeat(times, 2)[1:-1], np.repeat(hazards, 2)
            hazard_lines.append(p.line(*steps, color, linewidth=1.6))
        else:
            hazard_lines.append(p.line((times[1:] + times[:-1]) / 2, hazards, color))
    title = "Survival" + p.out_of(len(days), rows.days["curve"].nunique(), "curves")
    years, probability = Scale("years"), Scale("risk-neutral probability", "percent")
    return [
        Panel(title, [*survival_lines, partial(p.legend, labels=labels)], years, probability),
        Panel("Hazard rate", hazard_lines, years, p.spread_scale("bp a year", *levels)),
    ]


def parameters(rows: FitRows) -> list[Panel]:
    """The main results through time, or else their spread across the names."""
    days = rows.days
    columns = [name for name in main_columns(days) if name != "assets" and "rmse" not in name]
    numbers = days[columns].select_dtypes("number").replace([np.inf, -np.inf], np.nan)
    numbers = numbers.dropna(axis=1, how="all").iloc[:, :_MAX_PARAMETERS]
    if numbers.empty:
        return []
    if rows.has_history:
        curves = days["curve"][rows.typical_days(MAX_CURVES)].tolist()
        some = p.out_of(len(curves), days["curve"].nunique(), "curves")
        first, *others = (_through_time(f"{k}{some}", days, k, curves) for k in numbers.columns)
        return [first._replace(marks=[*first.marks, partial(p.legend, labels=curves)]), *others]
    if len(days) >= _MIN_FOR_HISTOGRAM:
        return [p.histogram(str(k), x.dropna(), _scale_of(x), "curves") for k, x in numbers.items()]
    return [p.bars(k, numbers[k].set_axis(days["curve"]).dropna(), "") for k in numbers.columns]


def _scale_of(column: pd.Series) -> Scale:
    return p.spread_scale("bp", column) if str(column.name).endswith("_bp") else Scale()


def _through_time(title: str, days: pd.DataFrame, column: str, curves: list[str]) -> Panel:
    marks = []
    for curve, color in zip(curves, p.SERIES, strict=False):
        series = days[days["curve"] == curve].sort_values("date")
        marks.append(p.line(series["date"], series[column], color, label="curve"))
    return Panel(title, marks, p.DATES, _scale_of(days[column]))


def _default_curves(rows: FitRows, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times and default probabilities, each as far as the last of all their quotes."""
    calibration = rows.fit._calibration
    quoted = rows.quotes["years"][rows.quotes["day"].isin(days)]
    horizon = max(quoted.max(), _MIN_YEARS) if len(quoted) else _USUAL_YEARS
    horizons = np.full(len(days), horizon)
    inputs = calibration.params(days), calibration.market.rates_of(days), horizons
    return run_batch(_default_curve, *inputs, static=(calibration.builder,), cost=_ONE_AT_A_TIME)


def _default_curve(
    builder: Builder, params: Params, rates: RateCurve, horizon: jax.Array
) -> tuple[jax.Array, jax.Array]:
    discount = rates.discount()
    model, times = builder.model(params, discount), jnp.linspace(0.0, horizon, _STEPS + 1)
    if isinstance(model, HazardCurve):  # so that each step falls where it belongs
        times = jnp.sort(jnp.append(times, jnp.minimum(model.times, horizon)))
    return times, default_probability_if_alive(model, times, discount)
