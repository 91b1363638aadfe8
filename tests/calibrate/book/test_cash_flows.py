"""Each trade's cash flows, which add up to its value."""

import numpy as np
import pandas as pd
import pytest

from tests.calibrate.book.books import RATE, trades
from tests.calibrate.book.test_cds_terms import DEFAULT, PAYOUT, bought, fitted
from tests.calibrate.samples import TODAY, stack
from tests.command_line import run

BOOK = stack(
    bought(
        {"maturity": "2027-03-20"},
        {"effective_date": "2027-02-03", "maturity": "2028-06-20", "frequency": 2, "factor": 0.5},
        DEFAULT | {"payout_date": "2026-07-15"},
        {"maturity": "2026-03-20"},
        {"name": "NOBODY"},
    ),
    trades("bond", "share", side="sell"),
    trades("cds", id="index", type="index", maturity="2027-03-20", side="buy"),
)


@pytest.fixture(scope="module")
def flows():
    return fitted().cash_flows(BOOK)


def listed(rows):
    days = rows["payment_date"].dt.strftime("%Y-%m-%d").fillna("")
    return list(zip(rows["kind"], days, strict=True))


def test_every_trade_has_rows_that_add_up_to_its_value(flows):
    sums = flows.groupby("id", sort=False)["pv"].sum(min_count=1)
    assert sums.index.tolist() == BOOK["id"].tolist()
    np.testing.assert_allclose(sums, fitted().price(BOOK)["pv"], atol=1e-6)
    dated = flows.dropna(subset="survival")
    years = (dated["payment_date"] - pd.Timestamp(TODAY)).dt.days / 365
    np.testing.assert_allclose(dated["discount_factor"], np.exp(-RATE * years))
    np.testing.assert_allclose(
        dated["pv"], dated[["amount", "survival", "discount_factor"]].prod(axis=1)
    )


@pytest.mark.parametrize("trade", [0, "index"])
def test_the_coupons_of_a_standard_contract(flows, trade):
    rows = flows[flows["id"] == trade]
    days = ["2026-06-22", "2026-09-21", "2026-12-21", "2027-03-22"]
    legs = [("accrual_on_default", ""), ("protection", "")]
    assert listed(rows) == [*(("coupon", day) for day in days), *legs]
    np.testing.assert_allclose(rows["amount"][:4], -1e5 * np.array([94, 91, 91, 90]) / 360)


def test_the_coupons_of_a_forward_start(flows):
    rows = flows[(flows["id"] == 1) & (flows["kind"] == "coupon")]
    starts = ["2027-02-03", "2027-06-21", "2027-12-20"]
    assert rows["accrual_start"].astype(str).tolist() == starts
    np.testing.assert_allclose(rows["amount"], -5e4 * np.array([138, 182, 184]) / 360)


def test_the_payments_of_a_bond_and_of_a_default(flows):
    bond = flows[flows["id"] == "bond"]
    assert listed(bond)[-3:] == [
        ("coupon", "2030-06-18"),
        ("principal", "2030-06-18"),
        ("recovery", ""),
    ]
    np.testing.assert_allclose(bond["amount"][:-1], [*[-150_000] * 9, -5e6])
    # The recovery is 40% of the value of one unit paid at default, as a CDS without coupon has it.
    swap = fitted().price(bought({"maturity": "2030-06-18", "coupon_bp": 0, "notional": 5e6}))
    assert bond["pv"].iloc[-1] == pytest.approx(-swap["pv"].item() * 0.4 / 0.6)
    payout = flows[flows["id"] == 2]
    assert listed(payout) == [("payout", "2026-07-15")]
    assert payout["amount"].item() == pytest.approx(PAYOUT)


def test_a_trade_without_cash_flows_says_why(flows):
    bare = flows[flows["kind"] == ""]
    assert bare["status"].tolist() == ["ok", "no_match", "unsupported"]
    causes = "nothing left to pay", "is not in the fit", "follows no schedule"
    assert all(cause in message for cause, message in zip(causes, bare["message"], strict=True))


def test_amounts_are_converted_and_own_columns_are_kept(flows):
    fx = pd.DataFrame({"date": [TODAY], "currency": "EUR", "rate": 1.25})
    book = BOOK.assign(currency="EUR", desk="flow")
    converted = fitted().cash_flows(book, fx=fx, reporting_currency="USD", keep="desk")
    assert (converted["desk"] == "flow").all()
    np.testing.assert_allclose(converted[["amount", "pv"]], 1.25 * flows[["amount", "pv"]])
    np.testing.assert_allclose(converted["accrual"], flows["accrual"])


def test_the_command_writes_the_same_table(flows, tmp_path):
    BOOK.to_csv(book := tmp_path / "book.csv", index=False)
    fitted().save(saved := tmp_path / "saved.json")
    assert run("cash-flows", book, "--fit", saved, "--out", tmp_path) == 1  # two trades fail
    np.testing.assert_allclose(pd.read_csv(tmp_path / "cash_flows.csv")["pv"], flows["pv"])
