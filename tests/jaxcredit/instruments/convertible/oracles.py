"""Values by methods that share nothing with the library's."""

import numpy as np
from scipy.special import gamma, ndtr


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


def called_with_notice(prices, t, shares, *, days, coupon, vol, rate, hazard):
    """A bond with half-yearly coupons that is called at 100, and may convert into `shares`."""
    notice, risky = days / 365, rate + hazard
    wait = 0.5 - (t + 1e-9) % 0.5 + 1e-9
    paid = 50 * coupon * np.exp(-risky * wait) * (wait <= notice)
    cash = 100 + 100 * coupon * ((t + notice) % 0.5)
    recovery = -40 * hazard / risky * np.expm1(-risky * notice)
    option = black_scholes_call(shares * prices, cash, notice, risky, vol)
    return cash * np.exp(-risky * notice) + option + paid + recovery


def simulated_protection(spot, dates, cash, threshold, *, years, vol, rate, paths):
    """Value and standard error of 100 or one share at maturity, with the ratio kept by path."""
    random, prices, ratios, t = np.random.default_rng(0), np.full(paths, float(spot)), 1.0, 0.0
    unpaid = prices
    for date in [*dates, years]:
        shocks = vol * (date - t) ** 0.5 * random.standard_normal(paths)
        growth, t = np.exp((rate - vol**2 / 2) * (date - t) + shocks), date
        prices, unpaid = prices * growth, unpaid * growth
        if date < years:
            after = np.maximum(prices - cash, 1e-9)
            ratios, prices = ratios * np.maximum(prices - threshold, after) / after, after
    lost = np.exp(-rate * years) * (np.maximum(unpaid, 100) - np.maximum(ratios * prices, 100))
    whole = 100 * np.exp(-rate * years) + black_scholes_call(spot, 100, years, rate, vol)
    return whole - lost.mean(), lost.std() / paths**0.5


def simulated_heston_call(model, *, years, rate, paths):
    """As `simulated_feller_call`, under Heston with default, by Euler steps of half a day."""
    random, step, excess = np.random.default_rng(0), 1 / 504, []
    prices, variances = np.full(paths, model.share_price), np.full(paths, model.vol**2)
    factors, gained = np.ones(paths), np.zeros(paths)
    for count in range(1, 504 * years + 1):
        first, second = random.standard_normal((2, len(prices)))
        second = model.correlation * first + (1 - model.correlation**2) ** 0.5 * second
        variance = np.maximum(variances, 0)
        hazard, move = (
            model.hazard + model.intensity_variance_loading * variance,
            (variance * step) ** 0.5,
        )
        gained = gained + 40 * factors * hazard * step
        factors = factors * np.exp(-(rate + hazard) * step)
        prices = prices * np.exp((rate + hazard - variance / 2) * step + move * first)
        reversion = model.mean_reversion * (model.long_run_vol**2 - variance)
        variances = variances + reversion * step + model.vol_of_vol * move * second
        if count % 2 == 0:
            excess.append(gained[prices >= 130])
            prices, variances, factors, gained = (
                x[prices < 130] for x in (prices, variances, factors, gained)
            )
    excess = np.concatenate([*excess, gained + factors * np.maximum(100 - prices, 0)])
    return model.share_price + excess.mean(), excess.std() / paths**0.5


def simulated_tsallis_call(model, *, dilution, rate, paths):
    """Likewise for a firm's zero-coupon debt, called when its conversion value closes at 130."""
    random, q, power, years = np.random.default_rng(0), model.q, 1 - model.alpha, model.horizon
    constant = np.pi / (q - 1) * (gamma(1 / (q - 1) - 0.5) / gamma(1 / (q - 1))) ** 2
    spot, closes = 100 * model.assets / model.debt, np.arange(1, 252 * years + 1) / 252
    times = np.concatenate([closes[0] * np.geomspace(1e-4, 1, 30)[:-1], closes])
    levels, noise = np.zeros(paths), np.zeros(paths)  # ((assets / spot)^power - 1) / power
    for start, end in zip([0, *times[:-1]], times, strict=True):
        t, step, lift = (start + end) / 2, end - start, 1 + power * levels
        variance = ((2 - q) * (3 - q) * constant * t) ** ((q - 1) / (3 - q))
        variance = variance + (q - 1) * noise**2 / ((2 - q) * (3 - q) * t)
        move = (variance * step) ** 0.5 * random.standard_normal(len(noise))
        drift = rate * lift - model.alpha * model.asset_vol**2 * variance / (2 * lift)
        levels, noise = levels + drift * step + model.asset_vol * move, noise + move
        assets = spot * np.maximum(1 + power * levels, 0) ** (1 / power)
        running = (assets > 0) & (dilution * assets < 130)
        levels, noise, assets = levels[running], noise[running], assets[running]
    excess = np.exp(-rate * years) * np.maximum(np.minimum(assets, 100) - dilution * assets, 0)
    excess = np.pad(excess, (0, paths - len(excess)))
    return dilution * spot + excess.mean(), excess.std() / paths**0.5
