"""Values by methods that share nothing with the library's."""

import numpy as np
from scipy.special import ndtr


def explicit_grid(spot, vol, years, payoff, decide, *, rate, hazard, payout, recovered, node):
    """Explicit differences in log price, with a node on `node` and a step on every 0.05 years.

    `rate` and `hazard` are functions of time. `decide(t, prices, values)` follows each step.
    """
    width = 0.006
    logs = np.log(node) + width * np.arange(-750, 550)
    prices, per_year = np.exp(logs), 20 * int(np.ceil(1.5 * vol**2 / width**2 / 20))
    values = payoff(prices)
    for step in range(round(years * per_year) - 1, -1, -1):
        middle = (step + 0.5) / per_year
        r, h = rate(middle), hazard(middle)
        # Probabilities that give the price its exact mean.
        moves = vol**2 / width**2 / per_year
        growth = np.expm1((r + h - payout) / per_year)
        up = (growth - moves * np.expm1(-width)) / (2 * np.sinh(width))
        held = up * values[2:] + (1 - moves) * values[1:-1] + (moves - up) * values[:-2]
        held = np.exp(-(r + h) / per_year) * held + h / per_year * recovered
        ends = [
            held[k] + (held[k] - held[k + d]) * np.exp(-d * width) for k, d in ((0, 1), (-1, -1))
        ]
        values = decide(step / per_year, prices, np.concatenate([ends[:1], held, ends[1:]]))
    return np.interp(spot, prices, values)


def falls_on(t, dates):
    return bool(np.any(np.abs(t - np.asarray(dates)) < 1e-9))


def black_scholes_call(spot, strike, years, rate, vol):
    deviation = vol * np.sqrt(years)
    d1 = (np.log(spot / strike) + rate * years) / deviation + deviation / 2
    return spot * ndtr(d1) - strike * np.exp(-rate * years) * ndtr(d1 - deviation)


def uncalled(spot, t, *, years, coupon, vol, rate, hazard):
    """One share for 100 of face, half-yearly coupons, 40% recovery and no dividends."""
    risky, left = rate + hazard, years - t
    waits = left - np.arange(2 * years) / 2
    coupons = 50 * coupon * np.exp(-risky * waits[waits > 1e-9]).sum()
    recovery = -40 * hazard / risky * np.expm1(-risky * left)
    option = black_scholes_call(spot, 100 + 50 * coupon, left, risky, vol)
    return coupons + 100 * np.exp(-risky * left) + recovery + option


def simulated_soft_call(
    spot, closes, out_of, *, until, paths, start=0.0, counted=0, offer=None, **market
):
    """Value and standard error with a trigger of 130, counting each of 252 daily closes a year.

    A call takes from the holder the premium of the uncalled bond over `offer(prices, t)`, by
    default the shares, so only that is simulated. The share and that bond are martingales, and
    serve as control variates.
    """
    random, vol, years = np.random.default_rng(0), market["vol"], market["years"]
    risky = market["rate"] + market["hazard"]

    def moved(prices, t):
        shocks = random.standard_normal(len(prices))
        return prices * np.exp((risky - vol**2 / 2) * t + vol * t**0.5 * shocks)

    def stopped(prices, t, is_called):
        bond, factor = uncalled(prices, t, **market), np.exp(-risky * t)
        lost = is_called * (bond - (prices if offer is None else offer(prices, t)))
        option = black_scholes_call(prices, 100 + 50 * market["coupon"], years - t, risky, vol)
        return factor * np.stack([lost, prices, option], axis=1)

    prices, outcomes = moved(np.full(paths, float(spot)), start), []
    history = np.full(paths, 2**counted - 1, np.uint64)
    for day in range(1, min(round(252 * (until - start)), round(252 * (years - start)) - 1) + 1):
        prices, t = moved(prices, 1 / 252), start + day / 252
        history = (2 * history + (prices >= 130)) & np.uint64(2**out_of - 1)
        called = np.bitwise_count(history) >= closes
        outcomes.append(stopped(prices[called], t, True))
        prices, history = prices[~called], history[~called]
    outcomes = np.concatenate([*outcomes, stopped(prices, t, False)])
    controls = outcomes[:, 1:] - stopped(np.array([spot]), 0.0, False)[0, 1:]
    slopes = np.linalg.lstsq(controls - controls.mean(axis=0), outcomes[:, 0], rcond=None)[0]
    lost = outcomes[:, 0] - controls @ slopes
    return uncalled(spot, 0.0, **market) - lost.mean(), lost.std() / paths**0.5


def simulated_feller_call(model, *, years, rate, paths):
    """Value and standard error of a zero-coupon bond for one share, called at a close of 130.

    No dividend falls within its life, so the share is a martingale and only the excess over it is
    averaged. The time to default takes Euler steps.
    """
    random, day, growth = np.random.default_rng(0), 1 / 252, model.growth_rate
    lives, table = np.full(paths, model.time_to_default), np.linspace(0, 9, 900) ** 2
    levels, excess, vol = np.full(paths, float(model.dividend_level)), [], model.dividend_vol

    def shares(t):
        rates = growth / -np.expm1(-growth * (model.dividends.times - t))
        multiples = -np.expm1(-table[:, None] * rates) @ model.dividends.weights
        return levels * np.interp(lives, table, multiples)

    spot = shares(0.0)[0]
    for t in np.arange(1, 252 * years + 1) * day:
        first, second = random.standard_normal((2, len(lives)))
        lives = lives * (1 + growth * day) + np.sqrt(2 * lives * day) * first
        levels = levels * np.exp((rate - vol**2 / 2) * day + vol * day**0.5 * second)
        excess.append(np.full((lives <= 0).sum(), 40 * np.exp(-rate * t)))
        running = (lives > 0) & (shares(t) < 130)
        lives, levels = lives[running], levels[running]
    excess = np.concatenate([*excess, np.exp(-rate * years) * np.maximum(100 - shares(years), 0)])
    excess = np.pad(excess, (0, paths - len(excess)))
    return spot + excess.mean(), excess.std() / paths**0.5
