"""The options that give index products and basket options their markets."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from calibrate.cli.options import Command, Panels, with_options

POOL_OPTIONS = {
    "Index products": {
        "constituents": (Path, "FILE", "name, weight, defaulted, pool. By default all names."),
        "index_quotes": (Path, "FILE", "To adjust the names to: maturity, coupon_bp, spread_bp."),
        "tranche_quotes": (Path, "FILE", "maturity, attachment, detachment, coupon_bp, upfront."),
        "base_correlations": (Path, "FILE", "maturity, detachment, correlation."),
        "correlation": (float, "X", "The correlation of trades that have no other."),
    },
}
BASKET_OPTIONS = {
    "Basket options": {
        "names": (Path, "FILE", "Their shares: name, share_price, spot_vol, elasticity, loading."),
        "factors": (Path, "FILE", "Common clocks: factor, levy_scale, levy_index, levy_decay."),
        "paths": (int, "N", "Paths of each simulation; 100,000 by default."),
        "seed": (int, "N", "The seed of each simulation; 0 by default."),
    },
}


def with_markets(panels: Panels) -> Callable[[Command], Command]:
    """Add these options to a command, which receives those that were given as `markets`."""

    def decorate(command: Command) -> Command:
        def run(markets: dict[str, Any], arguments: dict[str, Any]) -> None:
            command(markets=markets, **arguments)

        return with_options(command, panels, run, hidden=["markets"])

    return decorate
