"""What is drawn is what the tables and the formulas say."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure
from scipy.special import ndtr

import calibrate
from calibrate import plots
from tests.calibrate.report import results
from tests.calibrate.report.results import ODD_NAMES, RATE, ok_table
from tests.calibrate.samples import TODAY


def marks(axes, label):
    return next(line for line in axes.lines if line.get_label() == label).get_xydata().T


def bars(axes):
    names = [label.get_text() for label in axes.get_yticklabels()]
    return dict(zip(names, (bar.get_width() for bar in axes.patches), strict=False))


def test_a_flat_curve_has_the_hazard_of_the_credit_triangle():
    survival, hazard = plots.survival_curves(results.hazard(), name="FLAT").axes
    expected = 0.012 / 0.6 * 365 / 360
    years, alive = survival.lines[0].get_xydata().T
    assert (years[0], years[-1]) == pytest.approx((0, 10), abs=0.03)
    assert alive == pytest.approx(np.exp(-expected * years), rel=2e-3)
    assert hazard.lines[0].get_ydata() == pytest.approx(1e4 * expected, rel=1e-2)


def test_hazards_step_only_between_the_rates_of_the_quotes():
    fit = results.hazard()
    drawn = plots.survival_curves(fit, name="_X & Y").axes[1].lines[0].get_ydata()
    nodes = 1e4 * fit.quotes.query("name == '_X & Y'")["hazard"].to_numpy()
    gaps = np.abs(drawn[:, None] / nodes - 1)
    assert gaps.min(axis=1).max() < 1e-9
    assert gaps.min(axis=0).max() < 1e-9


def test_a_firms_survival_is_mertons_formula():
    fit = results.merton()
    row = fit.parameters.query("name == 'WIDE'").iloc[-1]
    years, alive = plots.survival_curves(fit, name="WIDE").axes[0].lines[0].get_xydata()[1:].T
    drift = (RATE - row["asset_vol"] ** 2 / 2) * years
    d2 = (np.log(row["assets"] / 4000) + drift) / (row["asset_vol"] * years**0.5)
    assert alive == pytest.approx(np.minimum.accumulate(ndtr(d2)), abs=1e-6)


def test_the_worst_curve_comes_first_on_its_worst_date():
    fit = results.merton()
    worst, other = plots.spread_curves(fit).axes
    assert [x.get_title("left") for x in (worst, other)] == ["WIDE, 2026-06-12", f"TIGHT, {TODAY}"]
    assert marks(worst, "market")[1].tolist() == [900.0] * 4
    chosen = plots.spread_curves(fit, name="WIDE", date=TODAY).axes
    assert [marks(axes, "market")[1].tolist() for axes in chosen] == [[400.0] * 4]


def test_a_history_follows_the_five_year_quote():
    axes = plots.spread_history(results.merton()).axes[0]
    assert axes.get_title("left") == "WIDE: 5Y CDS"
    assert marks(axes, "market")[1].tolist() == [300.0, 900.0, 400.0]


def test_residuals_are_model_less_market():
    fit = results.merton()
    market, model = plots.market_against_model(fit).axes[0].lines[1].get_xydata().T
    assert np.array_equal([market, model], fit.quotes[["market", "model"]].T)
    assert plots.residuals(fit).axes[0].lines[1].get_ydata() == pytest.approx(model - market)


def test_a_smile_shows_the_quoted_volatilities_and_errors_in_points():
    fit = results.smile()
    (axes,) = plots.smiles(fit).axes
    assert marks(axes, "market").tolist() == [results.STRIKES, results.VOLS]
    by_strike = plots.residuals(fit).axes[2].lines[1]
    assert by_strike.get_xdata() == pytest.approx([0.6, 0.8, 1.0, 1.2, 1.4])
    assert by_strike.get_ydata() == pytest.approx([-12, -1, 4, 7, 5])


def test_the_ladder_nets_what_it_also_shows_gross_and_omits_failed_trades():
    table = ok_table(id=list("abc"), cs01_1Y=[5.0, -2.0, 99.0], cs01_5Y=[-1.0, -3.0, 99.0])
    table.loc[2, "status"] = "no_match"
    net, gross = plots.risk_ladder(table).axes
    assert [bar.get_height() for bar in net.patches] == [3, -4]
    assert [bar.get_height() for bar in gross.patches] == [5, 0, -2, -4]


def test_a_ladder_of_many_dates_is_summed_by_year():
    dates = pd.date_range("2027-01-20", periods=36, freq="MS").strftime("cs01_%Y-%m-%d")
    (axes,) = plots.risk_ladder(ok_table(id=["a"], **dict.fromkeys(dates, 1.0))).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == [
        "2027",
        "2028",
        "2029",
        "2030",
    ]
    assert [bar.get_height() for bar in axes.patches] == [11, 12, 12, 1]


def test_exposures_keep_the_largest_of_either_sign_and_say_so():
    sizes = np.arange(100.0) * np.tile([1, -1], 50)
    table = ok_table(id=range(100), name=[f"N{k}" for k in range(100)], jump_to_default=sizes)
    (axes,) = plots.exposures(table).axes
    assert bars(axes) == {f"N{k}": sizes[k] for k in range(86, 100)}
    assert axes.get_title("left").endswith("14 largest of 100")


def test_the_drawdown_is_the_backtests_own():
    backtest = results.backtest()
    wealth, drawdown = (axes.lines[0].get_ydata() for axes in plots.equity_curve(backtest).axes)
    assert backtest.summary["max_drawdown"][0] > 0
    assert -drawdown.min() == pytest.approx(backtest.summary["max_drawdown"][0])
    assert wealth[-1] == pytest.approx(backtest.ledger["pnl"].sum())


def test_the_screen_is_drawn_in_the_order_of_its_ranks():
    rows = results.screen()
    ranked = rows[~rows["beyond_hump"]].set_index("name")["z_score"]
    assert len(ranked) > 1
    assert list(bars(plots.screen(rows).axes[1]).items()) == [*ranked.items()]


def test_any_name_is_drawn_as_it_is_without_a_warning():
    fit, expected = results.hazard(), {name.replace("\x07", "\ufffd") for name in ODD_NAMES}
    figures = plots.survival_curves(fit), plots.exposures(results.values())
    figures += (plots.spread_curves(fit, name=ODD_NAMES[1:4:2]),)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for figure in figures:
            figure.savefig(io.BytesIO(), dpi=40, bbox_inches="tight")
    assert {text.get_text() for text in figures[0].axes[0].get_legend().get_texts()} > expected
    assert set(bars(figures[1].axes[0])) > expected


def test_a_figure_shows_in_a_notebook_or_draws_in_the_users():
    shown, _ = DisplayFormatter().format(plots.parameters(results.merton()))
    assert len(shown["image/png"]) > 10_000
    whole = Figure()
    assert plots.risk_ladder(results.values(), figure=whole.subfigures(2)[0]) is whole
    assert len(whole.axes) == 2


def test_a_plot_with_nothing_to_show_says_so():
    figure = plots.smiles(results.hazard())
    assert [text.get_text() for text in figure.texts] == ["No option has a model value"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: plots.residuals(fit, name="NOBODY"), "name: the fit has no 'NOBODY'"),
        (lambda fit: plots.residuals(fit, date="2020-01-02"), "no curve on 2020-01-02"),
        (lambda fit: plots.residuals(fit.quotes), "fit: a DataFrame is not"),
        (lambda fit: plots.risk_ladder(fit), "values: a Fit is not"),
        (lambda fit: plots.scenarios(fit.quotes), "has no column scenario"),
        (lambda fit: plots.screen(fit.quotes), "has no column market_bp"),
        (lambda fit: plots.equity_curve(fit), "backtest: a Fit is not"),
    ],
)
def test_a_wrong_argument_is_named(call, cause):
    with pytest.raises(calibrate.InputError, match=cause):
        call(results.hazard())
