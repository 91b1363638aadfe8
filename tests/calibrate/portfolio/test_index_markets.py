"""An index on its own quotes, the conventions of its options, and defaults that have dates."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibrate
import jaxcredit as jc
from calibrate import price_portfolio
from calibrate.book.trades import read_book
from calibrate.portfolio.quotes import read_tranche_quotes
from tests.calibrate.portfolio.test_tables import (
    CDS,
    CONSTITUENTS,
    OTHERS,
    RATE,
    SKEW,
    TODAY,
    TRANCHES,
    priced,
    structure,
    table,
)
from tests.command_line import run

LEVEL = table(f"date,pool,tenor,coupon_bp,spread_bp,recovery\n{TODAY},HY,5Y,500,330,0.3")
INDEX = table("id,type,maturity,notional,side,coupon_bp\nindex,index,5Y,1e7,buy,500")
PAYER = INDEX.assign(id="payer", type="index_option", expiry="2026-12-16", option="payer")
PAYER = PAYER.assign(strike_price=105, implied_vol=0.07, vol_of="price")
PEDERSEN = PAYER.assign(implied_vol=0.45, vol_of="spread", method="Pedersen")


def on_level(trades, level=LEVEL, rate=RATE, **more):
    return price_portfolio(trades, index_quotes=level, rate=rate, **more)


@cache
def upfront():
    contract = jc.CDS.standard(TODAY, "5Y", coupon=0.05, recovery=0.3)
    return float(jc.upfront_from_quoted_spread(contract, 0.033, RATE).value)


def test_an_index_is_worth_its_own_quote_on_what_is_outstanding():
    by_price = LEVEL.drop(columns=["spread_bp", "pool"]).assign(price=100 * (1 - upfront()))
    trades = pd.concat([INDEX, INDEX.assign(id="smaller", factor=0.96, name="HY")])
    for level in (LEVEL, by_price):
        result = on_level(trades, level)
        values = result.values
        assert values["message"].tolist() == ["", ""]
        np.testing.assert_allclose(values["clean_upfront"], upfront() * np.array([1e7, 9.6e6]))
        np.testing.assert_allclose(values["quoted_spread_bp"], 330)
        np.testing.assert_allclose(values["factor"], [1, 0.96])
        assert values["cs01_5Y"][1] == pytest.approx(0.96 * values["cs01"][0])
        assert list(result.tables) == ["values", "cs01", "index_basis"]


def test_an_index_with_a_faulty_quote_fails_alone():
    levels = pd.concat(
        [
            LEVEL,
            LEVEL.assign(pool="IG", spread_bp=-1),
            LEVEL.assign(pool="XO", spread_bp=np.nan, price=140),
            LEVEL.assign(date="2026-08-20", spread_bp=1),
        ],
        ignore_index=True,
    )
    trades = pd.concat([INDEX.assign(id=x, pool=x) for x in ("HY", "IG", "XO", "EM", "")])
    tranche = TRANCHES[:1].assign(pool="HY", correlation=0.3)
    result = on_level(pd.concat([trades, tranche]), levels)
    status, message = result.values["status"], result.values["message"]
    assert (status == "ok").tolist() == [True, *[False] * 5]
    assert "index_quotes table, row 1, column spread_bp" in message[1]
    assert "index_quotes table, row 2" in message[2]
    assert "'EM' is not a pool (HY, IG, XO)" in message[3]
    assert "needs a pool of constituents" in message[5]
    assert (result.index_basis["status"] == "ok").tolist() == [True, False, False]
    with pytest.raises(calibrate.InputError, match="give the valuation date"):
        on_level(INDEX, LEVEL.drop(columns="date"))
    with pytest.raises(calibrate.InputError, match="constituents needs the names' curves"):
        on_level(INDEX, constituents=CONSTITUENTS)


def test_indices_in_two_currencies_have_their_own_rates_and_are_never_added():
    levels = pd.concat([LEVEL.assign(currency="USD"), LEVEL.assign(pool="XO", currency="eur")])
    rates = table(f"date,currency,tenor,zero_rate\n{TODAY},USD,5Y,{RATE}\n{TODAY},EUR,5Y,0.01")
    trades = pd.concat([INDEX] * 3).assign(id=[0, 1, 2], name=["HY", "XO", "XO"])
    trades["currency"] = ["USD", "", "USD"]
    values = price_portfolio(trades, index_quotes=levels, rates=rates).values
    assert values["currency"][:2].tolist() == ["USD", "EUR"]
    assert values["message"][:2].tolist() == ["", ""]
    assert "USD conflicts with EUR" in values["message"][2]
    in_euros = on_level(INDEX, rate=0.01).values["upfront"].item()
    np.testing.assert_allclose(values["upfront"][:2], [upfront(), in_euros])
    assert sorted(calibrate.totals(values[:2], by=[])["currency"]) == ["EUR", "USD"]


@pytest.mark.slow
def test_an_index_is_quoted_at_the_recovery_of_its_quotes():
    levels = table("maturity,coupon_bp,spread_bp,recovery\n2Y,100,140,0.3\n4Y,100,170,0.3")
    values = priced(TRANCHES[3:], index_quotes=levels).values
    assert values["quoted_spread_bp"].item() == pytest.approx(170, abs=1e-8)


def test_figures_that_look_like_another_unit_get_a_warning():
    at_spread = PAYER.drop(columns="strike_price").assign(id=1, strike_bp=0.04)
    options = pd.concat([PAYER.assign(implied_vol=1.5), at_spread], ignore_index=True)
    in_percent, in_decimals = read_book(options, np.datetime64(TODAY)).trades.status.message
    assert "very high for a price" in in_percent
    assert "is read as 0.04 bp" in in_decimals
    quotes = read_tranche_quotes(
        TRANCHES[:1].assign(coupon_bp=1, upfront=0.3), np.datetime64(TODAY)
    )
    assert "is read as 1 bp" in quotes.status.message[0]


def test_the_command_needs_no_cds_table(tmp_path):
    INDEX.to_csv(trades := tmp_path / "trades.csv", index=False)
    LEVEL.drop(columns=["date", "recovery"]).to_csv(level := tmp_path / "level.csv", index=False)
    flags = ["--index-quotes", level, "--date", TODAY, "--rate", RATE, "--recovery", 0.3]
    assert run("portfolio", *map(str, [trades, *flags, "--out", tmp_path / "out"])) == 0
    assert pd.read_csv(tmp_path / "out" / "values.csv")["upfront"][0] == pytest.approx(upfront())


def test_an_index_tenor_rolled_twice_a_year_in_2014():
    values = on_level(INDEX, LEVEL.assign(date="2014-02-13")).values
    assert values["maturity"].item() == pd.Timestamp("2018-12-20")
    assert (values["quoted_spread_bp"].item(), values["message"].item()) == (pytest.approx(330), "")


def test_a_payer_at_a_price_volatility_is_a_put_on_the_forward_price():
    row = on_level(PAYER).values.iloc[0]
    deviation, forward = 0.07 * np.sqrt(117 / 365), row["forward_price"]
    d1 = np.log(forward / 105) / deviation + deviation / 2
    put = 105 * stats.norm.cdf(deviation - d1) - forward * stats.norm.cdf(-d1)
    assert (row["pv"], row["message"]) == (pytest.approx(1e5 * put * np.exp(-RATE * 122 / 365)), "")
    losses = 1e4 * row["front_end_protection"] / row["risky_annuity"]
    assert row["adjusted_forward_bp"] == pytest.approx(row["forward_spread_bp"] + losses)


@pytest.mark.parametrize("option", [PAYER, pytest.param(PEDERSEN, marks=pytest.mark.slow)])
def test_an_options_risk_is_that_of_a_refit(option):
    option = option.assign(side="sell", factor=0.98, covers_defaults="no")
    row = on_level(option).values.iloc[0]

    def slope(moved, column="pv"):
        up, down = (moved(step).values[column].item() for step in (0.01, -0.01))
        return (up - down) / 0.02

    def wider(step):
        return on_level(option, LEVEL.assign(spread_bp=330 + step))

    def more_volatile(step):
        return on_level(option.assign(implied_vol=option["implied_vol"] + step / 1e3))

    assert row["cs01"] == pytest.approx(slope(wider), rel=1e-6)
    assert row["ir01"] == pytest.approx(slope(lambda x: on_level(option, rate=RATE + x / 1e4)))
    assert row["vega"] == pytest.approx(1e3 * slope(more_volatile), rel=1e-6)
    assert row["gamma"] == pytest.approx(slope(wider, "cs01"), rel=1e-3)
    before, after = (
        on_level(option, LEVEL.assign(date=date)).values["pv"].item()
        for date in ("2026-08-20", "2026-08-22")
    )
    assert row["theta"] == pytest.approx((after - before) * 365 / 2, rel=5e-3)
    quoted = option.drop(columns="implied_vol").assign(premium=-row["pv"] / 1e7)
    assert on_level(quoted).values["implied_vol"].item() == pytest.approx(row["implied_vol"])


def test_the_terms_of_an_option_are_never_guessed_in_silence():
    faults = [
        ({"method": "pedersen"}, "conflict", "needs the volatility of the spread"),
        ({"vol_of": "yield"}, "bad_input", "is neither spread nor price"),
        ({"method": "tree"}, "bad_input", "is neither black nor pedersen"),
        ({"factor": 96}, "bad_input", "96% is 0.96"),
        ({"factor": 0.96, "covers_defaults": "yes"}, "unsupported", "what its defaults lost"),
        ({"factor": 0.96}, "ok", "struck after the defaults of its factor"),
    ]
    trades = pd.concat([PAYER.assign(id=k, **terms) for k, (terms, _, _) in enumerate(faults)])
    for (_, status, cause), (_, row) in zip(
        faults, on_level(trades).values.iterrows(), strict=True
    ):
        assert (row["status"], cause in row["message"]) == (status, True), row["message"]
    unsaid = pd.concat([PAYER.assign(vol_of=""), PAYER.assign(id=1, vol_of="spread")])
    status = read_book(unsaid, np.datetime64(TODAY)).trades.status
    assert ["set vol_of to price or to spread" in x for x in status.message] == [True, False]


def dated(**dates):
    """The usual constituents, of which GONE is now two names that defaulted on these dates."""
    gone = table("name,weight,recovery\nFIRST,0.06,0.7\nSECOND,0.04,0.1")
    gone["default_date"] = gone["name"].map(dates)
    return pd.concat([CONSTITUENTS[CONSTITUENTS["name"] != "GONE"], gone], ignore_index=True)


@pytest.mark.slow
def test_an_option_covers_the_defaults_after_its_trade_date():
    pool, option = (
        dated(FIRST="2026-03-02", SECOND="2026-06-01"),
        OTHERS[2:].assign(maturity="2030-06-20"),
    )
    days = ["2026-03-01", "2026-03-02", "2026-06-01"]
    struck = pd.concat([option.assign(id=x, trade_date=x, covers_defaults="") for x in days])
    found = priced(struck, constituents=pool).values["pv"]
    flagged = pool.assign(defaulted=pool["default_date"].notna()).drop(columns="default_date")
    # Struck between the two, it is an option on the smaller index that was left by the first.
    same = [
        priced(option.assign(covers_defaults="yes"), constituents=flagged),
        priced(
            option.assign(covers_defaults="yes", notional=9.4e6),
            constituents=flagged[flagged["name"] != "FIRST"],
        ),
        priced(option, constituents=flagged),
    ]
    np.testing.assert_allclose(found, [x.values["pv"].item() for x in same], rtol=1e-10)
    stated = priced(struck.assign(covers_defaults="no"), constituents=pool).values
    assert stated["status"].tolist() == ["conflict", "conflict", "ok"]
    assert "struck before the default of 2026-06-01" in stated["message"][1]


def test_a_name_is_in_its_pool_until_its_default_date():
    is_gone, is_later = (CONSTITUENTS["name"] == name for name in ("GONE", "D"))
    dates = np.select([is_gone, is_later], [TODAY, "2026-08-24"], "")
    pool = CONSTITUENTS.assign(default_date=dates, defaulted="")
    pool.loc[is_later, "recovery"] = 0.05
    index = TRANCHES[3:]
    assert priced(index, constituents=pool).values["pv"][0] == structure().values["pv"][3]
    for change, cause in (({"defaulted": "no"}, "contradicts"), ({"recovery": None}, "no number")):
        assert cause in priced(index, constituents=pool.assign(**change)).values["message"][0]

    history = pd.concat([CDS, CDS.assign(date="2026-08-24")])
    row = calibrate.fit("hazard", cds=history, rate=RATE).explain(index, constituents=pool).iloc[0]
    assert (row["status"], "default on 2026-08-24" in row["message"]) == ("unsupported", True)


def test_each_names_jump_to_default_is_the_profit_of_its_default():
    result, index = structure(), TRANCHES[3:]
    jumps = result.cs01[result.cs01["id"] == "index"].set_index("name")["jump_to_default"]
    defaults = pd.DataFrame({"scenario": jumps.index, "name": jumps.index, "default": "yes"})
    moved = result.fit.scenarios(index, defaults, constituents=CONSTITUENTS)
    np.testing.assert_allclose(jumps, moved["pnl"], rtol=1e-10)


@pytest.mark.slow
def test_an_index_with_terms_of_its_own_is_a_book_of_such_cds_on_its_names():
    terms = {"maturity": "2030-06-20", "fixed_recovery": 0.1, "frequency": 2, "day_count": "30/360"}
    index = pd.concat(
        [INDEX.assign(id=x, effective_date=x, **terms) for x in ("2026-01-15", "2027-03-10")]
    )
    survivors = CONSTITUENTS.loc[CONSTITUENTS["name"] != "GONE", ["name", "weight"]]
    singles = index.merge(survivors, how="cross").assign(type="cds", id=range(12))
    singles["notional"] *= singles.pop("weight")
    book = pd.concat([index, singles])
    fit = calibrate.fit("hazard", cds=pd.concat([CDS, CDS.assign(date="2027-01-15")]), rate=RATE)
    default = pd.DataFrame({"scenario": ["bust"], "name": "C", "default": "yes"})
    for result, columns in (
        (
            fit.price(book, date=TODAY, constituents=CONSTITUENTS),
            ["pv", "accrued", "cs01_3Y", "ir01", "recovery01"],
        ),
        (fit.scenarios(book, default, date=TODAY, constituents=CONSTITUENTS), ["pnl"]),
        (fit.explain(book, constituents=CONSTITUENTS), ["pnl", "cash", "carry", "coupon_carry"]),
    ):
        assert (result["status"] == "ok").all(), result["message"].tolist()
        found = result[columns].to_numpy()
        np.testing.assert_allclose(found[:2], found[2:].reshape(2, 6, -1).sum(axis=1), atol=1e-5)
    late = fit.price(index[:1].assign(effective_date="2031-01-15"), constituents=CONSTITUENTS)
    assert "is not before the maturity" in late["message"].item()


def test_a_correlation_of_one_for_the_whole_pool_is_a_placeholder():
    last = SKEW[:1].assign(detachment=1.0, correlation=1.0)
    result = priced(TRANCHES, base_correlations=pd.concat([SKEW, last]))
    pd.testing.assert_frame_equal(result.values, structure().values)
    assert "is a placeholder" in result.base_correlations["message"][2]
    lower = priced(TRANCHES[:1], base_correlations=pd.concat([SKEW, last.assign(detachment=0.5)]))
    assert "is outside [0, 0.999]" in lower.values["message"][0]
