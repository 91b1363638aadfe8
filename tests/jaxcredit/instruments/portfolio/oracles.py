"""The Gaussian copula by brute force: every set of defaults, on every day, in NumPy."""

import itertools

import numpy as np
from scipy.special import ndtr, ndtri

import jaxcredit as jc

TODAY, MATURITY = np.datetime64("2026-08-21"), np.datetime64("2028-06-20")
DAYS = int((MATURITY - TODAY).astype(int))
RATES = jc.DiscountCurve(times=np.array([0.7, 9.0]), forward_rates=np.array([0.05, 0.03]))
NODE = int((np.datetime64("2027-06-20") - TODAY).astype(int)) / 365
HAZARDS = np.array(
    [[0.01, 0.02], [0.03, 0.02], [0.05, 0.09], [0.2, 0.1], [0.004, 0.01], [0.06, 0.06]]
)
STATES = np.array(list(itertools.product([0, 1], repeat=len(HAZARDS))))


def curves(hazards=HAZARDS):
    return jc.HazardCurve(times=np.tile([NODE, 5.0], (len(hazards), 1)), hazards=hazards)


def discount(days):
    t = np.asarray(days) / 365
    return np.exp(-0.05 * np.minimum(t, 0.7) - 0.03 * np.maximum(t - 0.7, 0))


def conditional(correlation, days, nodes=201):
    """Weights of the factor, and probabilities by day, node and name."""
    t = np.asarray(days, float)[:, None] / 365
    exponent = HAZARDS[:, 0] * np.minimum(t, NODE) + HAZARDS[:, 1] * np.maximum(t - NODE, 0)
    factor = np.linspace(-8, 8, nodes)
    weights = np.exp(-(factor**2) / 2)
    shifted = ndtri(-np.expm1(-exponent))[:, None] - np.sqrt(correlation) * factor[:, None]
    return weights / weights.sum(), ndtr(shifted / np.sqrt(1 - np.asarray(correlation)))


def of_states(probabilities):
    """The probability of each row of `STATES`, on the last axis."""
    found = np.ones((*probabilities.shape[:-1], 1))
    for name in reversed(range(probabilities.shape[-1])):
        p = probabilities[..., name, None]
        found = np.concatenate([found * (1 - p), found * p], axis=-1)
    return found


def daily_states(correlation):
    weights, probabilities = conditional(correlation, np.arange(DAYS + 1))
    return weights @ of_states(probabilities)


def daily_legs(lost, outstanding):
    """Protection and the dirty annuity by ISDA's rules, with defaults in the middle of each day."""
    middles = np.arange(DAYS) + 0.5
    annuity, retired = 0.0, -np.diff(outstanding) * discount(middles)
    for period in zip(*jc.cds_coupon_periods(TODAY, MATURITY), strict=True):
        start, end, payment = (int((date - TODAY).astype(int)) for date in period)
        annuity += (end - start) / 360 * outstanding[end - 1] * discount(payment)
        within = (middles > start - 1) & (middles < end - 1)
        annuity += retired[within] @ (middles[within] - start + 1.5) / 360
    return np.diff(lost) @ discount(middles), annuity


def tranche_value(states, weights, recoveries, defaulted, attachment, detachment, coupon):
    """The buyer's value per unit of the tranche, given `daily_states`."""
    gone = np.maximum(STATES, defaulted) * weights / weights.sum()
    lost, recovered = gone @ (1 - recoveries), gone @ recoveries
    width = detachment - attachment
    left = np.maximum(np.minimum(detachment, 1 - recovered) - np.maximum(attachment, lost), 0)
    legs = daily_legs(states @ np.clip(lost - attachment, 0, width), states @ left)
    return (legs[0] - coupon * legs[1]) / width


def nth_to_default_values(correlation, recoveries, coupon):
    """For each n. A name triggers it by defaulting in a step when n - 1 of the others have."""
    # At a high correlation the order of early defaults is settled within a day.
    days = np.union1d(np.arange(DAYS + 1), np.geomspace(1e-4, 60, 500))
    weights, at_ends = conditional(correlation, days, nodes=101)
    at_middles, count = conditional(correlation, (days[1:] + days[:-1]) / 2, nodes=101)[1], 6
    paid = np.zeros((len(days), count))
    for name in range(count):
        others = of_states(np.delete(at_middles, name, axis=-1))
        ranks = STATES[: 2 ** (count - 1)].sum(axis=1)[:, None] == np.arange(count)
        defaults = np.diff(at_ends[..., name], axis=0) * weights
        paid[1:] += (1 - recoveries[name]) * np.einsum("dz,dzs->ds", defaults, others) @ ranks
    lost, states = paid.cumsum(axis=0)[days % 1 == 0], weights @ of_states(at_ends[days % 1 == 0])
    legs = [daily_legs(lost[:, k], states @ (STATES.sum(axis=1) <= k)) for k in range(count)]
    return np.array(legs) @ [1, -coupon]
