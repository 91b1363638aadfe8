"""A term that changes the value and is not honoured fails its row."""

import numpy as np
import pandas as pd
import pytest

from calibrate.tables.reader import Reader
from calibrate.tables.terms import BOND_TERMS_NOT_HONOURED, refuse_terms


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
