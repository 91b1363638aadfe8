"""Books in several currencies and tiers: labels, conversion, and sums that never mix them."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate import InputError, plots
from calibrate.book.money import figures_of, is_money
from calibrate.plots.book_panels import causes_in
from calibrate.report.book_sections import values_section
from calibrate.report.writing import sections_of
from tests.calibrate.book import twelve_types
from tests.calibrate.book.books import LATER
from tests.calibrate.book.twelve_types import BOOKS, MARKETS, assert_ok, scenario, table
from tests.calibrate.samples import TODAY, book, curve, stack
from tests.command_line import run

CDS = stack(
    *(
        curve(name, np.array([60.0, 90, 130, 170]) * level * growth, date=date, **keys)
        for date, growth in ((TODAY, 1.0), (LATER, 1.1))
        for name, level, keys in (
            ("ACME", 1.0, {"currency": "USD", "tier": "SNRFOR", "recovery": 0.4}),
            ("BANK", 1.0, {"currency": "EUR", "tier": "SNRFOR", "recovery": 0.4}),
            ("BANK", 2.0, {"currency": "EUR", "tier": "SUBLT2", "recovery": 0.2}),
            ("KAISHA", 0.5, {"currency": "JPY", "tier": "SNRFOR", "recovery": 0.35}),
        )
    )
)
TRADES = book(
    {"side": "sell", "notional": 5e6, "desk": "flow"},
    {"name": "BANK", "tier": "SNRFOR", "side": "sell", "desk": "flow"},
    {"name": "BANK", "tier": "SUBLT2", "notional": 6e6, "desk": "basis"},
    {"name": "KAISHA", "notional": 1e9, "desk": "flow"},
)
FX = table(
    f"""date,currency,rate
    {TODAY},EUR,1.10
    {TODAY},JPY,0.0070
    {LATER},eur,1.20
    2026-06-24,JPY,0.0065
    2026-06-26,JPY,0.5"""
)
IN_DOLLARS = {"fx": FX, "reporting_currency": "USD"}
FIRST_RATES, RATES = np.array([1, 1.1, 1.1, 0.007]), np.array([1, 1.2, 1.2, 0.0065])
WIDER = scenario({"spread_shift_bp": 10}, {"scenario": "more", "spread_shift_bp": 50})


@cache
def fitted():
    return calibrate.fit("hazard", cds=CDS, rate=0.03)


@cache
def values():
    return assert_ok(fitted().price(TRADES, keep="desk"))


def test_a_trade_is_labelled_by_the_curve_that_values_it():
    results = values(), fitted().scenarios(TRADES, WIDER)[4:], fitted().explain(TRADES)
    for result in results:
        assert result["currency"].tolist() == ["USD", "EUR", "EUR", "JPY"]
        assert result["tier"].tolist() == ["SNRFOR", "SNRFOR", "SUBLT2", "SNRFOR"]


@pytest.mark.parametrize("tier", ["SNRFOR", ""])
def test_a_failed_trade_lends_its_tier_to_no_other(tier):
    fit = calibrate.fit("hazard", cds=curve(tier=tier), rate=0.03)
    found = calibrate.totals(fit.price(book({}, {"tier": "SUBLT2"})))
    columns = ["tier", "trades", "failed_trades"]
    assert found[columns].to_numpy().tolist() == [[tier, 1, 0], ["SUBLT2", 0, 1]]


def test_totals_by_any_column_keep_the_currencies_apart():
    pv = values()["pv"].to_numpy()
    found = calibrate.totals(values(), by=["desk"]).set_index(["desk", "currency"])["pv"]
    groups = [("flow", "USD"), ("flow", "EUR"), ("basis", "EUR"), ("flow", "JPY")]
    assert found.to_dict() == dict(zip(groups, pv, strict=True))
    whole = calibrate.totals(values(), by=[]).set_index("currency")["pv"]
    assert whole.to_dict() == {"USD": pv[0], "EUR": pv[1] + pv[2], "JPY": pv[3]}
    with pytest.raises(InputError, match="no column trader"):
        calibrate.totals(values(), by="trader")


def test_a_tier_is_labelled_as_its_curve_spells_it():
    found = fitted().price(book(*({"name": "BANK", "tier": x} for x in ("Senior", "SNRFOR"))))
    assert calibrate.totals(found)[["tier", "trades"]].to_numpy().tolist() == [["SNRFOR", 2]]


def test_totals_of_scenarios_profits_and_cash_flows():
    moved = fitted().scenarios(TRADES, WIDER)
    found = calibrate.totals(moved, by=[]).set_index(["scenario", "currency"])["pnl"]
    assert found.to_dict() == moved.groupby(["scenario", "currency"])["pnl"].sum().to_dict()

    profits = fitted().explain(TRADES, **IN_DOLLARS)
    columns = ["pnl", "pv_end", *causes_in(profits)]
    assert {"coupon_carry", "roll_down", "fx"} < set(columns)
    np.testing.assert_allclose(calibrate.totals(profits, by=[])[columns], [profits[columns].sum()])

    flows = fitted().cash_flows(TRADES)
    assert calibrate.totals(flows, by=[])["trades"].tolist() == [1, 2, 1]
    ladder = calibrate.totals(flows, by="payment_date").set_index(["payment_date", "currency"])
    assert ladder["amount"][pd.Timestamp("2026-09-21"), "EUR"] == pytest.approx(4e4 * 91 / 360)


def test_a_defaulted_name_keeps_its_currency():
    event = {"default_date": "2026-06-01", "recovery": 0.25, "payout_date": "2026-07-25"}
    rows = {"name": "BANK"}, {"name": "GONE", "currency": "EUR"}, {"name": "GONE"}
    trades = book(*(event | row for row in rows))
    found = fitted().price(trades, **IN_DOLLARS)
    assert found["status"].tolist() == ["ok", "ok", "ambiguous"]
    owed = 1.2 * 1e7 * (0.75 - 0.01 * 74 / 360) * np.exp(-0.03 * 30 / 365)
    np.testing.assert_allclose(found["pv"][:2], owed)
    shock = scenario({"currency": "EUR", "rate_shift_bp": 100})
    moved = fitted().scenarios(trades[:2], shock, **IN_DOLLARS)
    np.testing.assert_allclose(moved["pnl"], owed * np.expm1(-0.01 * 30 / 365))


def test_converted_values_have_one_total_in_each_reporting_currency():
    dollars = fitted().price(TRADES, **IN_DOLLARS)
    assert dollars["fx_rate"].tolist() == RATES.tolist()
    assert dollars["currency"].tolist() == values()["currency"].tolist()
    euros = fitted().price(TRADES[1:3], reporting_currency="eur")
    found = calibrate.totals(stack(dollars, euros), by=[]).set_index("reporting_currency")["pv"]
    expected = {"USD": values()["pv"] @ RATES, "EUR": values()["pv"][1:3].sum()}
    assert found.to_dict() == pytest.approx(expected)


@pytest.mark.parametrize("model", ["hazard", pytest.param("creditgrades", marks=pytest.mark.slow)])
def test_every_type_converts_just_what_grows_with_its_size(model):
    """At two dollars to the euro a book is worth twice the book, but holds no more shares."""
    fit, trades = twelve_types.fit_to(model, twelve_types.CDS.assign(currency="EUR")), BOOKS[model]
    fx = pd.DataFrame({"date": [LATER], "currency": "EUR", "rate": 2.0})
    twice = trades.assign(notional=2 * trades["notional"], quantity=2 * trades["quantity"])
    for job in (fit.price, lambda *given, **more: fit.hedge(*given, **more).hedges):
        converted, doubled = (
            job(trades, fx=fx, reporting_currency="USD", **MARKETS),
            job(twice, **MARKETS),
        )
        assert converted["status"].tolist() == doubled["status"].tolist()
        assert set(converted["currency"]) == {"EUR"}
        assert (converted["status"] == "ok").sum() >= 6
        for name in figures_of(doubled):
            in_shares = name.removesuffix("_remaining") in ("delta", "gamma", "shares", "puts")
            expected = doubled[name] / (2 if in_shares else 1)
            np.testing.assert_allclose(converted[name], expected, 1e-9, 1e-6, err_msg=name)


@pytest.mark.parametrize("name", ["price", "upfront", "yield", "z_spread_bp", "correlation"])
def test_prices_and_rates_are_no_money(name):
    assert not is_money(name)


@pytest.mark.parametrize(
    ("yen", "status", "cause"),
    [
        ([], "no_match", "has no rate of JPY on or before 2026-06-25"),
        ([("2026-06-17", 0.007)], "stale", "8 days old"),
        ([(TODAY, 0.007), (LATER, 0.0)], "bad_input", "row 2, column rate: '0.0' is not above"),
        ([(LATER, -0.007)], "bad_input", "is not above zero"),
        ([(LATER, 154.0)], "bad_input", "upside down; give the USD that one JPY buys"),
        ([(LATER, np.nan)], "bad_input", "has no number"),
        ([(LATER, 0.007), (LATER, 0.008)], "conflict", "same date and currency"),
    ],
)
def test_a_row_without_a_sound_rate_fails_alone(yen, status, cause):
    rows = [(LATER, "EUR", 1.2), *((date, "JPY", rate) for date, rate in yen)]
    given = {"fx": pd.DataFrame(rows, columns=FX.columns), "reporting_currency": "USD"}
    hedges, hedge_trades = fitted().hedge(TRADES, **given)
    moved = fitted().scenarios(TRADES, WIDER, **given)[4:]
    for result in (fitted().price(TRADES, **given), moved, hedges):
        assert result["status"].tolist() == ["ok", "ok", "ok", status]
        assert cause in result["message"].iloc[3]
        assert result[figures_of(result)].iloc[3].isna().all()
    assert hedge_trades["name"].tolist() == ["ACME", "BANK", "BANK"]


def test_an_older_rate_serves_if_it_is_allowed():
    found = fitted().price(TRADES, fx=FX[:2], reporting_currency="USD", max_age=10)
    assert found["fx_rate"].tolist() == FIRST_RATES.tolist()


def test_money_of_no_known_currency_is_not_converted():
    fit, trades = calibrate.fit("hazard", cds=curve(), rate=0.03), book({}, {"currency": "EUR"})
    found = fit.price(trades, **IN_DOLLARS)
    assert found["status"].tolist() == ["no_match", "ok"]
    assert found["fx_rate"][1] == 1.1
    assert "no table fx" in fit.price(trades, reporting_currency="USD")["message"][1]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"fx": FX}, "--reporting-currency"),
        ({"fx": FX, "reporting_currency": "EUR"}, "one EUR is worth 1.1"),
        ({"reporting_currency": ""}, "not a code"),
        ({"keep": "trader"}, "no column trader"),
        ({"keep": "pv"}, "rename your column"),
    ],
)
def test_arguments_that_cannot_be_meant_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        fitted().price(TRADES.assign(pv=1.0), **given)


def test_scenarios_and_hedges_are_converted_but_the_hedging_trades_are_not():
    own, converted = (fitted().scenarios(TRADES, WIDER, **given) for given in ({}, IN_DOLLARS))
    for name in ("pv", "pnl"):
        np.testing.assert_allclose(converted[name], own[name] * np.tile(RATES, 2))
    own, converted = (fitted().hedge(TRADES, **given) for given in ({}, IN_DOLLARS))
    np.testing.assert_allclose(converted.hedges["cds_notional"], own.hedges["cds_notional"] * RATES)
    pd.testing.assert_frame_equal(converted.trades, own.trades)


def test_one_hedge_does_not_serve_two_currencies():
    fit = calibrate.fit("hazard", cds=stack(curve(), curve("B")), rate=0.03)
    trades = book({"currency": "USD"}, {"currency": "EUR"}, {"name": "B", "currency": "JPY"})
    hedges = fit.hedge(trades).hedges
    assert hedges["status"].tolist() == ["conflict", "ok"]
    assert hedges["currency"][1] == "JPY"


def test_an_index_is_in_the_currency_of_its_names():
    fit = twelve_types.fit_to("hazard", twelve_types.CDS.assign(currency="EUR"))
    index = twelve_types.ON_POOLS[:1]
    trades = stack(*(index.assign(id=k, currency=x) for k, x in enumerate(["", "EUR", "USD"])))
    found = fit.price(trades, constituents=twelve_types.CONSTITUENTS)
    assert found["status"].tolist() == ["ok", "ok", "conflict"]
    assert found["currency"][0] == "EUR"


def test_the_move_in_an_exchange_rate_is_a_cause_of_profit():
    own, found = fitted().explain(TRADES), assert_ok(fitted().explain(TRADES, **IN_DOLLARS))
    expected = (own["pv_end"] + own["cash"]) * RATES - own["pv_start"] * FIRST_RATES
    np.testing.assert_allclose(found["pnl"], expected)
    np.testing.assert_allclose(found["pnl"], found["pv_end"] - found["pv_start"] + found["cash"])
    np.testing.assert_allclose(found["pnl"], found[causes_in(found)].sum(axis=1))
    np.testing.assert_allclose(found["fx"], own["pv_start"] * (RATES - FIRST_RATES), atol=1e-9)
    np.testing.assert_allclose(found["credit"], own["credit"] * RATES)
    assert found["fx_rate_start"].tolist() == FIRST_RATES.tolist()
    for fx in (FX[1:], FX.drop(2)):  # without the euro on the first date, and on the last
        lacking = fitted().explain(TRADES, fx=fx, reporting_currency="USD")
        assert (lacking["status"] == "ok").tolist() == [True, False, False, True]
        assert lacking[figures_of(lacking)][1:3].isna().all(axis=None)


def test_kept_columns_come_back_as_they_were_given(tmp_path):
    trades = TRADES.assign(name=["ACME", "NOBODY", "BANK", "KAISHA"], sector="x")
    trades = trades.assign(**{"Cost Centre": ["007", "=1+1", "", "NA"], "limit": [1.5, 2, 3, 4]})
    keep = ["Cost Centre", "limit", "desk", "name"]
    found = fitted().scenarios(trades.set_axis([9, 9, 4, 1]), WIDER, keep=keep)
    pd.testing.assert_frame_equal(found[keep], stack(trades, trades)[keep], check_dtype=False)
    trades.to_csv(path := tmp_path / "trades.csv", index=False)
    found = fitted().price(path, keep=keep)
    assert found["Cost Centre"].tolist() == ["007", "=1+1", "", "NA"]
    assert found.attrs["notes"] == (f"{path}: these columns are not used: sector",)


def test_a_kept_column_is_a_used_one_however_the_file_is_read(tmp_path):
    trades = TRADES.rename(columns={"name": "Obligor", "tier": "Seniority"}).drop(columns="side")
    path = tmp_path / "trades.csv"
    path.write_text("Positions at the close\n\n" + trades.to_csv(index=False, sep=";"))
    source = calibrate.TableSource(
        path, column={"name": "Obligor"}, set={"side": "buy"}, strict=True
    )
    found = assert_ok(fitted().price(source, keep=["desk", "Seniority", "notional"]))
    assert found["desk"].tolist() == TRADES["desk"].tolist()
    assert found["Seniority"].tolist() == ["", "SNRFOR", "SUBLT2", ""]
    with pytest.raises(InputError, match="not used: desk; --strict"):
        fitted().price(source, keep="Seniority")


def test_one_default_strikes_every_tier_at_its_own_recovery():
    """Alone, the senior position on BANK would lose more than ACME's, and the two would not."""
    found = fitted().price(TRADES, **IN_DOLLARS)
    accrued, pv = values()["accrued"], values()["pv"]
    bank = 1.2 * (-1e7 * 0.6 + accrued[1] - pv[1] + 6e6 * 0.8 - accrued[2] - pv[2])
    by_curve, by_name = calibrate.totals(found), calibrate.totals(found, by="name")
    assert by_curve["name_jump_to_default"][1:3].tolist() == pytest.approx([bank, bank])
    assert by_name["jump_to_default"][1] == pytest.approx(bank)
    assert "default of ACME" in values_section(found, {}).worst[0]
    assert f"default of BANK: {-bank:,.0f} USD" in values_section(found[1:], {}).worst[0]


