"""Fits that once ended in the wrong valley, and what a poor fit says of itself."""

import numpy as np
import pandas as pd
import pytest

import calibrate
from tests.calibrate.samples import curve, firm, stack, zero_rates
from tests.market_data import TIDY, needs_market_data


def credit_suisse(model, *dates):
    cds = pd.read_csv(TIDY / "cds_credit_suisse_2007-2023.csv")
    return calibrate.fit(model, cds=cds[cds["date"].isin(dates)], rate=0.03).parameters


@needs_market_data
def test_jdcev_fits_credit_suisse_as_well_as_a_wide_search():
    days = credit_suisse("jdcev", "2023-01-09", "2023-03-15", "2023-04-06")
    # The least of 16 searches from a Sobol sequence, in the same three parameters.
    np.testing.assert_allclose(days["rmse"], [14.387, 48.136, 11.576], atol=0.01)
    assert set(days["held"]) == {"intensity_variance_loading"}


@needs_market_data
def test_feller_finds_the_lower_of_credit_suisses_two_valleys():
    day = credit_suisse("feller", "2022-02-03").iloc[0]
    assert (day["rmse"], day["critical_time"]) == pytest.approx((19.6, 4.9), abs=0.05)


def test_a_fit_far_from_its_quotes_says_so():
    spreads = {"NEAR": [20, 150, 210, 240], "FAR": [900, 600, 450, 350], "TINY": [4, 4, 4, 4]}
    cds = stack(*(curve(name, np.array(x, float)) for name, x in spreads.items()))
    firms = stack(*(firm(name, equity_vol=0.45) for name in spreads))
    fit = calibrate.fit("creditgrades", cds=cds, firms=firms, rates=zero_rates())
    curves = fit.parameters.set_index("name")
    shares = {name: curves["rmse"][name] / np.hypot.reduce(x) * 2 for name, x in spreads.items()}
    assert curves["relative_error"].to_dict() == pytest.approx(shares)
    assert shares["TINY"] > 1 / 3  # but of less than 5 bp
    assert list(curves["message"].str.contains("far from its quotes")) == [False, True, False]
    miss = f"misses the cds by {curves['rmse']['FAR']:.0f} bp, or {shares['FAR']:.0%} of their size"
    assert curves["message"]["FAR"].endswith(miss)
