"""Cases 1 to 4 and the IBM example. The expected steps come from Nelder-Mead on the closed form."""

import jax
import numpy as np
import pytest

from jaxcredit.models.firm_value.capital_structure import CapitalStructure
from jaxcredit.models.firm_value.capital_structure_objective import (
    CapitalStructureQuotes,
    CapitalStructureWeights,
)
from jaxcredit.models.firm_value.capital_structure_step import capital_structure_step
from tests.jaxcredit.models.firm_value.capital_structure.fitting import fit

QUARTERS = np.arange(1, 21) / 4
FLAT, STEPS = np.full(20, 0.05), np.repeat([0.05, 0.02, 0.05, 0.08, 0.05], 4)
RAMP = np.where((QUARTERS > 2) & (QUARTERS <= 3), 0.02 + 0.06 * (QUARTERS - 2.125), STEPS)
HAZARDS = {1: (STEPS, STEPS), 2: (STEPS, FLAT), 3: (FLAT, STEPS), 4: (RAMP, RAMP)}  # bond, CDS

IBM_ENDS = np.array([177, 523, 561]) / 365
IBM = CapitalStructureQuotes(
    default_probabilities=np.array([0.00024, 0.00063, 0.0027]),
    spreads=np.array([11.6, 28.11, 22.17]) / 1e4,
    option_expiries=np.array([30 / 365, 0.25, 0.5, 1.0, 1.5]),
    atm_vols=np.array([0.1717, 0.1858, 0.2028, 0.2175, 0.2239]),
)


def step(probability, spread, period=0.25, rate=0.03, start=10.0):
    """Padded to one shape, so as to compile once."""
    names = ("default_probability", "spread", "period", "rate", "start_leverage")
    columns = np.broadcast_arrays(probability, spread, period, rate, start)
    result = capital_structure_step(
        **{n: np.resize(c, 20) for n, c in zip(names, columns, strict=True)}
    )
    return jax.tree.map(lambda values: np.array(values)[: len(columns[0])], result)


def marginals(case):
    bond, cds = HAZARDS[case]
    return -np.expm1(-bond / 4), 0.6 * cds


@pytest.mark.parametrize(
    ("case", "quarters", "expected", "roots"),
    [
        (1, [0, 4, 12], [(0.856, 3.148), (0.748, 3.021), (0.928, 3.217)], []),
        (2, [0, 4, 12], [(0.856, 3.148), (0.796, 3.082), (0.619, 5.858)], [12, 13, 14, 15]),
        (3, [0, 4, 12], [(0.856, 3.148), (0.437, 6.219), (0.878, 3.170)], [4, 5, 6, 7]),
        (4, [4, 8, 11], [(0.748, 3.021), (0.782, 3.064), (0.912, 3.203)], []),
    ],
)
def test_the_literal_step_reproduces_the_cases(case, quarters, expected, roots):
    result = step(*marginals(case))
    assert result.minimum_found.all()
    found = np.column_stack([result.equity_vol, result.leverage])[quarters]
    np.testing.assert_allclose(found, expected, rtol=0, atol=5.1e-4)
    assert np.flatnonzero(result.root_found).tolist() == roots


def test_the_literal_step_reproduces_ibms_printed_volatilities():
    probabilities, spreads = [0.00228, 0.00069, 0.00084], np.array([11.60, 27.42, 24.98]) / 1e4
    result = step(probabilities, spreads, np.diff(IBM_ENDS, prepend=0), 0.015)
    np.testing.assert_allclose(result.leverage, [5.33, 3.00, 4.70], atol=5e-3)
    firm = CapitalStructure(
        period_ends=IBM_ENDS, equity_vols=result.equity_vol, leverages=result.leverage
    )
    printed = [0.1858, 0.1858, 0.1936, 0.2715, 0.2977]
    np.testing.assert_allclose(jax.jit(firm.atm_vol)(IBM.option_expiries), printed, atol=2e-3)


def test_the_literal_step_says_when_it_finds_nothing():
    # A start below the ridge, rates that (2.5) cannot take, no default risk, a missing quote.
    probability = [0.0124, 0.0124, 0.0124, 0.0, 0.0124]
    spread, rate = [0.012, 0.03, 0.03, 0.03, np.nan], [0.03, 0.0, -0.01, 0.03, 0.03]
    result = step(probability, spread, rate=rate, start=[1.0, 10, 10, 10, 10])
    assert not (result.minimum_found | result.root_found).any()
    assert np.isfinite(result[:4]).all()


def test_the_literal_step_refuses_to_be_differentiated():
    def leverage(spread):
        terms = {"default_probability": 0.01, "period": 0.25, "rate": 0.03}
        return capital_structure_step(spread=spread, **terms).leverage

    with pytest.raises(NotImplementedError, match="ill-posed"):
        jax.grad(leverage)(0.03)


@pytest.mark.parametrize("case", HAZARDS)
def test_the_recommended_fit_of_each_case_has_one_minimum_that_meets_the_cds(case):
    probabilities, spreads = marginals(case)
    quotes = CapitalStructureQuotes(
        default_probabilities=probabilities,
        spreads=spreads,
        option_expiries=np.zeros(0),
        atm_vols=np.zeros(0),
    )
    leverages = []
    for vol, leverage in [(0.8, 3.0), (0.5, 1.0)]:
        start = CapitalStructure(
            period_ends=QUARTERS, equity_vols=np.full(20, vol), leverages=np.full(20, leverage)
        )
        model, residuals = fit(start, quotes, 0.03, 2.0, CapitalStructureWeights())
        assert np.abs(residuals.cds).max() / 10 < 0.5e-4
        leverages.append(model.leverages)
    np.testing.assert_allclose(*leverages, rtol=1e-4)


@pytest.mark.parametrize("leverage", [0.25, 3.0, 12.0])
def test_ibm_is_fitted_far_closer_than_the_papers_8_66e_3(leverage):
    start = CapitalStructure(
        period_ends=IBM_ENDS,
        equity_vols=np.full(3, 0.2),
        leverages=np.full(3, leverage),
        barrier_vol=0.1,
    )
    model, residuals = fit(start, IBM, 0.015, 3.0, CapitalStructureWeights())
    assert 4.227e-4 < residuals.misfit <= 4.5e-4  # the options alone leave the first
    np.testing.assert_allclose(model.equity_vols, [0.186, 0.243, 0.217], atol=5e-4)
    np.testing.assert_allclose(model.leverages, [5.17, 4.68, 4.22], atol=5e-3)
