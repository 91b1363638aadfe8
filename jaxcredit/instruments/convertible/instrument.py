"""The convertible bond."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self, Unpack

import jax
import jax.numpy as jnp
import numpy as np

from jaxcredit.instruments.base import Instrument, check_pair
from jaxcredit.instruments.bond import PAR, Bond
from jaxcredit.instruments.cds.contract import CDS
from jaxcredit.instruments.convertible import building, closed_forms, implied, methods
from jaxcredit.instruments.convertible.building import StatedTerms
from jaxcredit.instruments.convertible.contract import MOMENT, Contract
from jaxcredit.instruments.convertible.reading import number
from jaxcredit.instruments.convertible.stacking import stacked
from jaxcredit.instruments.convertible.terms import TermsError
from jaxcredit.instruments.convertible.underlying import recovery_value
from jaxcredit.instruments.debt import FirmDebt, ZeroCouponBond
from jaxcredit.market.bond_dates import COUPON_FREQUENCIES, BondDayCount
from jaxcredit.market.dates import Date, as_dates, year_fraction
from jaxcredit.market.discount import Discount
from jaxcredit.models.base import CreditModel, EquityModel, FirmValueModel, OptionModel
from jaxcredit.numerics.checks import is_known, only_where
from jaxcredit.numerics.pytrees import register_dataclass
from jaxcredit.numerics.types import Real, Solution

_LONGEST_YEARS = 100.0


@register_dataclass
@dataclass(frozen=True, kw_only=True)
class Convertible(Contract, Instrument):
    """A bond that its holder may exchange for shares. Build it with `from_dates` or `from_years`.

    A holder who converts gives up the accrued coupon. Terms that a model cannot honour raise
    ValueError when the bond is priced, or give NaN where the bond is traced. Both constructors take
    the keywords below, and store them as the arrays that follow.

    Args:
        conversion_ratio: The number of shares for each `face`; zero for a straight bond.
        conversion_price: `face` over the conversion ratio. Give either, or both if they agree.
        face: The face value of one bond, by default 100. Prices are per 100 whatever it is.
        dilution: The fraction of the firm that the whole issue converts into. Models of the firm's
            assets use this in place of the ratio.
        conversion_start: When the holder may first convert; by default today.
        conversion_end: When the holder may last convert; by default at maturity.
        keeps_final_coupon: Whether a holder who converts at maturity is paid that day's coupon; by
            default not.
        conversion_trigger: For contingent conversion, the multiple of the conversion price that
            the share must be at for the holder to convert, so 130% is 1.3. It does not apply at
            maturity or after a call.
        conversion_trigger_end: When that condition lapses; by default at maturity.
        mandatory_lower, mandatory_upper: The two share prices of a mandatory, which is repaid in
            shares: its face's worth between them, and beyond either the number that its face buys
            there. The final coupon is paid as well. Unless the terms say otherwise it converts
            early at the upper price, and recovers nothing.
        make_whole: A `MakeWhole`, which adds shares for a holder who is called.
        dividend_threshold: Dividend protection, in money per share. A dividend D above it raises
            the conversion ratio by the factor (share - threshold) / (share - D), so zero protects
            in full. The model's `dividend_yield` counts as four dividends a year.
        borrow_cost: The cost of borrowing the share, as a decimal per year. It adds to the model's
            `dividend_yield`, but is never protected.
        redemption: The amount repaid at maturity per 100 of face, by default 100.
        calls: A list of `IssuerCall`.
        puts: A list of `HolderPut`.
        dividends: A list of `Dividend`, which come on top of the model's `dividend_yield`.
        recovery: The fraction of face that default pays, by default 0.4. A model of the firm's
            assets has its own recovery.
        recovery_at_maturity: Whether the recovery is paid at maturity; by default it is paid at
            once.
        notional: The face held, by default 100; negative for a short position.
        cells: The number of cells of the grid in price, by default 256.
        steps: The number of steps of the grid in time, by default 100, beside one for each date.

    Attributes:
        maturity: Years until the bond is redeemed.
        coupon_times: Years until each coupon, padded with empty coupons at maturity.
        coupons: The amount of each coupon, per 100 of face.
        accrual_rates: The amount per 100 of face and per year at which each coupon accrues.
        conversion_ratio: The number of shares for each 100 of face, whatever `face` was given.
        conversion_start, conversion_end: The conversion window, in years from today.
        calls, puts, dividends: The clauses as padded arrays, with times in years from today.
        keeps_final_coupon, recovery_at_maturity: One for true and zero for false.
        notices, count, make_whole, mandatory, contingency: Those terms as arrays, or None for a
            bond without them, which then compiles nothing for them.
        exercise: When a right can be worth using; "any time" unless a book knows better.
        dividend_threshold, borrow_cost: As given above, or None.
        redemption, dilution, recovery, notional, cells, steps: As given above.
    """

    needs: ClassVar[tuple[type[CreditModel], ...]] = methods.MODELS

    @classmethod
    def from_dates(
        cls,
        valuation_date: Date,
        maturity: Date,
        *,
        coupon: Real = 0.0,
        frequency: int = 2,
        day_count: BondDayCount = "30/360",
        issue_date: Date | None = None,
        first_coupon_date: Date | None = None,
        **terms: Unpack[StatedTerms],
    ) -> Self:
        """Build one convertible from calendar dates.

        Coupons are scheduled as by `Bond.fixed`, except that no date moves off a weekend.

        Args:
            valuation_date: The date from which the bond is seen, such as "2026-06-15".
            maturity: The date of redemption, from which the coupon dates run back.
            coupon: The annual coupon rate as a decimal, so 5% is 0.05. It may be traced.
            frequency: The number of coupons a year: 1, 2, 3, 4, 6 or 12.
            day_count: The day count of the coupons, such as "30/360" or "ACT/ACT ICMA".
            issue_date: The date on which an irregular first period begins; no later than
                `valuation_date`.
            first_coupon_date: The date on which that period ends; by default the next coupon date.
            **terms: The keywords that `Convertible` lists, with every time in them a date. One of
                `conversion_ratio`, `conversion_price` and `dilution` is needed.

        Returns:
            The bond as seen on `valuation_date`.

        Raises:
            TypeError: A keyword is unknown, or a list of clauses holds something else.
            ValueError: A term is impossible, or contradicts another.
        """

        def clock(date: Date) -> float:
            if (day := as_dates(date)).ndim or np.isnat(day):
                raise ValueError(f"{date!r} is not one date")
            return float(year_fraction(valuation_date, date))

        if clock(valuation_date) >= clock(maturity):
            raise TermsError("maturity", f"{maturity} is not after {valuation_date}")
        if issue_date is not None and clock(issue_date) > 0:
            raise TermsError("issue_date", f"{issue_date} is after {valuation_date}")
        straight = Bond.fixed(
            valuation_date,
            maturity,
            coupon=0.0,
            frequency=frequency,
            day_count=day_count,
            issue_date=issue_date,
            first_coupon_date=first_coupon_date,
            payment_roll=None,
        )
        times, first = np.unique(straight.payment_times, return_index=True)
        periods, accrued = np.asarray(straight.accruals)[first], float(straight.accrued_fraction)
        coupons = building.coupon_fields(_coupon(coupon), times, periods, accrued)
        return cls(**coupons, **building.other_fields(times[-1], clock, terms))

    @classmethod
    def from_years(
        cls,
        maturity: float,
        *,
        coupon: Real = 0.0,
        frequency: int = 2,
        **terms: Unpack[StatedTerms],
    ) -> Self:
        """Build one convertible from times in years, with no calendar.

        Args:
            maturity: Years until redemption, at most 100. Equal coupons run back from it.
            coupon: The annual coupon rate as a decimal, so 5% is 0.05. It may be traced.
            frequency: The number of coupons a year: 1, 2, 3, 4, 6 or 12.
            **terms: The keywords that `Convertible` lists, with every time in them in years from
                today. One of `conversion_ratio`, `conversion_price` and `dilution` is needed.

        Returns:
            The bond as seen today.

        Raises:
            TypeError: A keyword is unknown, or a list of clauses holds something else.
            ValueError: A term is impossible, or contradicts another.
        """
        maturity = number("maturity", maturity, above=1e-6, most=_LONGEST_YEARS)
        if frequency not in COUPON_FREQUENCIES:
            raise TermsError("frequency", f"must be 1, 2, 3, 4, 6 or 12, not {frequency}")
        count = math.ceil((maturity - 2 * MOMENT) * frequency)
        times = maturity - np.arange(count)[::-1] / frequency
        periods, accrued = np.full(count, 1 / frequency), 1 / frequency - times[0]
        return cls(
            **building.coupon_fields(_coupon(coupon), times, periods, accrued),
            **building.other_fields(maturity, lambda t: number("a time in years", t), terms),
        )

    @classmethod
    def stack(cls, bonds: Sequence[Self]) -> Self:
        """Combine single convertibles into a book that `jax.vmap` can value.

        Args:
            bonds: Single bonds that share their `cells` and `steps`.

        Returns:
            One `Convertible` whose arrays have a first axis for the bonds, with the schedules
            padded to the longest.

        Raises:
            ValueError: There are no bonds, or their grids differ in size.
        """
        return stacked(bonds)

    def value(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The present value of the notional, with holder and issuer both exercising optimally."""
        return methods.unit_value(self, model, discount, 0.0) * self.notional / PAR

    def clean_price(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The price as quoted, per 100 of face and without accrued.

        Args:
            model: A model of the issuer and its shares.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The clean price; NaN where traced parameters lie outside the model's domain.
        """
        valid = check_pair(self, model)
        return only_where(valid, _clean_price(self._for(model), model, discount))

    def bond_floor(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The value of the coupons, redemption and recovery, without conversion, calls or puts.

        They are valued as the whole bond is. A model of the firm's assets therefore pays what its
        creditors get and not `recovery`, and `dividends` count where a lower share defaults sooner.
        Only a call can take the bond below its floor. A mandatory's floor has no redemption.

        Args:
            model: Any credit model of the issuer.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The value per 100 of face, including accrued.
        """
        return _floor_value(methods.without_absent_terms(self), model, discount)

    def european_value(self, model: OptionModel, discount: Discount) -> jax.Array:
        """The value, in closed form, of the bond floor plus the right to convert at maturity.

        Calls, puts, earlier conversion, the bond's `dividends` and their protection are left out.

        Args:
            model: A model that values options on one share, such as `JDCEV` or `CreditGrades`.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The value per 100 of face, including accrued.

        Raises:
            TypeError: The model has no options on one share, as a model of the firm's assets has
                not.
        """
        if isinstance(model, FirmValueModel) or not isinstance(model, OptionModel):
            raise TypeError(f"{type(model).__name__} has no options on one share")
        return _share_value(self, methods.with_borrow_cost(self, model), discount, 0.0)

    def implied_volatility(
        self, clean_price: Real, model: EquityModel, discount: Discount
    ) -> Solution[jax.Array]:
        """The volatility at which the model gives the convertible's market price.

        It is the volatility that vega moves, and is sought from 1% to 300%. Where several give the
        price, it is the one near the model's own. There is none for a price that no volatility
        gives, or that volatility does not move.

        Args:
            clean_price: The price per 100 of face, without accrued.
            model: A model of the issuer and its shares.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.

        Returns:
            The volatility, per sqrt(year), and whether it gives the price.
        """
        valid = check_pair(self, model)
        return only_where(
            valid, implied.implied_volatility(self._for(model), clean_price, model, discount)
        )

    def implied_spread(
        self,
        clean_price: Real,
        model: EquityModel,
        discount: Discount,
        *,
        reference: FirmDebt | ZeroCouponBond | CDS | None = None,
    ) -> Solution[jax.Array]:
        """The credit spread at which the model gives the convertible's market price.

        The model is moved until it gives the price. A default intensity is shifted in parallel, but
        never below zero; Feller's time to default moves at a fixed share price; a model of the firm
        takes the implied volatility. Of several such moves the smallest is taken.

        Args:
            clean_price: The price per 100 of face, without accrued.
            model: A model of the issuer and its shares.
            discount: A `DiscountCurve`, or a flat, continuously compounded rate as a decimal.
            reference: The instrument whose spread is meant; by default a zero-coupon bond of the
                convertible's maturity and recovery.

        Returns:
            The spread as a decimal per year, and whether the moved model gives the price.

        Raises:
            TypeError: The model implies no spread, as `JumpToDefaultHeston` and `SubordinatedJDCEV`
                do not.
        """
        valid = check_pair(self, model)
        if not implied.implies_a_spread(model):
            raise TypeError(
                f"{type(model).__name__} implies no spread; use JumpToDefaultBlackScholes or JDCEV"
            )
        if reference is None:
            reference = ZeroCouponBond(maturity=self.maturity, recovery=self.recovery)
        found = implied.implied_spread(self._for(model), clean_price, model, discount, reference)
        return only_where(valid, found)

    def value_on_default(self, model: CreditModel, discount: Discount) -> jax.Array:
        """The value after default, which is the `recovery` of face as the shares are worthless."""
        held = jnp.where(self.maturity > 0, self.notional / PAR, 0.0)
        return held * recovery_value(self, discount, 0.0, 0.0)

    def discounting_slope(self, model: CreditModel, discount: Discount) -> jax.Array:
        """Change in value per unit of spread on what is paid in cash, and not in shares."""
        at, along = (jnp.zeros(()),), (jnp.ones(()),)
        _, slope = jax.jvp(lambda z: methods.unit_value(self, model, discount, z), at, along)
        return slope * self.notional / PAR

    def aged(self, years: Real) -> Self:
        """The bond `years` later, with every date that much nearer."""
        calls, puts, dividends = self.calls, self.puts, self.dividends
        step, moved = jnp.asarray(years, float)[..., None], self
        if (count := self.count) is not None:
            count = replace(count, start=count.start - years, end=count.end - years)
            moved = replace(moved, count=count)
        if (table := self.make_whole) is not None:
            moved = replace(moved, make_whole=table._replace(times=table.times - step))
        if (condition := self.contingency) is not None:
            moved = replace(moved, contingency=condition._replace(end=condition.end - years))
        return replace(
            moved,
            maturity=self.maturity - years,
            coupon_times=self.coupon_times - step,
            conversion_start=self.conversion_start - years,
            conversion_end=self.conversion_end - years,
            calls=calls._replace(starts=calls.starts - step, ends=calls.ends - step),
            puts=puts._replace(times=puts.times - step),
            dividends=dividends._replace(times=dividends.times - step),
        )

    def _for(self, model: CreditModel) -> Self:
        return methods.for_model(self, model)

    def check_terms(self, model: CreditModel) -> None:
        """Raise ValueError for terms that `model` cannot honour, unless they are traced."""
        faults = [
            f"{term} ({reason})"
            for term, (used, reason) in methods.refusals(self, model).items()
            if not isinstance(used, jax.core.Tracer) and np.any(used)
        ]
        if faults:
            raise ValueError(f"{type(model).__name__} cannot honour {'; '.join(faults)}")


def _coupon(coupon: Real) -> Real:
    if not is_known(coupon) and not jnp.ndim(coupon):
        return coupon
    if (rate := number("coupon", coupon, least=0.0)) >= 1:
        raise TermsError("coupon", f"{rate:g} is too large for a decimal; 5% is 0.05")
    return rate


@jax.jit
def _clean_price(bond: Convertible, model: CreditModel, discount: Discount) -> jax.Array:
    return methods.unit_value(bond, model, discount, 0.0) - bond.accrued


_floor_value = jax.jit(methods.floor_value)
_share_value = jax.jit(closed_forms.share_value)
