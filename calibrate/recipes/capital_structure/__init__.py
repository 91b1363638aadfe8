"""The full capital structure model."""

from calibrate.recipes.capital_structure.recipe import RECIPES

__all__ = ["RECIPES"]
