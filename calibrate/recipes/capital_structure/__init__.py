"""The full capital structure model."""

from calibrate.recipes.capital_structure.literal_step import LiteralStepRecipe
from calibrate.recipes.capital_structure.recipe import CapitalStructureRecipe

RECIPES = (CapitalStructureRecipe(), LiteralStepRecipe())
