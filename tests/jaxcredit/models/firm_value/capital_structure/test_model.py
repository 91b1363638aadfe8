import math
from dataclasses import replace

import jax
import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad

import jaxcredit as jc
from jaxcredit.instruments.bond import Bond
from jaxcredit.models.firm_value.capital_structure import CapitalStructure
from jaxcredit.models.firm_value.capital_structure_objective import (
    CapitalStructureQuotes,
    CapitalStructureWeights,
    capital_structure_residuals,
)

ENDS = np.array([0.6, 1.7, 3.3])
FIRM = CapitalStructure(
    period_ends=ENDS,
    equity_vols=np.array([0.35, 0.9, 0.45]),
    leverages=np.array([1.2, 4.0, 1.5]),
    share_price=30.0,
)
CONSTANT = replace(FIRM, equity_vols=np.full(3, 0.45), leverages=np.full(3, 1.5))
CREDITGRADES = jc.CreditGrades(share_price=30.0, debt_per_share=45.0, equity_vol=0.45)

default_probability = jax.jit(CapitalStructure.default_probability)
period_spreads = jax.jit(CapitalStructure.period_spreads)


def period_survival(firm, i, years):
    """Given survival to the period's start, from the definition, in mpmath."""
    rates = (firm.equity_vols / (1 + 0.5 * firm.leverages)) ** 2
    carried = (rates * np.diff(ENDS, prepend=0))[:i].sum() * firm.carry_variance
    d = (1 + 2 / mp.mpf(firm.leverages[i])) * mp.exp(firm.barrier_vol**2)

    def survival(u):
        a = mp.sqrt(firm.barrier_vol**2 + carried + rates[i] * mp.mpf(u))
        return mp.ncdf(mp.log(d) / a - a / 2) - d * mp.ncdf(-mp.log(d) / a - a / 2) if a else 1

    return survival(years) / survival(0)


def survival(firm, t):
    spent = np.clip(t - np.append(0, ENDS[:-1]), 0, [0.6, 1.1, np.inf])
    return mp.fprod(period_survival(firm, i, years) for i, years in enumerate(spent))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"carry_variance": False},
        {"leverages": np.full(3, 0.05), "equity_vols": np.full(3, 0.2)},
        {"equity_vols": np.array([0.3, 30.0, 0.02]), "leverages": np.array([1.0, 2.0, 0.5])},
    ],
    ids=["carried", "restarted", "very safe", "almost gone"],
)
def test_the_default_curve_keeps_its_digits(changes):
    firm, times = replace(FIRM, **changes), np.array([0.0, 0.3, 0.6, 1.0, 2.5, 10.0])
    with mp.workdps(60):
        expected = [float(1 - survival(firm, t)) for t in times]
        last_period = float(1 - period_survival(firm, 2, 1.6))
    np.testing.assert_allclose(default_probability(firm, times), expected, rtol=1e-10, atol=1e-40)
    periods = jax.jit(CapitalStructure.period_default_probabilities)(firm)
    np.testing.assert_allclose(periods[2], last_period, rtol=1e-7)


@pytest.mark.parametrize(("barrier_vol", "rate"), [(0.3, -0.02), (0.0, 0.0), (0.0, 0.08)])
def test_period_spreads_equal_their_integrals(barrier_vol, rate):
    firm = replace(FIRM, barrier_vol=barrier_vol, carry_variance=False)
    annuity = mp.quad(lambda u: mp.exp(-rate * u) * period_survival(firm, 1, u), [0, 0.1, 1.1])
    protection = 1 - mp.exp(-rate * 1.1) * period_survival(firm, 1, 1.1) - rate * annuity
    expected = float(0.6 * protection / annuity)
    assert period_spreads(firm, 0.4, rate)[1] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("shock", ["share_price", "assets", "volatility"])
