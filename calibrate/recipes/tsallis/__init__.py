"""The Tsallis non-Gaussian model."""

from calibrate.recipes.tsallis.recipe import RECIPES, TsallisRecipe

__all__ = ["RECIPES", "TsallisRecipe"]
