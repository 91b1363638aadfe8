"""The sweep of many names against the public formulas of one, and plain autodiff of those."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import calibrate
import jaxcredit as jc
from calibrate.market import segments
from calibrate.runtime import batches
from calibrate.runtime.kernels import Kernel, compiled
from calibrate.runtime.tuning import compiler_options
from tests.calibrate.samples import TENORS, book, curve, stack, zero_rates
from tests.contract.cuda import assert_lowers_for_cuda

HOLIDAYS = ["2026-03-23", "2026-06-17", "2026-06-22", "2027-12-20", "2029-06-20"]
DATES = ["2026-03-19", "2026-03-20", "2026-06-15", "2026-06-19"]  # around two coupon dates
NAMES, QUOTES, TRADES = 8, 4, 12
PRICES = ["pv", "clean_upfront", "accrued", "cash_settlement", "jump_to_default"]


def near_coupon_dates(random, quarters):
    months = np.datetime64("2026-03") + 3 * quarters
    return months.astype("datetime64[D]") + 19 + random.integers(-2, 4, len(quarters))


def random_quotes(random, name, date):
    """Three or four quotes of any types, on a sloped curve at 10 to 3,000 bp."""
    count = random.integers(QUOTES - 1, QUOTES + 1)
    quarters = np.append(np.sort(random.choice(np.arange(3, 25, 3), count - 1, False)), 30)
    level, coupon = 10 ** random.uniform(1, 3.5), random.choice([100.0, 500.0])
    spreads = level * (1 + random.uniform(-0.1, 100 / (100 + level)) * quarters / 30)
    kinds = random.choice(["par", "quoted", "upfront"], count)
    decay = spreads / 6e3 + 0.03
    years = quarters / 4 - (np.datetime64(date) - np.datetime64("2026-03-20")).astype(int) / 365
    upfronts = (spreads - coupon) / 1e4 * -np.expm1(-decay * years) / decay
    is_upfront = (kinds == "upfront") & (100 < level < 1000)
    columns = {"date": date, "name": name, "maturity": near_coupon_dates(random, quarters)}
    columns |= {"quote_type": np.where(is_upfront | (kinds != "upfront"), kinds, "par")}
    columns |= {"spread_bp": np.where(is_upfront, np.nan, spreads), "coupon_bp": coupon}
    columns |= {"upfront": np.where(is_upfront, upfronts, np.nan)}
    return pd.DataFrame(columns).assign(recovery=random.uniform(0.35, 0.45))


def random_trades(random, name, date):
    """One has matured, two are about to, and one outlasts the quotes."""
    quarters = np.append(random.integers(2, 33, TRADES - 4), 38)
    soon = np.datetime64(date) + np.array([0, 1, 2])
    columns = {
        "id": [f"{name} {k}" for k in range(TRADES)],
        "name": name,
        "maturity": np.append(soon, near_coupon_dates(random, quarters)),
        "notional": random.uniform(1e6, 1e7, TRADES),
        "side": random.choice(["buy", "sell"], TRADES),
        "coupon_bp": random.choice([25.0, 100.0, 500.0], TRADES),
        "fixed_recovery": random.choice([np.nan, np.nan, 0.1], TRADES),
    }
    return pd.DataFrame(columns)


def interpolate_always(monkeypatch):
    monkeypatch.setattr(segments, "_LEAST_TO_INTERPOLATE", 0)
    monkeypatch.setattr(segments, "_LEAST_ALIKE", 0)


@jax.jit
def by_autodiff(quoted, market, is_par, is_quoted, trades, rates):
    """The hazards and values, and their slopes in each quote, the rates and the recovery."""

    def valued(shifts):
        quotes, discount = market + shifts[:-2], rates.discount(shifts[-2])
        recovery, coupon = quoted.recovery + shifts[-1], jnp.where(is_par, quotes, quoted.coupon)
        contracts = replace(quoted, coupon=coupon, recovery=recovery)
        spreads = jnp.where(is_quoted, quotes, coupon)
        converted = jc.upfront_from_quoted_spread(contracts, spreads, discount).value
        upfronts = jnp.where(is_quoted, converted, jnp.where(is_par, 0.0, quotes))
        model = jc.bootstrap_hazard(contracts, discount, upfronts).value
        value = replace(trades, recovery=recovery).valuation(model, discount)
        return (model.hazards, value.pv), (model.hazards, value)

    return jax.jacfwd(valued, has_aux=True)(jnp.zeros(QUOTES + 2))


def expected_of(quotes, trades, rates):
    quotes, date = quotes.iloc[np.minimum(range(QUOTES), len(quotes) - 1)], quotes["date"].iloc[0]

    def contracts(table, **terms):
        coupon, maturities = table["coupon_bp"].to_numpy() / 1e4, table["maturity"].to_numpy()
        terms |= {"recovery": quotes["recovery"].iloc[0], "holidays": HOLIDAYS}
        return jc.CDS.standard(date, maturities, coupon=coupon, **terms)

    notional = (trades["notional"] * np.where(trades["side"] == "buy", 1, -1)).to_numpy()
    held = contracts(trades, notional=notional)
    held = replace(held, fixed_recovery=trades["fixed_recovery"].to_numpy())
    market = quotes["upfront"].fillna(quotes["spread_bp"] / 1e4).to_numpy()
    kinds = [(quotes["quote_type"] == kind).to_numpy() for kind in ("par", "quoted")]
    found = by_autodiff(contracts(quotes), market, *kinds, held, rates)
    return jax.tree.map(np.asarray, found)


@pytest.mark.parametrize(
    ("seed", "column", "shift"), [(0, "zero_rate", 0), (1, "swap_rate", 0), (2, "zero_rate", -0.03)]
)
@pytest.mark.parametrize("on_polynomials", [False, True])
def test_random_books_have_the_values_and_risk_of_the_public_formulas(
    monkeypatch, seed, column, shift, on_polynomials
):
    if on_polynomials:
        interpolate_always(monkeypatch)
    random, names = np.random.default_rng(seed), [f"N{k}" for k in range(NAMES)]
    quotes = {(date, name): random_quotes(random, name, date) for date in DATES for name in names}
    rates = stack(*(zero_rates(date, shift + k / 1000) for k, date in enumerate(DATES)))
    rates = rates.rename(columns={"zero_rate": column})
    fit = calibrate.fit("hazard", cds=stack(*quotes.values()), rates=rates, holidays=HOLIDAYS)
    assert (fit.parameters["status"] == "ok").all()
    np.testing.assert_allclose(fit.quotes["model"], fit.quotes["market"], rtol=0, atol=1e-7)
    calibration = fit._calibration
    jacobian = calibration.jacobian(np.arange(len(quotes)))["hazards"]
    jacobian = np.dstack([jacobian.cds * 1e4, jacobian.rates, jacobian.recovery])
    hazards = calibration.params(np.arange(len(quotes)))["hazards"]

    for day, date in enumerate(DATES):
        trades = {name: random_trades(random, name, date) for name in names}
        values = fit.price(stack(*trades.values()), date=date)
        for row, name in enumerate(names, day * NAMES):
            own, found = quotes[date, name], values[values["name"] == name]
            slopes, (expected, value) = expected_of(
                own, trades[name], calibration.market.rates_of(row)
            )
            np.testing.assert_allclose(hazards[row], expected, rtol=1e-9)
            np.testing.assert_allclose(jacobian[row], slopes[0], rtol=1e-8, atol=1e-10)
            wanted = {name: getattr(value, name) for name in PRICES}
            wanted |= {"par_spread_bp": value.par_spread * 1e4}
            wanted |= {"ir01": slopes[1][:, -2] / 1e4, "recovery01": slopes[1][:, -1] / 100}
            for k, maturity in enumerate(own["maturity"]):
                wanted[f"cs01_{maturity.date()}"] = slopes[1][:, k] / 1e4
            for label, figures in wanted.items():
                np.testing.assert_allclose(found[label], figures, 1e-9, 1e-6, err_msg=label)


@pytest.mark.usefixtures("compiled_alike")
def test_names_that_need_many_steps_or_fail_change_no_digit_of_the_others():
    hard = {
        "FLAT": [1e6] * 4,
        "STEEP": [3000.0, 3500.0, 3600.0, 3605.0],
        "LOW": [500.0, 100.0, 130.0, 170.0],
        "HIGH": [60.0, 90.0, 9000.0, 9000.0],
    }
    alone = calibrate.fit("hazard", cds=curve(), rate=0.03)
    fit = calibrate.fit("hazard", cds=stack(curve(), *map(curve, hard, hard.values())), rate=0.03)
    assert fit.parameters["status"].tolist() == [*["ok"] * 3, "negative_hazard", "no_solution"]
    pd.testing.assert_frame_equal(fit.quotes[:4], alone.quotes, check_exact=True)
    np.testing.assert_allclose(fit.quotes["model"][:12], fit.quotes["market"][:12], rtol=1e-10)


def test_polynomials_give_the_fit_and_risk_of_the_sweep_within_their_reach_and_beyond(monkeypatch):
    spreads = {
        "USUAL": [60.0, 90.0, 130.0, 170.0],
        "SAFE": [1e-3] * 4,
        "NONE": [0.0] * 4,
        "FLAT": [1e6] * 4,
        "EDGE": [5900.0, 5950.0, 5955.0, 5956.0],
        "STEEP": [3000.0, 3500.0, 3600.0, 3605.0],
        "LOW": [500.0, 100.0, 130.0, 170.0],
        "HIGH": [60.0, 90.0, 9000.0, 9000.0],
    }
    cds = stack(*map(curve, spreads, spreads.values()))
    ends = "2026-06-01", "1Y", "4Y", "30Y"
    trades = book(*({"name": name, "maturity": end} for name in spreads for end in ends))

    def results():
        fit = calibrate.fit("hazard", cds=cds, rates=zero_rates())
        return fit.quotes, fit.price(trades)

    expected = results()
    interpolate_always(monkeypatch)
    quotes, values = results()
    assert (values["status"] == "ok").sum() == 6 * len(ends)
    assert not values.equals(expected[1])  # so it took the other path
    pd.testing.assert_frame_equal(quotes, expected[0], rtol=1e-9, atol=0)
    pd.testing.assert_frame_equal(values, expected[1], rtol=1e-9, atol=1e-6)


def test_a_quoted_spread_that_names_no_flat_hazard_is_the_one_blamed():
    cds = curve(spreads=[60.0, 90.0, 1e8, 170.0], quote_type="quoted", coupon_bp=100)
    (message,) = calibrate.fit("hazard", cds=cds, rate=0.03).parameters["message"]
    assert "the 5Y quote of ACME, 100000000 bp, is beyond the reach of any hazard" in message


def test_a_panel_of_few_names_on_many_dates_equals_its_dates_alone():
    dates = pd.bdate_range("2025-06-02", periods=300).strftime("%Y-%m-%d")
    names = curve(), curve("OTHER", [80.0, 100.0, 110.0], ["2Y", "5Y", "7Y"])
    cds = stack(*names).drop(columns="date").merge(pd.DataFrame({"date": dates}), how="cross")
    rates = stack(*(zero_rates(date, k / 1e4) for k, date in enumerate(dates)))
    together = calibrate.fit("hazard", cds=cds, rates=rates).quotes
    for date in dates[[0, 79, 256, -1]]:
        alone = calibrate.fit("hazard", cds=cds, rates=rates, date=date).quotes
        np.testing.assert_allclose(together["hazard"][cds["date"] == date], alone["hazard"], 1e-12)


def test_a_book_in_slabs_equals_the_whole(monkeypatch):
    universe = calibrate.synthetic_universe(names=9, trades=50)
    cds = universe.cds[universe.cds["tenor"].isin(TENORS)]
    fit = calibrate.fit("hazard", cds=cds, rate=0.03)
    whole = fit.price(universe.trades)
    monkeypatch.setattr(batches, "_SLAB", 16)
    pd.testing.assert_frame_equal(fit.price(universe.trades), whole, rtol=1e-12, atol=1e-9)


@pytest.mark.parametrize("on_polynomials", [False, True])
def test_a_book_of_any_quotes_takes_two_small_programs_that_lower_for_a_gpu(
    monkeypatch, on_polynomials
):
    """Compiling takes a time in proportion to the fusions, which no load on the machine changes."""
    if on_polynomials:
        interpolate_always(monkeypatch)
    kernels, run = set(), Kernel.run
    monkeypatch.setattr(Kernel, "run", lambda *given: kernels.add(given[0]) or run(*given))
    cds = stack(curve(), curve("OTHER", quote_type="quoted", coupon_bp=100))
    calibrate.fit("hazard", cds=cds, rates=zero_rates()).price(book({}, {"name": "OTHER"}))
    assert len(kernels) == 2
    for kernel in kernels:
        most = 30 if compiler_options(kernel.function, is_optimised=True) else 45
        assert 10 < compiled(kernel).as_text().count(" fusion(") <= most
        shapes = (jax.ShapeDtypeStruct((2, *x.shape[1:]), x.dtype) for x in kernel.shapes)
        assert_lowers_for_cuda(jax.jit(jax.vmap(kernel.function)), *shapes)
