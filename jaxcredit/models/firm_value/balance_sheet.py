"""Model inputs from a balance sheet."""

import jax
import jax.numpy as jnp

from jaxcredit.numerics.types import Real


def debt_per_share(
    *,
    share_price: Real,
    market_cap: Real,
    short_term_borrowing: Real,
    long_term_borrowing: Real,
    other_short_term_liabilities: Real = 0.0,
    other_long_term_liabilities: Real = 0.0,
    minority_interest: Real = 0.0,
    preferred_equity: Real = 0.0,
) -> jax.Array:
    """Debt per share from a balance sheet, by the CreditGrades rule.

    Borrowings count in full, other liabilities by half and accounts payable not at all. Minority
    interest offsets at most half of that debt, and preferred equity adds at most half as many
    shares as there are common ones.

    Args:
        share_price: The price of one common share.
        market_cap: The market value of all the common shares. This and the amounts below are totals
            in one unit, such as millions.
        short_term_borrowing: Interest-bearing debt that is due within a year.
        long_term_borrowing: Interest-bearing debt that is due later.
        other_short_term_liabilities: Other current liabilities, without accounts payable.
        other_long_term_liabilities: Other liabilities that are due after a year.
        minority_interest: The part of consolidated subsidiaries that others own.
        preferred_equity: The value of the preferred shares.

    Returns:
        The debt for each share, in the unit of `share_price`, as `CreditGrades` takes it.
    """
    other = other_short_term_liabilities + other_long_term_liabilities
    financial = short_term_borrowing + long_term_borrowing + other / 2
    debt = jnp.asarray(financial) - jnp.minimum(minority_interest, financial / 2)
    return debt * share_price / (market_cap + jnp.minimum(preferred_equity, market_cap / 2))
