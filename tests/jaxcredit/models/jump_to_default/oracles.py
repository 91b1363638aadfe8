"""JDCEV by Carr and Linetsky's closed forms, in mpmath and SciPy. `f` is a dict of fields."""

from decimal import MAX_EMAX, MIN_EMIN, Decimal, localcontext

import mpmath as mp
import numpy as np
from scipy.special import gammainc, gammaln, hyp1f1

DIGITS = 60
FIELDS = (
    "share_price",
    "vol_scale",
    "elasticity",
    "intensity_constant",
    "intensity_variance_loading",
    "diffusion_drift",
)


def reduced(f, t, number=mp.mpf, expm1=mp.expm1):
    x, a, beta, b, c, mu = (number(f[name]) for name in FIELDS)
    p, g = -beta, mu + b
    time = -expm1(-2 * p * g * t) / (2 * p * g) if g else t
    return x, p, b, mu, 1 / (2 * p), c / p, x ** (2 * p) / (2 * a * a * p * p * time)


@mp.workdps(DIGITS)
def moment(f, power, t):
    x, _, b, mu, shape, loading, z = reduced(f, t)
    e, top = (1 - power) * shape, shape + loading + 1
    kummer = mp.hyp1f1(e, top, -z, maxterms=10**5)
    return (
        x**power
        * mp.exp((power * (mu + b) - b) * t)
        * z**e
        * mp.gamma(top - e)
        / mp.gamma(top)
        * kummer
    )


@mp.workdps(DIGITS)
def default_probability(f, t):
    _, _, b, _, shape, loading, z = reduced(f, t)
    if loading == 0:
        return -mp.expm1(-b * t) + mp.exp(-b * t) * mp.gammainc(shape, z, regularized=True)
    return 1 - moment(f, 0, t)


def decimals(*numbers):
    """For the long sums, since `Decimal` is compiled and mpmath is not."""
    return [Decimal(mp.nstr(mp.mpf(x), DIGITS + 5)) for x in numbers]


def incomplete_gammas(first, count, k, upper):
    """Regularised, at shapes one apart, each as a sum of positive terms."""
    if upper:
        end = mp.gammainc(first, k, regularized=True)
    else:
        end = k / (first + count) * mp.hyp1f1(1, first + count + 1, k, maxterms=10**5)
    first, k, end, *steps = decimals(first, k, end, k**first * mp.exp(-k) / mp.gamma(first + 1))
    for j in range(1, count):
        steps.append(steps[-1] * k / (first + j))
    if upper:
        return np.cumsum([end, *steps[:-1]])
    return np.cumsum([steps[-1] * end, *steps[::-1]])[:0:-1]


@mp.workdps(DIGITS)
def option(f, strike, t, sign):
    """The undiscounted call, or the put without its default claim, as a Poisson sum."""
    x, p, b, mu, shape, loading, z = reduced(f, t)
    k = z * (strike * mp.exp(-(mu + b) * t) / x) ** (2 * p)
    likeliest = max(z, mp.sqrt(z * k))
    count = int(likeliest + 12 * mp.sqrt(likeliest) + 40)
    alive = z**shape * mp.gamma(loading + 1) / mp.gamma(shape + loading + 1)
    paid, share, total = strike * mp.exp(-b * t), x * mp.exp(mu * t), 0
    with localcontext(prec=DIGITS, Emin=MIN_EMIN, Emax=MAX_EMAX):
        tails = [incomplete_gammas(a + 1, count, k, sign > 0) for a in (loading, shape + loading)]
        poisson, alive, paid, share = decimals(mp.exp(-z), alive, paid, share)
        shape, loading, z = decimals(shape, loading, z)
        for j, (of_strike, of_share) in enumerate(zip(*tails, strict=True), 1):
            total += poisson * (share * of_share - paid * alive * of_strike)
            poisson, alive = poisson * z / j, alive * (loading + j) / (shape + loading + j)
    return sign * mp.mpf(str(total))


def quick_survival_and_put(f, strike, t):
    """Survival and the whole undiscounted put in floats, for integrating over a clock."""
    x, p, b, mu, shape, loading, z = reduced(f, t, float, np.expm1)
    order, k = shape + loading, z * (strike * np.exp(-(mu + b) * t) / x) ** (2 * p)
    j = np.arange(max(int(z - 9 * z**0.5), 0), z + 9 * z**0.5 + 20)
    poisson = np.exp(j * np.log(z) - z - gammaln(j + 1))
    alive = np.exp(shape * np.log(z) + gammaln(loading + 1 + j) - gammaln(order + 1 + j) - b * t)
    size = np.exp(shape * np.log(z) + gammaln(loading + 1) - gammaln(order + 1) - b * t)
    survival = size * hyp1f1(shape, order + 1, -z)
    below = strike * alive * gammainc(loading + 1 + j, k)
    put = poisson @ (below - x * np.exp(mu * t) * gammainc(order + 1 + j, k))
    return np.array([survival, put + strike * (1 - survival)])
