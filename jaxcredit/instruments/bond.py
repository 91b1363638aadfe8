"""Fixed-rate and zero-coupon bonds that can default."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple, Self, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.cds.default_leg import integrate_pieces, model_cuts
from jaxcredit.market.bond_dates import BondDayCount, bond_coupons
from jaxcredit.market.dates import Dates, Roll, add_business_days, adjust, as_dates, year_fraction
from jaxcredit.market.discount import Discount, discount_factor, integrated_rate, rate_nodes
from jaxcredit.models.base import CreditModel, default_probability_if_alive
from jaxcredit.models.hazard import HazardCurve
from jaxcredit.numerics.limits import MAX_NODES, check_count
from jaxcredit.numerics.roots import find_root
from jaxcredit.numerics.types import Real, Solution

RecoveryOf: TypeAlias = Literal["face", "treasury", "market"]
Compounding: TypeAlias = Literal["continuous", "periodic"]

PAR = 100.0  # prices are quoted on this much face

# 5, 10, 20 and 30 years of semi-annual coupons and a little more, so that books share shapes.
_SCHEDULE_SIZES = (12, 24, 44, 64)
# Where a smooth default curve is cut, as fractions of the bond's life; it bends most early on.
_SMOOTH_CUTS = (np.arange(1, 20) / 20) ** 2
# Yields and spreads are sought in asinh(continuous rate): up to 11,000 a year in either sign.
_LARGEST = 10.0


class BondValuation(NamedTuple):
    """Every part of a bond's price. Quotes are per 100 of face, for the settlement date."""

    pv: jax.Array  # to the holder on the valuation date, in the unit of the notional
    dirty_price: jax.Array  # what a buyer pays
    clean_price: jax.Array  # the dirty price less the accrued coupon
    accrued: jax.Array  # the running coupon's part up to settlement
    jump_to_default: jax.Array  # what default now would leave the holder, less `pv`


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Bond(Instrument):
    """Bullet bonds with fixed coupons. Build them with `Bond.fixed` or `Bond.zero`.

    The first three fields have one payment after another on their last axis, padded with empty
    payments at maturity. Any other axes run over bonds. One model values them all, each result
    having one element for each; `jax.vmap` pairs every bond with a model of its own.
    """

    payment_times: Real  # years from the valuation date
    accruals: Real  # length of each coupon period, in years by the bond's day count
    yield_times: Real  # from settlement to each unadjusted date, by the bond's day count
    accrued_fraction: Real  # from the start of the running period to settlement, likewise
    settlement: Real  # years from the valuation date
    frequency: Real  # coupons a year
    coupon: Real  # per year
    recovery: Real = 0.4  # a fraction of what `recovery_of` names
    notional: Real = PAR  # face held; negative for a short position
    recovery_of: RecoveryOf = field(default="face", metadata={"static": True})

    @classmethod
    def fixed(
        cls,
        valuation_date: Dates,
        maturity: Dates,
        *,
        coupon: Real,
        frequency: int | Sequence[int] | np.ndarray = 2,
        day_count: BondDayCount | Sequence[BondDayCount] | np.ndarray = "30/360",
        settlement_days: int | Sequence[int] | np.ndarray = 0,
        recovery: Real = 0.4,
        recovery_of: RecoveryOf = "face",
        notional: Real = PAR,
        issue_date: Dates | None = None,
        first_coupon_date: Dates | None = None,
        end_of_month: bool | np.ndarray = True,
        payment_roll: Roll | None = "following",
        holidays: Dates = (),
        payments: int | None = None,
    ) -> Self:
        """The bonds as seen on `valuation_date`. Arrays of terms broadcast, giving many bonds.

        Args:
            coupon: a decimal (0.05 is 5%). Coupon dates run back from maturity, and a coupon due
                on or before settlement is the seller's. A bond that has matured is worth zero.
            settlement_days: business days to settlement, which is never before `issue_date`.
            recovery_of: `"face"` pays `recovery` of face at default, and no accrued coupon.
                `"treasury"` pays that fraction of every remaining payment, when it is due.
                `"market"` pays that fraction of the value just before default.
            issue_date: where an irregular first period begins. It ends on the next coupon date,
                or on `first_coupon_date` if that is given.
            end_of_month: whether a bond that matures on a month's last day pays on last days.
            payment_roll: how payments move off weekends and `holidays`; None leaves them.
            payments: length of the padded schedule; by default the least of 12, 24, 44, 64 and the
                multiples of 128 that holds the longest.
        """
        _check_recovery_of(recovery_of)
        terms = (
            as_dates(valuation_date),
            as_dates(maturity),
            np.asarray(frequency),
            np.asarray(day_count, str),
            as_dates("NaT" if issue_date is None else issue_date),
            as_dates("NaT" if first_coupon_date is None else first_coupon_date),
            np.asarray(end_of_month, bool),
            np.asarray(settlement_days),
        )
        numbers = {"coupon": coupon, "recovery": recovery, "notional": notional}
        shape = np.broadcast_shapes(*map(np.shape, (*terms, *numbers.values())))
        today, last, per_year, basis, issue, first, month_end, lag = (
            np.broadcast_to(term, shape).ravel() for term in terms
        )
        settles = np.fmax(_settlement_dates(today, lag, holidays), issue)
        due = bond_coupons(settles, last, per_year, basis, issue, first, month_end)

        longest = int(due.counts.max(initial=1))
        size = schedule_size(longest) if payments is None else payments
        check_count("payments", size, MAX_NODES)
        if size < longest:
            raise ValueError(f"payments={size} cannot hold a schedule of {longest}")
        real = np.arange(size) < due.counts[:, None]
        paid = due.ends if payment_roll is None else adjust(due.ends, payment_roll, holidays)
        times, accruals = np.zeros(real.shape), np.zeros(real.shape)
        times[real] = year_fraction(np.repeat(today, due.counts), paid)
        accruals[real] = due.accruals
        yield_times = accruals.cumsum(axis=1) - due.accrued[:, None]
        return cls(
            payment_times=np.maximum.accumulate(times, axis=1).reshape(*shape, size),
            accruals=accruals.reshape(*shape, size),
            yield_times=yield_times.reshape(*shape, size),
            accrued_fraction=due.accrued.reshape(shape),
            settlement=year_fraction(today, settles).reshape(shape),
            frequency=per_year.astype(float).reshape(shape),
            recovery_of=recovery_of,
            **{name: _spread_over(value, shape) for name, value in numbers.items()},
        )

    @classmethod
    def zero(cls, valuation_date: Dates, maturity: Dates, **terms: Any) -> Self:
        """Zero-coupon bonds; `terms` are those of `fixed`. `frequency` compounds their yield."""
        return cls.fixed(valuation_date, maturity, coupon=0.0, **terms)

    @property
    def maturity(self) -> jax.Array:
        """Years from the valuation date to the last payment; zero once that has been made."""
        return jnp.asarray(self.payment_times)[..., -1]

    @property
    def outstanding(self) -> jax.Array:
        """Whether anything is left to pay after settlement."""
        return self.maturity > 0

    @property
    def accrued(self) -> jax.Array:
        """Coupon accrued at settlement, per 100 of face: the dirty price less the clean."""
        return jnp.asarray(PAR * self.coupon * self.accrued_fraction)

    @property
    def cash_flows(self) -> jax.Array:
        """What is promised at each of `payment_times`, per unit of face."""
        size = jnp.shape(self.accruals)[-1]
        principal = (np.arange(size) == size - 1) & self.outstanding[..., None]
        return _per_payment(self.coupon) * self.accruals + principal

    def value(self, model: CreditModel, discount: Discount) -> jax.Array:
        """Present value of the payments after settlement and of the recovery."""
        return self._unit_value(model, discount, None) * self.notional

    def valuation(self, model: CreditModel, discount: Discount) -> BondValuation:
        """Value, dirty and clean prices, accrued and jump to default together."""
        return _valuation(self, model, discount)

    def value_on_default(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The recovery of the claim that `recovery_of` names."""
        valuation = self.valuation(model, discount)
        return valuation.pv + valuation.jump_to_default

    def clean_price(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The price as quoted, per 100 of face."""
        return self.valuation(model, discount).clean_price

    def dirty_price(self, model: CreditModel, discount: Discount) -> jax.Array:
        """What a buyer pays at settlement, per 100 of face."""
        return self.valuation(model, discount).dirty_price

    def yield_to_maturity(self, clean_price: Real) -> Solution[jax.Array]:
        """The promised yield at a price per 100 of face, compounded `frequency` times a year."""
        return _yield_to_maturity(self, clean_price)

    def clean_price_at_yield(self, yield_to_maturity: Real) -> jax.Array:
        """The inverse of `yield_to_maturity`, per 100 of face."""
        rate = self.frequency * jnp.log1p(yield_to_maturity / self.frequency)
        factors = jnp.exp(-_per_payment(rate) * self.yield_times)
        return PAR * (self.cash_flows * factors).sum(axis=-1) - self.accrued

    def z_spread(
        self, clean_price: Real, discount: Discount, *, compounding: Compounding = "continuous"
    ) -> Solution[jax.Array]:
        """What must be added to every zero rate from settlement to give the price, per year.

        Time is ACT/365F. `"periodic"` adds it to rates compounded `frequency` times a year.
        """
        if compounding not in get_args(Compounding):
            raise ValueError(f"compounding {compounding!r} is neither 'continuous' nor 'periodic'")
        return _z_spread(self, clean_price, discount, compounding)

    def aged(self, years: Real) -> Self:
        """Every payment draws nearer."""
        step = jnp.where(self.outstanding, years, 0.0)
        return replace(self, payment_times=self.payment_times - _per_payment(step))

    def discounting_slope(self, model: CreditModel, discount: Discount) -> jax.Array:
        """Change in value per unit of spread on the discounting, default's law held fixed."""
        at, along = (jnp.zeros(()),), (jnp.ones(()),)
        _, slope = jax.jvp(lambda z: self._unit_value(model, discount, z), at, along)
        return self.notional * slope

    def _unit_value(self, model: CreditModel, discount: Discount, spread: Real | None) -> jax.Array:
        _check_recovery_of(self.recovery_of)

        def exponents(t: jax.Array) -> jax.Array:
            return integrated_rate(discount, t) + (0.0 if spread is None else spread * t)

        times, recovery = jnp.asarray(self.payment_times), _per_payment(self.recovery)
        if self.recovery_of == "treasury":
            lost = (1 - recovery) * default_probability_if_alive(model, times, discount)
            return (self.cash_flows * jnp.exp(-exponents(times)) * (1 - lost)).sum(axis=-1)

        loss = 1 - recovery if self.recovery_of == "market" else 1.0
        hazards = _cumulative_hazard(model, times, discount)
        promised = (self.cash_flows * jnp.exp(-exponents(times) - loss * hazards)).sum(axis=-1)
        if self.recovery_of == "market":
            return promised
        grid = _recovery_grid(model, discount, self.maturity)
        protection = integrate_pieces(model, discount, grid, exponents(grid)).protection
        return promised + self.recovery * protection.sum(axis=0)


def schedule_size(payments: int) -> int:
    """The padded length of a schedule that must hold `payments`."""
    return next((size for size in _SCHEDULE_SIZES if size >= payments), -(-payments // 128) * 128)


def _cumulative_hazard(model: CreditModel, times: jax.Array, discount: Discount) -> jax.Array:
    if isinstance(model, HazardCurve):
        return model.cumulative_hazard(times)
    defaulted = default_probability_if_alive(model, times, discount)
    certain = defaulted >= 1
    # Large but finite, so that full recovery of market value still cancels it.
    return jnp.where(certain, 1e30, -jnp.log1p(-jnp.where(certain, 0.0, defaulted)))


def _recovery_grid(model: CreditModel, discount: Discount, maturity: jax.Array) -> jax.Array:
    """Times on a new first axis, from zero to each maturity; later cuts collapse onto it."""
    cuts = jnp.concatenate([jnp.zeros(1), rate_nodes(discount), model_cuts(model)])
    on_first_axis = (-1,) + (1,) * maturity.ndim
    if isinstance(model, HazardCurve):
        cuts = jnp.sort(cuts).reshape(on_first_axis)
    else:
        shared = jnp.broadcast_to(cuts.reshape(on_first_axis), (len(cuts), *maturity.shape))
        own = _SMOOTH_CUTS.reshape(on_first_axis) * maturity
        cuts = jnp.sort(jnp.concatenate([shared, own]), axis=0)
    return jnp.concatenate([jnp.where(cuts < maturity, cuts, maturity), maturity[None]])


@jax.jit
def _valuation(bond: Bond, model: CreditModel, discount: Discount) -> BondValuation:
    unit = bond._unit_value(model, discount, None)
    dirty = PAR * unit / discount_factor(discount, bond.settlement)
    claim = {
        "face": bond.outstanding,
        "treasury": (bond.cash_flows * discount_factor(discount, bond.payment_times)).sum(axis=-1),
        "market": unit,
    }[bond.recovery_of]
    return BondValuation(
        pv=unit * bond.notional,
        dirty_price=dirty,
        clean_price=dirty - bond.accrued,
        accrued=bond.accrued,
        jump_to_default=(claim * bond.recovery - unit) * bond.notional,
    )


@jax.jit
def _yield_to_maturity(bond: Bond, clean_price: Real) -> Solution[jax.Array]:
    rate, converged = _matching_rate(
        bond, clean_price, bond.yield_times, lambda rate: rate * bond.yield_times
    )
    # A yield too large for a float is no answer.
    per_period = rate / bond.frequency
    converged &= per_period < jnp.log(jnp.finfo(rate.dtype).max) / 2
    return Solution(jnp.expm1(jnp.where(converged, per_period, 0.0)) * bond.frequency, converged)


@partial(jax.jit, static_argnames="compounding")
def _z_spread(
    bond: Bond, clean_price: Real, discount: Discount, compounding: Compounding
) -> Solution[jax.Array]:
    settlement = _per_payment(bond.settlement)
    years = bond.payment_times - settlement
    riskless = integrated_rate(discount, bond.payment_times) - integrated_rate(discount, settlement)
    if compounding == "continuous":
        return _matching_rate(bond, clean_price, years, lambda spread: riskless + spread * years)

    frequency = _per_payment(bond.frequency)
    periods = frequency * years
    growth = jnp.exp(riskless / jnp.where(periods > 0, periods, 1.0))

    def exponents(spread: jax.Array) -> jax.Array:
        return periods * jnp.log(jnp.maximum(growth + spread / frequency, 1e-12))

    return _matching_rate(bond, clean_price, years, exponents)


def _matching_rate(
    bond: Bond, clean_price: Real, years: Real, exponents: Callable[[jax.Array], jax.Array]
) -> Solution[jax.Array]:
    """The rate at which the payments, each discounted by its exponent, sum to the dirty price."""
    dirty = (clean_price + bond.accrued) / PAR
    possible = (
        bond.outstanding & (dirty > 0) & (dirty < jnp.inf) & (jnp.asarray(years)[..., -1] > 0)
    )
    log_dirty = jnp.log(jnp.where(possible, dirty, 1.0))
    flows = jnp.where(possible[..., None], bond.cash_flows, 1.0)

    def log_error(scaled: jax.Array) -> jax.Array:
        # In logs the error is almost linear in the rate, and nothing overflows.
        logs = jnp.where(flows == 0, -jnp.inf, -exponents(jnp.sinh(scaled)[..., None]))
        largest = jax.lax.stop_gradient(logs.max(axis=-1))
        total = (flows * jnp.exp(logs - largest[..., None])).sum(axis=-1)
        return jnp.where(possible, log_dirty - largest - jnp.log(total), scaled)

    scaled = find_root(log_error, 0.0, -_LARGEST, _LARGEST)
    tolerance = jnp.finfo(scaled.dtype).eps ** 0.75
    return Solution(jnp.sinh(scaled), possible & (jnp.abs(log_error(scaled)) < tolerance))


def _settlement_dates(today: np.ndarray, lag: np.ndarray, holidays: Dates) -> np.ndarray:
    wrong = ~(lag >= 0) | (lag != np.floor(lag))
    if wrong.any():
        raise ValueError(f"settlement_days must be whole and not negative, not {lag[wrong][0]}")
    return add_business_days(today, lag.astype(int), holidays)


def _check_recovery_of(recovery_of: str) -> None:
    if recovery_of not in get_args(RecoveryOf):
        raise ValueError(f"recovery_of {recovery_of!r} is not one of face, treasury and market")


def _per_payment(value: Real) -> jax.Array:
    return jnp.asarray(value, float)[..., None]


def _spread_over(value: Real, shape: tuple[int, ...]) -> Real:
    """One value for each bond, so that `vmap` can run over every field. It may be traced."""
    if isinstance(value, jax.Array):
        return jnp.broadcast_to(value.astype(float), shape)
    return np.broadcast_to(value, shape).astype(float)
