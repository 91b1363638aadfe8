"""The Feller time-to-default model."""

from calibrate.recipes.feller.recipe import RECIPES

__all__ = ["RECIPES"]
