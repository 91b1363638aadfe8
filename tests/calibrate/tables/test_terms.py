"""A term that changes the value and is not honoured fails its row."""

import jax
import numpy as np
import pandas as pd
import pytest

import calibrate
from calibrate.tables.bonds import read_bonds
from calibrate.tables.cds import read_cds
from calibrate.tables.reader import Reader
from calibrate.tables.terms import BOND_TERMS_NOT_HONOURED, refuse_terms
from jaxcredit import Bond

BOND = {"date": "2024-05-03", "name": "F", "coupon": 0.054, "maturity": "2027-05-08", "price": 99}
CDS = {"date": "2024-05-03", "name": "F", "tenor": "5Y", "spread_bp": 100}


def refused(columns, rows=None):
    terms = (*BOND_TERMS_NOT_HONOURED, "fixed_recovery")
    reader = Reader(pd.DataFrame({"coupon": 0.05} | columns), "bonds", ["coupon"], terms)
    rows = np.ones(len(reader.table), bool) if rows is None else np.array(rows)
    refuse_terms(reader, rows, terms, "a bond")
    return reader.table


@pytest.mark.parametrize(
    ("header", "neutral", "stated"),
    [
        ("callable", ["N", "no", False, 0, "0.0", "", None, "n/a"], ["Y", "yes", "TRUE", 1, "?"]),
        ("IS_PERPETUAL", [False], [True]),
        ("NXT_CALL_DT", [pd.NaT, "#N/A Field Not Applicable"], ["2027-01-15"]),
        ("Pool Factor", [1, "1.000", "1,0", "100%"], [0, 0.85]),
        ("CPN_TYP", ["FIXED", "Zero Coupon"], ["FLOATING", "VARIABLE", "STEP CPN", 0]),
        ("mty_typ", ["AT MATURITY", "NORMAL"], ["CALLABLE", "PUTABLE"]),
        ("margin_bp", [0, np.nan], [295, -10]),
        ("FLT_SPREAD", ["0 bp"], [295]),
        ("current_coupon", [0.05, np.nan], [0.083]),
        ("fixed_recovery", [np.nan], [0, 0.4]),
    ],
)
def test_only_a_stated_term_fails(header, neutral, stated):
    status = refused({header: neutral + stated}).status
    assert status.code.tolist() == ["ok"] * len(neutral) + ["unsupported"] * len(stated)


def test_the_message_names_the_cell_and_other_rows_are_spared():
    status = refused({"Putable": ["Y", "Y"]}, rows=[False, True]).status
    assert status.ok.tolist() == [True, False]
    assert "row 1, column Putable: 'Y' is a term that is not supported for a" in status.message[1]


def test_a_bond_quote_with_such_a_term_fails_alone_and_says_why():
    further = [
        {},
        {"next_call_date": "2025-01-15"},
        {"perpetual": 1, "maturity": None},
        {"conversion_ratio": 8},
    ]
    bonds = pd.DataFrame([BOND | terms | {"isin": k} for k, terms in enumerate(further)])
    fit = calibrate.fit("hazard", bonds=bonds, rate=0.03)
    assert fit.quotes["status"].tolist() == ["ok"] + ["unsupported"] * 3
    assert (fit.parameters["status"].tolist(), fit.notes) == (["ok"], ())
    assert len(calibrate.check(bonds.drop(index=2), "bonds").faults) == 2


def test_a_bond_quote_that_is_only_marked_callable_is_used_with_a_warning():
    quote = calibrate.fit("hazard", bonds=pd.DataFrame([BOND | {"callable": 1}]), rate=0.03).quotes
    assert quote["status"].item() == "ok"
    assert "read as make-whole" in quote["message"].item()


@pytest.mark.parametrize(
    ("maturity", "issue", "first_coupon", "is_odd"),
    [
        ("2027-05-08", "2024-02-08", "2024-11-08", True),  # long, and skips a coupon date
        ("2027-05-08", "2023-08-08", "2024-05-08", True),  # long, in its last part
        ("2027-05-08", "2023-11-08", "2024-11-08", True),  # two whole periods
        ("2027-05-08", "2024-02-08", None, True),  # short
        ("2027-05-08", "2024-05-20", None, True),  # not yet issued
        ("2027-05-08", "2023-11-08", "2024-05-08", False),  # regular
        ("2027-05-08", "2023-02-08", "2023-11-08", False),  # odd, but paid
        ("2027-05-06", "2024-02-08", "2024-05-06", False),  # paid before settlement
        ("2027-08-31", "2024-02-29", "2024-08-31", False),
        ("2027-02-28", "2024-02-29", "2024-08-31", False),
        ("2027-05-08", None, None, False),
    ],
)
def test_a_quote_has_the_first_period_that_its_dates_give(maturity, issue, first_coupon, is_odd):
    dates = {"issue_date": issue, "first_coupon_date": first_coupon}
    table = read_bonds(pd.DataFrame([BOND | dates | {"maturity": maturity, "settlement_days": 2}]))
    assert (table.status.code.tolist(), table.notes) == (["ok"], [])
    regular, actual, read = (
        jax.tree.leaves(
            Bond.fixed("2024-05-03", maturity, coupon=0.054, settlement_days=2, **given)
        )
        for given in ({}, dates, {name: table[name][0] for name in dates})
    )
    assert all(map(np.array_equal, read, actual))
    assert all(map(np.array_equal, regular, actual)) != is_odd


def test_a_zero_coupon_bond_has_no_odd_period():
    assert read_bonds(pd.DataFrame([BOND | {"coupon": 0, "issue_date": "2024-02-08"}])).status.ok[0]


@pytest.mark.parametrize(
    ("column", "standard", "other"),
    [
        ("effective_date", "2024-05-06", "2026-06-20"),
        ("fixed_recovery", None, 0.0),
        ("coupon_frequency", 4, 2),
        ("day_count", "ACT/360", "30/360"),
    ],
)
def test_a_cds_quote_must_be_for_the_standard_contract(column, standard, other):
    table = read_cds(pd.DataFrame(CDS | {column: [standard, other]}))
    assert (table.status.code.tolist(), table.notes) == (["ok", "unsupported"], [])


def test_a_subordinated_bond_is_compared_with_the_subordinated_curve():
    cds = pd.DataFrame(CDS | {"Seniority": ["SNRFOR", "SUBLT2"], "spread_bp": [100, 300]})
    bonds = pd.DataFrame(BOND | {"Seniority": ["SUBLT2", "SNRFOR"]})
    quotes = calibrate.fit("hazard", cds=cds, bonds=bonds, rate=0.03).quotes
    junior, senior = quotes.query("instrument == 'bond'").itertuples()
    assert (junior.status, junior.tier, senior.tier) == ("ok", "SUBLT2", "SNRFOR")
    # A spread that is 200 bp wider for nearly three years.
    assert senior.model - junior.model == pytest.approx(5.7, abs=0.3)
