"""What a fit says by itself: survival, hazard and parameters."""

from typing import TYPE_CHECKING, NamedTuple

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

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STEPS, _USUAL_YEARS, _MIN_YEARS = 80, 10.0, 5.0
_ONE_AT_A_TIME = 2**20  # as a `cost`: a handful of curves is not padded to a full chunk
_SHORTEST_STEP = 1e-6  # years
_MIN_SURVIVAL = 1e-10  # below which the hazard is lost in rounding
_MAX_PARAMETERS, _MIN_FOR_HISTOGRAM = 6, 12


class _Curve(NamedTuple):
    times: np.ndarray
    survival: np.ndarray
    hazards: np.ndarray  # the mean between each two times


def survival_curves(rows: FitRows) -> list[Panel]:
    """Survival and hazard of curves from the riskiest to the safest."""
    days = rows.typical_days(MAX_CURVES)
    if not days.size:
        return []
    curves, labels = _curves(rows, days), [rows.label(day) for day in days]
    if rows.days["date"][days].nunique() == 1:
        labels = rows.days["curve"][days].tolist()

    def survival(axes: "Axes") -> None:
        for curve, color in zip(curves, p.SERIES, strict=False):
            p.line(axes, curve.times, curve.survival, color, label="curve")
        p.legend(axes, labels)

    def hazard(axes: "Axes") -> None:
        for curve, color in zip(curves, p.SERIES, strict=False):
            # Hazards are in bp so that a safe name stays visible beside a distressed one.
            hazards, times = 1e4 * curve.hazards, curve.times
            if rows.fit.model_name == "hazard":
                p.line(axes, np.repeat(times, 2)[1:-1], np.repeat(hazards, 2), color, linewidth=1.6)
            else:
                p.line(axes, (times[1:] + times[:-1]) / 2, hazards, color)

    some, years = p.out_of(len(days), rows.days["curve"].nunique(), "curves"), Scale("years")
    return [
        Panel(f"Survival{some}", survival, years, Scale("risk-neutral probability", "percent")),
        Panel(
            "Hazard rate",
            hazard,
            years,
            p.spread_scale("bp a year", *(1e4 * c.hazards for c in curves)),
        ),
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
        return [
            _through_time(f"{name}{some}", days, name, curves, with_legend=k == 0)
            for k, name in enumerate(numbers.columns)
        ]
    if len(days) >= _MIN_FOR_HISTOGRAM:
        return [
            p.histogram(k, numbers[k].dropna(), _scale_of(numbers[k]), "curves")
            for k in numbers.columns
        ]
    return [p.bars(k, numbers[k].set_axis(days["curve"]).dropna(), "") for k in numbers.columns]


def _scale_of(column: pd.Series) -> Scale:
    return p.spread_scale("bp", column) if str(column.name).endswith("_bp") else Scale()


def _through_time(
    title: str, days: pd.DataFrame, column: str, curves: list[str], *, with_legend: bool
) -> Panel:
    def draw(axes: "Axes") -> None:
        for curve, color in zip(curves, p.SERIES, strict=False):
            series = days[days["curve"] == curve].sort_values("date")
            p.line(axes, series["date"], series[column], color, label="curve")
        if with_legend:
            p.legend(axes, curves)

    return Panel(title, draw, p.DATES, _scale_of(days[column]))


def _curves(rows: FitRows, days: np.ndarray) -> list[_Curve]:
    """Each as far as the last of all their quotes."""
    calibration = rows.fit._calibration
    quoted = rows.quotes["years"][rows.quotes["day"].isin(days)]
    horizon = max(quoted.max(), _MIN_YEARS) if len(quoted) else _USUAL_YEARS
    inputs = (
        calibration.params(days),
        calibration.market.rates_of(days),
        np.full(len(days), horizon),
    )
    curves = []
    for times, defaulted in zip(
        *run_batch(_default_curve, *inputs, static=(calibration.builder,), cost=_ONE_AT_A_TIME),
        strict=True,
    ):
        kept = np.diff(times, prepend=-1.0) > _SHORTEST_STEP
        times, defaulted = times[kept], defaulted[kept]
        alive = np.where(1 - defaulted > _MIN_SURVIVAL, defaulted, np.nan)
        curves.append(_Curve(times, 1 - defaulted, -np.diff(np.log1p(-alive)) / np.diff(times)))
    return curves


def _default_curve(
    builder: Builder, params: Params, rates: RateCurve, horizon: jax.Array
) -> tuple[jax.Array, jax.Array]:
    discount = rates.discount()
    model, times = builder.model(params, discount), jnp.linspace(0.0, horizon, _STEPS + 1)
    if isinstance(model, HazardCurve):  # so that each step falls where it belongs
        times = jnp.sort(jnp.append(times, jnp.minimum(model.times, horizon)))
    return times, default_probability_if_alive(model, times, discount)