def test_no_tile_or_plot_adds_two_currencies():
    fit, pv = fitted(), values()["pv"]
    results = {"values": values(), "hedges": fit.hedge(TRADES).hedges}
    results |= {"scenario_values": fit.scenarios(TRADES, WIDER), "explain": fit.explain(TRADES)}
    for section in sections_of(results):
        titles = [tile.label for tile in section.tiles[1:]]
        titles += [panel.title for block in section.blocks for panel in block.panels]
        assert {title.rpartition(", ")[2] for title in titles} == {"USD", "EUR", "JPY"}
    tiles = {tile.label: tile.value for tile in sections_of(results)[0].tiles}
    assert tiles["Value, EUR"] == f"{pv[1] + pv[2]:,.0f}"
    ladder = plots.risk_ladder(values()).axes[0]
    assert sum(bar.get_height() for bar in ladder.patches) == pytest.approx(
        values()["cs01"][1:3].sum()
    )


def test_the_commands_sum_each_currency_or_convert(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, frame in {"trades": TRADES, "fx": FX, "wider": WIDER[:1]}.items():
        frame.to_csv(f"{name}.csv", index=False)
    fitted().save("fit.json")

    def printed(line):
        assert run(*line.split(), "trades.csv", "--fit", "fit.json") == 0
        return capsys.readouterr().out

    pv, converting = values()["pv"], "--fx fx.csv --reporting-currency USD --max-age 3"
    assert f"Total of ok trades in EUR: pv {pv[1] + pv[2]:,.2f}" in printed("price")
    assert f"in USD: pv {pv @ RATES:,.2f}" in printed(f"price {converting} --by desk --out a")
    sums = pd.read_csv("a/totals.csv").set_index("desk")["pv"]
    assert sums.to_dict() == pytest.approx((pv * RATES).groupby(TRADES["desk"]).sum().to_dict())
    pnl = fitted().scenarios(TRADES, WIDER[:1])["pnl"]
    assert f"{pnl[1] + pnl[2]:,.2f}" in printed("scenarios --scenarios wider.csv --keep desk")
    assert f"{pnl @ RATES:,.2f}" in printed(f"scenarios --scenarios wider.csv {converting}")
    pnl, converted = (fitted().explain(TRADES, **given)["pnl"] for given in ({}, IN_DOLLARS))
    assert f"{pnl[1] + pnl[2]:,.2f}" in printed("explain --keep desk")
    assert f"{converted.sum():,.2f}" in printed(f"explain {converting}")
    assert "reporting_currency" in printed(f"hedge {converting}")


def test_a_kept_column_is_not_called_unused_however_it_is_named_or_placed():
    own = {f"label {letter}": "x" for letter in "abcdefghijklmnopqrst"} | {"Desk, region": "x"}
    trades = TRADES.drop(columns="desk").assign(**own)
    strict = calibrate.TableSource(trades, strict=True)
    assert fitted().price(strict, keep=list(own)).attrs["notes"] == ()
    (note,) = fitted().price(trades, keep=list(own)[1:]).attrs["notes"]
    assert note == "trades table: these columns are not used: label a"