def test_constant_parameters_are_creditgrades_before_and_after_a_shock(shock):
    cds = jc.CDS.standard("2026-06-15", "5Y")
    ours, theirs = (jc.price(cds, m.shocked(shock, 0.25), 0.03) for m in (CONSTANT, CREDITGRADES))
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_a_bond_is_integrated_across_the_kinks():
    years = 1826 / 365
    annuity = quad(lambda t: math.exp(-0.05 * t) * survival(FIRM, t), 0, years, points=ENDS)[0]
    kept = math.exp(-0.05 * years) * float(survival(FIRM, years))
    value = jc.price(Bond.zero("2026-06-15", "2031-06-15", payment_roll=None), FIRM, 0.05)
    assert value == pytest.approx(100 * (kept + 0.4 * (1 - kept - 0.05 * annuity)), abs=1e-8)


@pytest.mark.parametrize(("kind", "flag"), [("call", ql.Option.Call), ("put", ql.Option.Put)])
def test_options_are_black_scholes_on_the_accumulated_variance(kind, flag):
    deviation = math.sqrt(0.35**2 * 0.6 + 0.9**2 * 1.1 + 0.45**2 * 2.3)
    expected = ql.blackFormula(flag, 33.0, 30 * math.exp(0.08), deviation, math.exp(-0.12))
    option = jc.EuropeanOption(strike=33.0, expiry=4.0, kind=kind)
    value = jc.price(option, replace(FIRM, dividend_yield=0.01), 0.03)
    assert value == pytest.approx(expected, rel=1e-12)


def test_term_structures_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="one element for each period"):
        default_probability(replace(FIRM, leverages=np.ones(2)), 1.0)


def test_hazard_curves_become_quotes_for_each_period():
    curve = jc.HazardCurve(times=np.array([1.0, 1.7, 2.0]), hazards=np.array([0.01, 0.2, 0.05]))
    options = {"option_expiries": np.ones(1), "atm_vols": np.full(1, 0.4)}
    from_curves = jax.jit(CapitalStructureQuotes.from_curves)
    quotes = from_curves(ENDS, 0.03, bond_curve=curve, cds_curve=curve, **options)
    np.testing.assert_allclose(quotes.default_probabilities, -np.expm1([-0.006, -0.144, -0.08]))
    early = -math.expm1(-0.04 * 0.4) / 0.04
    late = math.exp(-0.04 * 0.4) * -math.expm1(-0.23 * 0.7) / 0.23
    middle = (0.01 * early + 0.2 * late) / (early + late)
    np.testing.assert_allclose(quotes.spreads, 0.6 * np.array([0.01, middle, 0.05]), rtol=1e-12)
    assert np.isnan(from_curves(ENDS, 0.03, cds_curve=curve, **options).default_probabilities).all()


def test_missing_quotes_and_padding_count_for_nothing_and_leave_no_nan():
    firm = replace(FIRM, period_ends=np.array([0.6, 1.7, 1.7]))
    quotes = CapitalStructureQuotes(
        default_probabilities=np.array([np.nan, 0.1, 0.1]),
        spreads=np.array([0.02, np.nan, 0.02]),
        option_expiries=np.array([0.5, np.nan]),
        atm_vols=np.array([0.3, np.nan]),
    )
    weights = CapitalStructureWeights(
        cds=np.array([0.0, 1.0, 1.0]), vol=4.0, anchor=1.0, smooth=0.0
    )

    def objective(*terms):
        firm, quotes, weights = terms
        parts = capital_structure_residuals(
            firm, quotes, 0.03, anchor_leverage=4.0, weights=weights
        )
        return parts.objective, parts.misfit

    both = jax.jit(jax.value_and_grad(objective, (0, 1, 2), has_aux=True))
    (total, misfit), gradients = both(firm, quotes, weights)
    expected = float(0.9 - period_survival(firm, 1, 1.1)) ** 2 + 4 * 0.05**2
    np.testing.assert_allclose([misfit, total], [expected, expected + math.log(0.3) ** 2], 1e-10)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradients))
