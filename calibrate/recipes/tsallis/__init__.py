"""The Tsallis non-Gaussian model."""

from calibrate.recipes.tsallis.recipe import RECIPES

__all__ = ["RECIPES"]
