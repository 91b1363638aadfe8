"""Bonds that can default: fixed, zero-coupon or floating, with calls and puts or without."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments import bond_yields
from jaxcredit.instruments.base import Instrument
from jaxcredit.instruments.bond_schedule import PAR as PAR
from jaxcredit.instruments.bond_schedule import (
    ExerciseDates,
    FloatingCoupons,
    Schedule,
    build_schedule,
    exercise_dates,
)
from jaxcredit.instruments.bond_schedule import schedule_size as schedule_size
from jaxcredit.instruments.bond_value import per_payment, unit_value
from jaxcredit.instruments.bond_yields import Compounding, YieldConvention
from jaxcredit.instruments.convertible.terms import HolderPut, IssuerCall, TermsError
from jaxcredit.instruments.stacking import filled, longest, padded
from jaxcredit.market.bond_dates import BondDayCount, coupon_terms
from jaxcredit.market.dates import DAYS_PER_YEAR, Date, Dates, Roll, year_fraction
from jaxcredit.market.discount import Discount, discount_factor, integrated_rate
from jaxcredit.models.base import CreditModel
from jaxcredit.numerics.checks import Condition, as_array, is_known, require
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real, Solution

RecoveryOf: TypeAlias = Literal["face", "treasury", "market"]

# The fields of `Bond` whose arrays have a last axis of dates.
SCHEDULES = ("payment_times", "accruals", "yield_times", "resets", "rights")

USUAL_RATE_REVERSION = 0.03
# Beyond these the grid in the rate no longer holds the states that matter.
MAX_RATE_VOL, MAX_RATE_REVERSION = 0.15, 2.0


class BondValuation(NamedTuple):
    """Every part of a bond's price. Quotes are per 100 of face, for the settlement date.

    Attributes:
        pv: To the holder on the valuation date, in the unit of the notional.
        dirty_price: What a buyer pays.
        clean_price: The dirty price less the accrued coupon.
        accrued: The running coupon's part up to settlement.
        jump_to_default: What default now would leave the holder, less `pv`, in the same unit.
    """

    pv: jax.Array
    dirty_price: jax.Array
    clean_price: jax.Array
    accrued: jax.Array
    jump_to_default: jax.Array


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Bond(Instrument):
    """Bonds, as built by `Bond.fixed`, `Bond.zero`, `Bond.floating` or `Bond.callable`.

    Schedules have one payment after another on their last axis, padded with empty payments at
    maturity. Any other axes run over bonds. One model values them all, each result having one
    element for each; `jax.vmap` pairs every bond with a model of its own.

    Attributes:
        payment_times: Years from the valuation date.
        accruals: The length of each coupon period, in years by the bond's day count.
        yield_times: Years from settlement to the end of each period, by the bond's day count.
        accrued_fraction: Years from the start of the running period to settlement, likewise.
        settlement: Years from the valuation date.
        frequency: Coupons a year.
        coupon: A decimal per year. For a floating-rate note, the current coupon.
        recovery: A fraction of what `recovery_of` names.
        notional: Face held; negative for a short position.
        recovery_of: `"face"`, `"treasury"` or `"market"`.
        resets: How the coupons of a floating-rate note are set.
        rights: The calls and puts of a callable or puttable bond.
        rate_vol: With `rights`, the volatility of the short rate: 0.01 is 100 bp a year.
        rate_reversion: With `rights`, the short rate's speed of reversion, per year.
        spread: Added to the discounting under every model, continuously compounded, as by
            `held_at`. It is positive for a bond that is cheap against the model.
    """

    payment_times: Real
    accruals: Real
    yield_times: Real
    accrued_fraction: Real
    settlement: Real
    frequency: Real
    coupon: Real
    recovery: Real = 0.4
    notional: Real = PAR
    recovery_of: RecoveryOf = field(default="face", metadata={"static": True})
    resets: FloatingCoupons | None = None
    rights: ExerciseDates | None = None
    rate_vol: Real | None = None
    rate_reversion: Real | None = None
    spread: Real | None = None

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
        """Fixed-rate bonds. Arrays of terms broadcast, giving many.

        Args:
            valuation_date: The date on which the bonds are seen.
            maturity: The date on which the face is repaid. A bond that has matured is worth zero.
            coupon: A decimal per year: 0.05 is 5%. Coupon dates run back from maturity, and a
                coupon due on or before settlement is the seller's.
            frequency: Coupons a year: 1, 2, 3, 4, 6 or 12.
            day_count: Of the coupons. Each is the rate times its period's fraction, so a 30/360
                period that begins or ends on the last day of February is not half a year. Under
                `"30/360 US"` that day starts a period as the 30th, and regular coupons are equal.
            settlement_days: Business days to settlement, which is never before `issue_date`.
            recovery: A fraction of what `recovery_of` names.
            recovery_of: `"face"` pays `recovery` of face at default, and no accrued coupon.
                `"treasury"` pays that fraction of every remaining payment, when it is due.
                `"market"` pays that fraction of the value just before default.
            notional: Face held; negative for a short position.
            issue_date: Where an irregular first period begins.
            first_coupon_date: Where that period ends; by default on the next coupon date.
            end_of_month: Whether a bond that matures on a month's last day pays on last days.
            payment_roll: How payments move off weekends and `holidays`; None leaves them.
            holidays: Days on which nothing is paid or settled, beside weekends.
            payments: The length of the padded schedule; by default the least of 12, 24, 44, 64 and
                the multiples of 128 that holds the longest.

        Returns:
            The bonds.

        Raises:
            ValueError: A term is impossible. The message names it and the bond's position.

        Example:
            >>> import jaxcredit as jc
            >>> bond = jc.Bond.fixed("2026-06-15", "2031-03-15", coupon=0.05)
            >>> round(float(bond.accrued), 6), round(float(bond.yield_to_maturity(103.0).value), 6)
            (1.25, 0.042935)
        """
        numbers = {"coupon": coupon, "recovery": recovery, "notional": notional}
        schedule = build_schedule(
            valuation_date,
            coupon_terms(
                maturity, frequency, day_count, issue_date, first_coupon_date, end_of_month
            ),
            tuple(numbers.values()),
            settlement_days=settlement_days,
            payment_roll=payment_roll,
            holidays=holidays,
            payments=payments,
        )
        return cls._on_schedule(schedule, recovery_of, numbers)

    @classmethod
    def zero(
        cls,
        valuation_date: Dates,
        maturity: Dates,
        *,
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
        """Zero-coupon bonds. Arrays of terms broadcast, giving many.

        Args:
            valuation_date: The date on which the bonds are seen.
            maturity: The date on which the face is repaid.
            frequency: How many times a year the yield compounds.
            day_count, settlement_days, recovery, recovery_of, notional: As for `fixed`.
            issue_date, first_coupon_date, end_of_month: As for `fixed`.
            payment_roll, holidays, payments: As for `fixed`.

        Returns:
            The bonds.
        """
        return cls.fixed(
            valuation_date,
            maturity,
            coupon=0.0,
            frequency=frequency,
            day_count=day_count,
            settlement_days=settlement_days,
            recovery=recovery,
            recovery_of=recovery_of,
            notional=notional,
            issue_date=issue_date,
            first_coupon_date=first_coupon_date,
            end_of_month=end_of_month,
            payment_roll=payment_roll,
            holidays=holidays,
            payments=payments,
        )

    @classmethod
    def floating(
        cls,
        valuation_date: Dates,
        maturity: Dates,
        *,
        margin: Real,
        current_coupon: Real | None = None,
        frequency: int | Sequence[int] | np.ndarray = 4,
        day_count: BondDayCount | Sequence[BondDayCount] | np.ndarray = "ACT/360",
        settlement_days: int | Sequence[int] | np.ndarray = 0,
        recovery: Real = 0.4,
        recovery_of: RecoveryOf = "face",
        notional: Real = PAR,
        issue_date: Dates | None = None,
        first_coupon_date: Dates | None = None,
        end_of_month: bool | np.ndarray = True,
        payment_roll: Roll | None = "modifiedfollowing",
        holidays: Dates = (),
        payments: int | None = None,
    ) -> Self:
        """Floating-rate notes, whose index is the discount curve's simple rate over each period.

        The accrual dates move with the payments.

        Args:
            margin: The quoted margin over the index, as a decimal: 0.0125 is 125 bp.
            current_coupon: The rate, margin included, of the period that runs on the valuation
                date. None or NaN will do if the buyer's first period starts on that date or later.
                `accrued`, `cash_flows` and the yields take every coupon to be this one.
            valuation_date, maturity, frequency, day_count, settlement_days: As for `fixed`.
            recovery, recovery_of, notional, issue_date, first_coupon_date: As for `fixed`.
            end_of_month, payment_roll, holidays, payments: As for `fixed`.

        Returns:
            The notes. Arrays of terms broadcast, giving many.

        Raises:
            ValueError: A term is impossible, or a period has begun and has no `current_coupon`.
        """
        coupon = as_array(np.nan if current_coupon is None else current_coupon)
        numbers = {"coupon": coupon, "recovery": recovery, "notional": notional}
        schedule = build_schedule(
            valuation_date,
            coupon_terms(
                maturity, frequency, day_count, issue_date, first_coupon_date, end_of_month
            ),
            (margin, *numbers.values()),
            settlement_days=settlement_days,
            payment_roll=payment_roll,
            holidays=holidays,
            payments=payments,
            rolls_accrual=True,
        )
        notes = cls._on_schedule(schedule, recovery_of, numbers)
        starts, ends = schedule.period_times()
        coupons: Any = notes.coupon
        is_given, has_begun = coupons == coupons, starts < 0
        cause = "current_coupon is missing, and the running period began {} days ago"
        days = np.rint(-starts[..., 0] * DAYS_PER_YEAR)
        require([Condition(is_given | ~has_begun[..., 0], cause, (days,))])
        is_set = has_begun | (is_given[..., None] & (starts == 0) & (ends > 0))
        margins = _spread_over(as_array(margin)[..., None], starts.shape)
        return replace(notes, resets=FloatingCoupons(starts, ends, margins, is_set.astype(float)))

    @classmethod
    def callable(
        cls,
        valuation_date: Date,
        maturity: Date,
        *,
        coupon: Real,
        rate_vol: Real,
        rate_reversion: Real = USUAL_RATE_REVERSION,
        calls: Sequence[IssuerCall] = (),
        puts: Sequence[HolderPut] = (),
        frequency: int = 2,
        day_count: BondDayCount = "30/360",
        settlement_days: int = 0,
        recovery: Real = 0.4,
        recovery_of: RecoveryOf = "face",
        notional: Real = PAR,
        issue_date: Date | None = None,
        first_coupon_date: Date | None = None,
        end_of_month: bool = True,
        payment_roll: Roll | None = "following",
        holidays: Dates = (),
        payments: int | None = None,
    ) -> Self:
        """One fixed-rate bond that the issuer may call, or the holder may put, or both.

        Rates follow Hull and White's model, fitted to the discount curve, and default is
        independent of them.

        Args:
            coupon: A decimal per year: 0.05 is 5%.
            rate_vol: The volatility of the short rate: 0.01 is 100 bp a year.
            rate_reversion: Its speed of reversion, per year.
            calls: Each on one date or over a period, at its price plus accrued and without
                notice. Rights on or before settlement have lapsed.
            puts: Each on one date, likewise.
            valuation_date, maturity, frequency, day_count, settlement_days: As for `fixed`.
            recovery, recovery_of, notional, issue_date, first_coupon_date: As for `fixed`.
            end_of_month, payment_roll, holidays, payments: As for `fixed`.

        Returns:
            The bond.

        Raises:
            ValueError: A term is impossible or contradicts another, or the bond has matured.
        """
        # Imported here, as a convertible is itself built on a bond.
        from jaxcredit.instruments.convertible.building import other_fields

        numbers = {"coupon": coupon, "recovery": recovery, "notional": notional}
        numbers |= {"rate_vol": rate_vol, "rate_reversion": rate_reversion}
        schedule = build_schedule(
            valuation_date,
            coupon_terms(
                maturity, frequency, day_count, issue_date, first_coupon_date, end_of_month
            ),
            tuple(numbers.values()),
            settlement_days=settlement_days,
            payment_roll=payment_roll,
            holidays=holidays,
            payments=payments,
        )
        if schedule.shape:
            raise ValueError("Bond.callable builds one bond, so no term may be an array")
        if not schedule.coupons.counts[0]:
            raise TermsError("maturity", f"{maturity} is not after settlement")
        _check_rate_model(rate_vol, rate_reversion)

        def years_to(date: Date) -> float:
            return float(year_fraction(valuation_date, date))

        clauses = other_fields(
            years_to(maturity), years_to, {"conversion_ratio": 0.0, "calls": calls, "puts": puts}
        )
        for call in calls if "notices" in clauses else ():
            if call.notice_days:
                raise TermsError("notice_days", "is honoured only for a convertible", call)
        called, put = clauses["calls"], clauses["puts"]
        rights = exercise_dates(
            schedule,
            np.column_stack([called.starts, called.ends, called.prices]),
            np.column_stack([put.times, put.times, put.prices]),
        )
        return replace(cls._on_schedule(schedule, recovery_of, numbers), rights=rights)

    @classmethod
    def _made_alike(cls, instruments: list[Self]) -> list[Self]:
        size = longest([bond.payment_times for bond in instruments])
        grid = longest([bond.rights.times for bond in instruments if bond.rights])
        spreads = filled([bond.spread for bond in instruments], 0.0)
        return [
            replace(
                bond,
                payment_times=padded(bond.payment_times, size),
                accruals=padded(bond.accruals, size, 0.0),
                yield_times=padded(bond.yield_times, size),
                resets=bond.resets and bond.resets.padded(size),
                rights=bond.rights and bond.rights.padded(grid),
                spread=spread,
            )
            for bond, spread in zip(instruments, spreads, strict=True)
        ]

    @classmethod
    def _on_schedule(
        cls, schedule: Schedule, recovery_of: RecoveryOf, numbers: dict[str, Any]
    ) -> Self:
        _check_choice("recovery_of", recovery_of, RecoveryOf)
        fields: dict[str, Any] = schedule.bond_fields()
        fields |= {name: _spread_over(value, schedule.shape) for name, value in numbers.items()}
        return cls(recovery_of=recovery_of, **fields)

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
        """What is promised at each of `payment_times`, per unit of face, if `coupon` is paid."""
        return per_payment(self.coupon) * self.accruals + self._principal()

    def coupon_rates(self, discount: Discount) -> jax.Array:
        """The rate of each coupon, per year. One that is yet to be set follows `discount`.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            A decimal for each of `payment_times`.
        """
        if self.resets is None:
            return per_payment(self.coupon) * jnp.ones_like(self.accruals)
        starts, ends, margins, is_set = self.resets
        earned = jnp.expm1(integrated_rate(discount, ends) - integrated_rate(discount, starts))
        index = earned / jnp.where(self.accruals > 0, self.accruals, 1.0)
        return jnp.where(is_set > 0, per_payment(self.coupon), index + margins)

    def projected_cash_flows(self, discount: Discount) -> jax.Array:
        """`cash_flows` at the `coupon_rates`.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            What is promised at each of `payment_times`, per unit of face.
        """
        return self.coupon_rates(discount) * self.accruals + self._principal()

    def projected_accrued(self, discount: Discount) -> jax.Array:
        """`accrued` at the `coupon_rates`. It differs only if a note resets before settlement.

        Args:
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The accrued coupon, per 100 of face.
        """
        return PAR * self.coupon_rates(discount)[..., 0] * self.accrued_fraction

    def value(self, model: CreditModel, discount: Discount) -> jax.Array:
        """Present value of the payments after settlement and of the recovery."""
        return self._unit_value(model, discount, None) * self.notional

    def valuation(self, model: CreditModel, discount: Discount) -> BondValuation:
        """Value, dirty and clean prices, accrued and jump to default together.

        Args:
            model: The issuer's credit.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The `BondValuation`, each of whose fields has an element for each bond.
        """
        return _valuation(self, model, discount)

    def value_on_default(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The recovery of the claim that `recovery_of` names."""
        valuation = self.valuation(model, discount)
        return valuation.pv + valuation.jump_to_default

    def clean_price(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The price as quoted, without the accrued coupon.

        Args:
            model: The issuer's credit.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The price for the settlement date, per 100 of face.
        """
        return self.valuation(model, discount).clean_price

    def dirty_price(self, model: CreditModel, discount: Discount) -> jax.Array:
        """What a buyer pays, with the accrued coupon.

        Args:
            model: The issuer's credit.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The price for the settlement date, per 100 of face.
        """
        return self.valuation(model, discount).dirty_price

    def held_at(self, clean_price: Real, model: CreditModel, discount: Discount) -> Solution[Self]:
        """The bond with the `spread` at which the model gives it a market price.

        Args:
            clean_price: Per 100 of face.
            model: The issuer's credit.
            discount: A discount curve, or a flat continuously compounded rate.

        Returns:
            A bond that keeps that spread when it is valued under another model or other rates.
        """
        spread, converged = bond_yields.spread_under_model(self, clean_price, model, discount)
        return Solution(replace(self, spread=spread), converged)

    def yield_to_maturity(
        self, clean_price: Real, convention: YieldConvention = "compound"
    ) -> Solution[jax.Array]:
        """The promised yield, compounded `frequency` times a year. Calls and puts play no part.

        Time is counted by the bond's day count, on its unadjusted dates.

        Args:
            clean_price: Per 100 of face.
            convention: `"street"` takes simple interest for a bond that has one payment left.

        Returns:
            The yield as a decimal, and whether it gives the price.
        """
        _check_choice("convention", convention, YieldConvention)
        return bond_yields.yield_to_maturity(self, clean_price, convention)

    def clean_price_at_yield(
        self, yield_to_maturity: Real, convention: YieldConvention = "compound"
    ) -> jax.Array:
        """The inverse of `yield_to_maturity`.

        Args:
            yield_to_maturity: A decimal, compounded `frequency` times a year.
            convention: `"street"` takes simple interest for a bond that has one payment left.

        Returns:
            The clean price, per 100 of face.
        """
        _check_choice("convention", convention, YieldConvention)
        rate = self.frequency * jnp.log1p(yield_to_maturity / self.frequency)
        factors = jnp.exp(-per_payment(rate) * self.yield_times)
        if convention == "street":
            is_simple = bond_yields.has_one_payment(self)[..., None]
            growth = 1 + jnp.where(is_simple, per_payment(yield_to_maturity) * self.yield_times, 0)
            factors = jnp.where(is_simple, 1 / growth, factors)
        return PAR * (self.cash_flows * factors).sum(axis=-1) - self.accrued

    def yield_to_worst(self, clean_price: Real) -> Solution[jax.Array]:
        """The least of the compounded yields to maturity and to each date of a call.

        A bond that may be called now is taken to have a call tomorrow.

        Args:
            clean_price: Per 100 of face.

        Returns:
            The yield as a decimal, and whether it gives the price. Puts play no part.
        """
        return bond_yields.yield_to_worst(self, clean_price)

    def z_spread(
        self, clean_price: Real, discount: Discount, *, compounding: Compounding = "continuous"
    ) -> Solution[jax.Array]:
        """What must be added to every zero rate from settlement to give the price.

        Time is ACT/365F. Calls and puts play no part.

        Args:
            clean_price: Per 100 of face.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            compounding: `"periodic"` adds the spread to rates compounded `frequency` times a year.

        Returns:
            The spread as a decimal per year, and whether it gives the price.
        """
        if compounding not in get_args(Compounding):
            raise ValueError(f"compounding {compounding!r} is neither 'continuous' nor 'periodic'")
        return bond_yields.z_spread(self, clean_price, discount, compounding)

    def discount_margin(self, clean_price: Real, discount: Discount) -> Solution[jax.Array]:
        """What must be added to the index in the discounting of each period to give the price.

        Args:
            clean_price: Per 100 of face.
            discount: Its simple rate over each period, the first from settlement, is the index.

        Returns:
            The margin as a decimal on the bond's day count, and whether it gives the price.
        """
        return bond_yields.discount_margin(self, clean_price, discount)

    def option_adjusted_spread(self, clean_price: Real, discount: Discount) -> Solution[jax.Array]:
        """The spread over the short rate that gives the price, without default but with rights.

        Args:
            clean_price: Per 100 of face.
            discount: A discount curve, or a flat continuously compounded rate.

        Returns:
            The OAS as a decimal, continuous on ACT/365F, and whether it gives the price. Without
            calls and puts it is the Z-spread.
        """
        return bond_yields.option_adjusted_spread(self, clean_price, discount)

    def clean_price_at_spread(self, oas: Real, discount: Discount) -> jax.Array:
        """The inverse of `option_adjusted_spread`.

        Args:
            oas: A decimal per year, continuous on ACT/365F.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The clean price, per 100 of face.
        """
        return bond_yields.clean_price_at_spread(self, oas, discount)

    def effective_duration(self, oas: Real, discount: Discount) -> jax.Array:
        """The relative fall in the dirty price as all zero rates rise, with the OAS held.

        Args:
            oas: As `option_adjusted_spread` gives it.
            discount: A discount curve, or a flat continuously compounded rate.

        Returns:
            The duration in years.
        """
        return bond_yields.effective_duration(self, oas, discount)

    def aged(self, years: Real) -> Self:
        """Every payment, reset and right draws nearer."""
        step = per_payment(jnp.where(self.outstanding, years, 0.0))
        resets, rights = self.resets, self.rights
        if resets is not None:
            resets = resets._replace(starts=resets.starts - step, ends=resets.ends - step)
        if rights is not None:
            rights = rights._replace(times=rights.times - step)
        return replace(self, payment_times=self.payment_times - step, resets=resets, rights=rights)

    def discounting_slope(self, model: CreditModel, discount: Discount) -> jax.Array:
        """Change in value per unit of spread on the discounting, default's law held fixed.

        Args:
            model: The issuer's credit.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The derivative, in the unit of the notional; multiply by 1e-4 for a basis point.
        """
        at, along = (jnp.zeros(()),), (jnp.ones(()),)
        _, slope = jax.jvp(lambda z: self._unit_value(model, discount, z), at, along)
        return self.notional * slope

    def _principal(self) -> jax.Array:
        size = jnp.shape(self.accruals)[-1]
        return self.outstanding[..., None] & (np.arange(size) == size - 1)

    def _unit_value(self, model: CreditModel, discount: Discount, spread: Real | None) -> jax.Array:
        """Of one unit of face, with `spread` on top of the bond's own."""
        _check_choice("recovery_of", self.recovery_of, RecoveryOf)
        if self.spread is not None:
            spread = self.spread if spread is None else self.spread + spread
        return unit_value(self, model, discount, spread)


@jax.jit
def _valuation(bond: Bond, model: CreditModel, discount: Discount) -> BondValuation:
    unit, accrued = bond._unit_value(model, discount, None), bond.projected_accrued(discount)
    dirty = PAR * unit / discount_factor(discount, bond.settlement)
    claim = bond.outstanding if bond.recovery_of == "face" else unit
    if bond.recovery_of == "treasury":
        factors = discount_factor(discount, bond.payment_times)
        claim = (bond.projected_cash_flows(discount) * factors).sum(axis=-1)
    return BondValuation(
        pv=unit * bond.notional,
        dirty_price=dirty,
        clean_price=dirty - accrued,
        accrued=accrued,
        jump_to_default=(claim * bond.recovery - unit) * bond.notional,
    )


def _check_choice(term: str, value: str, choices: Any) -> None:
    *others, last = get_args(choices)
    if value not in get_args(choices):
        raise ValueError(f"{term} {value!r} is not one of {', '.join(others)} and {last}")


def _check_rate_model(rate_vol: Real, rate_reversion: Real) -> None:
    limits = {
        "rate_vol": (rate_vol, MAX_RATE_VOL, "; 100 bp a year is 0.01"),
        "rate_reversion": (rate_reversion, MAX_RATE_REVERSION, ""),
    }
    for term, (value, most, hint) in limits.items():
        if is_known(value) and not 0 <= value <= most:
            raise TermsError(term, f"must be from 0 to {most:g}, not {value:g}{hint}")


def _spread_over(value: Real, shape: tuple[int, ...]) -> Real:
    """One value for each bond, so that `vmap` can run over every field. It may be traced."""
    if isinstance(value, jax.Array):
        return jnp.broadcast_to(value.astype(float), shape)
    return np.broadcast_to(value, shape).astype(float)
